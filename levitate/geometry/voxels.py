"""From the coverage of a grid twice as fine to the susceptibility tensor of each voxel.

Along a surface E is continuous and across it D is, so a boundary voxel with fill f and normal n takes the
mean of ε along the surface and the harmonic mean across it:

    χ = f (ε − 1) (1 − nn) + [1 / (1 − f + f/ε) − 1] nn.

Both means are linear in f, so the leading error of spreading a surface over a voxel is proportional to the
second moment of the averaging kernel. A plain voxel average has h²/12. The kernel here has none, at the
price of fills that overshoot 0 and 1 by a few percent, and it cuts silicon's error about fourfold.

Shapes, files and the optimiser all pass through this module, which is why it is differentiable.
"""

from collections.abc import Sequence
from dataclasses import replace

import autograd.numpy as anp
import numpy as np

from levitate.arrays import ComplexArray, RealArray, Vector
from levitate.geometry.grid import Grid
from levitate.geometry.shapes import Shape
from levitate.geometry.tensors import IDENTITY, PAIRS

SUBDIVISION = 2
# The kernel reaches one cell beyond the voxel it fills.
MARGIN = 1

# Weights of the half-cells at ±¼, ±¾ and ±1¼ cells. They keep volume, centre of mass and second moment.
_SHARP = np.array([46, 7, -5]) / 96
_PLAIN = np.array([0.5, 0, 0])
_FLAT_OVERSHOOT = 5 / 96
# The normal is the gradient of the coverage under a Gaussian this many cells wide.
_NORMAL_WIDTH = 0.55
# Where the fill changes by less than this in a cell there is no surface, and nn tends to 1/3.
_LEAST_SLOPE = 2e-3


def solver_box(shape: Shape) -> tuple[Vector, Vector]:
    """The centre and the half extents (m) of the least box around `shape` that keeps its mirrors."""
    low, high = shape.bounds
    centre = np.where(shape.mirrors, 0, (low + high) / 2)
    (x, y, z), (a, b, c) = centre.tolist(), np.maximum(high - centre, centre - low).tolist()
    return (x, y, z), (a, b, c)


def grid_for(shape: Shape, spacing: Vector) -> Grid:
    """The smallest grid of this spacing (m) that holds the voxelised shape."""
    centre, half_extent = solver_box(shape)
    return replace(Grid.covering(half_extent, spacing, shape.mirrors, MARGIN), centre=centre)


def voxelise(shape: Shape, permittivity: complex, grid: Grid) -> ComplexArray:
    """χ of a shape, with shape (6, *grid.shape)."""
    return susceptibility(shape.coverage(grid.subdivided(SUBDIVISION)), permittivity, grid)


def susceptibility(coverage: RealArray, permittivity: complex, grid: Grid) -> ComplexArray:
    """χ with shape (6, *grid.shape), from the coverage of `grid.subdivided(SUBDIVISION)`. Real if ε is."""
    epsilon = permittivity if permittivity.imag else permittivity.real
    fill = _fill(coverage, grid, abs(epsilon - 1))
    along = fill * (epsilon - 1)
    across = 1 / (1 - fill + fill / epsilon) - 1
    return along * IDENTITY + (across - along) * _normal_projector(coverage, grid)


def _fill(coverage: RealArray, grid: Grid, contrast: float) -> RealArray:
    """The fill of each voxel.

    An overshoot of 1/contrast would take either mean through zero. So above silicon's contrast the kernel
    gives way to the plain average, and at corners, where overshoots add up, they saturate smoothly.
    """
    knee, room = 0.6 / contrast, 0.2 / contrast
    taps = _PLAIN + min(1, knee / _FLAT_OVERSHOOT) * (_SHARP - _PLAIN)
    fill = filtered(coverage, [_decimation(grid, axis, taps, 1) for axis in range(3)])
    bounded = anp.clip(fill, -knee, 1 + knee)
    return bounded + room * anp.tanh((fill - bounded) / room)


def _normal_projector(coverage: RealArray, grid: Grid) -> RealArray:
    offsets = (np.arange(5) + 0.5) / SUBDIVISION
    gaussian = np.exp(-((offsets / _NORMAL_WIDTH) ** 2) / 2)
    mean = [_decimation(grid, axis, gaussian / (2 * gaussian.sum()), 1) for axis in range(3)]
    slope_taps = gaussian * offsets / (2 * gaussian @ offsets**2)
    gradient = []
    for axis in range(3):
        slope = _decimation(grid, axis, slope_taps * min(grid.spacing) / grid.spacing[axis], -1)
        gradient.append(filtered(coverage, [*mean[:axis], slope, *mean[axis + 1 :]]))
    outer = anp.stack([gradient[i] * gradient[j] for i, j in PAIRS]) + _LEAST_SLOPE**2 / 3 * IDENTITY
    return outer / (sum(part**2 for part in gradient) + _LEAST_SLOPE**2)


def _decimation(grid: Grid, axis: int, taps: RealArray, parity: int) -> RealArray:
    """The matrix that takes half-cells to cells along `axis`, with an even (1) or odd (−1) kernel."""
    cells = grid.shape[axis]
    reach = len(taps)
    padded = np.zeros((cells, SUBDIVISION * cells + 2 * reach))
    rows = np.arange(cells)[:, None]
    padded[rows, SUBDIVISION * rows + 1 + np.arange(2 * reach)] = np.concatenate([parity * taps[::-1], taps])
    if grid.mirrors[axis]:
        padded[:, reach : 2 * reach] += padded[:, reach - 1 :: -1]
    return padded[:, reach:-reach]


def filtered(values: RealArray, matrices: Sequence[RealArray]) -> RealArray:
    """Apply one matrix along each axis."""
    for matrix in matrices:
        values = anp.tensordot(values, matrix, axes=(0, 1))
    return values
