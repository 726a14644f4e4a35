"""The paper's solver: the modified Born series in a periodic box with an absorbing shell.

The scattered field obeys (∇×∇×/k² − ε) E_s = χ E_in, with ε = 1 + χ + absorber. No free-space Green
function enters, so this solver and the Krylov one check each other. It is far slower, as its box reaches
a wavelength and a half beyond the particle.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from levitate.arrays import ComplexArray, RealArray
from levitate.errors import InputError
from levitate.geometry.grid import Grid
from levitate.geometry.tensors import PAIRS
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.parity import Sector
from levitate.solvers.born_series import plain_sum, weighted_sum
from levitate.solvers.convolution import Convolution
from levitate.solvers.grid_solver import GridSolver
from levitate.solvers.grid_system import FieldSolver, GridSystem
from levitate.solvers.kernels import apply_tensor, combine
from levitate.solvers.octants import from_planes, to_planes
from levitate.solvers.threads import thread_count

# The absorber's depth, in wavelengths.
_DEPTH = 1.5
# The series needs ‖ε − ε_c‖ strictly below α.
_HEADROOM = 1.05


@dataclass(frozen=True, kw_only=True)
class BornSolver(GridSolver):
    """The modified Born series, for any shape: a second opinion on `KrylovSolver`.

    The absorber's echo is the same on every grid, so error bars do not include it; see docs/accuracy.md.

    Attributes:
        precision, tolerance, memory: as for `KrylovSolver`.
        accelerated: weight the terms by conjugate residuals. False adds them up as the paper does.
        max_terms: the most convolutions that one solve may take.
    """

    memory: float = 4e9
    accelerated: bool = True
    max_terms: int = 50_000

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.max_terms) is not int or self.max_terms < 1:
            raise InputError(f"max_terms must be a whole number from 1 up, not {self.max_terms!r}")

    def _build(self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type) -> GridSystem:
        return BornSystem(grid, wavenumber, basis, dtype, self)

    def _bytes_needed(self, grid: Grid, wavenumber: float, word: int) -> float:
        # The particle is not known yet, so allow for one that reaches the corners of its box.
        corner = math.hypot(*(n * h for n, h in zip(grid.half_shape, grid.spacing, strict=True)))
        box = _absorbing_box(grid, wavenumber, corner)
        # The kernel, the absorber and ten fields a thread.
        return word * (20 + 60 * min(thread_count(), 7)) * math.prod(box.shape) + 200 * math.prod(grid.shape)


class BornSystem(GridSystem):
    """The series around one grid. It cannot use a guess, which would not reach into the absorber."""

    def __init__(
        self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type, settings: BornSolver
    ) -> None:
        super().__init__(grid, wavenumber, basis, dtype)
        self._wavenumber, self._settings = wavenumber, settings

    def field_solver(self, chi: RealArray, tolerance: float) -> FieldSolver:
        images = 8 // self.grid.copies
        filled = np.abs(chi).max(axis=(0, 1)).reshape(images, *self.grid.half_shape).max(axis=0) > 1e-6
        radius = float(_radii(self.grid)[filled].max(initial=0))
        box = _absorbing_box(self.grid, self._wavenumber, radius)
        absorber = _absorber((_radii(box) - radius) * self._wavenumber / (2 * math.pi * _DEPTH)).ravel()
        centre, alpha = _enclosing_disc(chi, absorber)
        background = 1 + centre + 1j * alpha

        # The half-integer frequencies of an unpadded transform make the box antiperiodic.
        frequencies = [
            math.pi * (np.arange(n) + 0.5) / (n * h) for n, h in zip(box.half_shape, box.spacing, strict=True)
        ]
        spectrum = _damped_green([q / self._wavenumber for q in frequencies], background, self.dtype)
        scalar = np.tile(to_planes((1 + absorber - background)[None], self.dtype)[0], images)
        inside = np.ravel_multi_index(
            np.indices((images, *self.grid.half_shape)).reshape(4, -1), (images, *box.half_shape)
        )
        add_up = weighted_sum if self._settings.accelerated else plain_sum

        def solve(sector: Sector, incident: RealArray, guess: RealArray | None) -> tuple[RealArray, int]:
            green = Convolution(box, frequencies, spectrum, sector)
            first, work = (np.zeros((3, 2, scalar.shape[1]), self.dtype) for _ in range(2))
            polarisation = np.empty_like(incident)

            def potential(field: RealArray, out: RealArray) -> None:
                """out = V field."""
                _scale(scalar, field, out)
                apply_tensor(chi, np.take(field, inside, axis=2), polarisation)
                out[:, :, inside] += polarisation

            def apply(field: RealArray, out: RealArray) -> None:
                """out = γ (1 − G V) field."""
                potential(field, out)
                green(out, work)
                combine(work, -1j / alpha, field, 1j / alpha)
                potential(work, out)

            apply_tensor(chi, incident, polarisation)
            first[:, :, inside] = polarisation
            green(first, work)
            combine(work, 1j / alpha, first, 0j)
            potential(work, first)
            scattered, terms = add_up(apply, first, tolerance, self._settings.max_terms)
            return incident + np.take(scattered, inside, axis=2), terms + 1

        return solve


def _absorber(depth: RealArray) -> ComplexArray:
    """ε − 1 of the shell, at a depth from 0 to 1.

    A round shell meets outgoing waves head-on, but also focuses its echo on the particle. The profile was
    fitted, with the radial wave equation, to minimise that echo over the multipoles of kR = 0.5 to 6; its
    real part cancels most of what the rising loss would reflect.
    """
    s = np.clip(depth, 0, 1)
    return 0.557 * s**2.747 - 2.241 * s**7.689 + 2.963j * s**3.85


def _absorbing_box(grid: Grid, wavenumber: float, radius: float) -> Grid:
    """The grid that holds `grid`, and the shell around a particle of this radius (m)."""
    reach = radius + _DEPTH * 2 * math.pi / wavenumber
    x, y, z = (max(reach, n * h) for n, h in zip(grid.half_shape, grid.spacing, strict=True))
    return Grid.covering((x, y, z), grid.spacing, grid.mirrors)


def _radii(grid: Grid) -> RealArray:
    """|r| over the positive octant, in m."""
    x, y, z = np.ix_(*((np.arange(n) + 0.5) * h for n, h in zip(grid.half_shape, grid.spacing, strict=True)))
    return np.sqrt(x**2 + y**2 + z**2)


def _enclosing_disc(chi: RealArray, absorber: ComplexArray) -> tuple[complex, float]:
    """The centre ε_c − 1 and the radius α of a disc that holds χ and the absorber."""
    tensors = np.moveaxis(from_planes(chi)[[[0, 5, 4], [5, 1, 3], [4, 3, 2]]], 2, 0)
    # A tensor's real and imaginary parts bound its numerical range.
    real = np.append(np.linalg.eigvalsh(tensors.real), absorber.real)
    imaginary = np.append(np.linalg.eigvalsh(tensors.imag), absorber.imag)
    centre = complex(real.max() + real.min(), imaginary.max() + imaginary.min()) / 2
    return centre, _HEADROOM * math.hypot(np.ptp(real), np.ptp(imaginary)) / 2


def _damped_green(q: list[RealArray], background: complex, dtype: type) -> RealArray:
    """G = (1 − qq/ε₀) / (q² − ε₀), for q in units of k, laid out as `Convolution` takes it."""
    mesh = np.ix_(*q)
    scalar = 1 / (sum(part**2 for part in mesh) - background)
    spectrum: RealArray = np.empty((len(q[0]), 6, 2, len(q[1]) * len(q[2])), dtype)
    for entry, (i, j) in enumerate(PAIRS):
        values = ((i == j) - mesh[i] * mesh[j] / background) * scalar
        spectrum[:, entry] = to_planes(values.reshape(len(q[0]), -1), dtype)
    return spectrum


@njit(nogil=True, cache=True)
def _scale(scalar: RealArray, field: RealArray, out: RealArray) -> None:
    """out = scalar · field, for a complex scalar field with shape (2, cells)."""
    for c in range(3):
        for i in range(field.shape[2]):
            out[c, 0, i] = scalar[0, i] * field[c, 0, i] - scalar[1, i] * field[c, 1, i]
            out[c, 1, i] = scalar[0, i] * field[c, 1, i] + scalar[1, i] * field[c, 0, i]
