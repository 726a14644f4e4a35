"""Convolution of a field in one parity sector, by cosine and sine transforms run as matrix products."""

import math
from functools import lru_cache
from types import ModuleType

import numpy as np

from levitate.arrays import RealArray
from levitate.geometry.grid import Grid
from levitate.optics.parity import Sector, is_even, subsectors
from levitate.solvers.devices import module_of
from levitate.solvers.kernels import convolve
from levitate.solvers.octants import image_signs


class Convolution:
    """Multiplies a field's spectrum by a tensor. It owns scratch space, so each thread needs its own.

    Args:
        grid: where the fields live.
        frequencies: q_m = π (m + ½) / (M h) along each axis, in 1/m.
        spectrum: the tensor there, with shape (Mx, 6, 2, My·Mz); it also sets the precision and the device.
        sector: the parity of the fields.
    """

    def __init__(self, grid: Grid, frequencies: list[RealArray], spectrum: RealArray, sector: Sector) -> None:
        xp, dtype = module_of(spectrum), spectrum.dtype
        self._spectrum = spectrum
        counts = tuple(len(q) for q in frequencies)
        self._transforms = [
            _transforms(xp, dtype, grid.half_shape, counts, part) for part in subsectors(sector)
        ]
        self._signs = xp.asarray(image_signs(grid), dtype)
        self._slabs = xp.empty((3, 2, counts[0], *grid.half_shape[1:]), dtype)

    def __call__(self, field: RealArray, out: RealArray) -> None:
        """Convolve `field` into `out`, both with shape (3, 2, cells)."""
        images = len(self._transforms)
        if images == 1:
            convolve(field, out, self._spectrum, self._transforms[0], self._slabs)
            return
        # Free space has every mirror, even where the particle has not.
        xp = module_of(field)
        parts = xp.empty((images, 3, 2, field.shape[2] // images), field.dtype)
        by_component = parts.transpose(1, 2, 0, 3)
        xp.matmul(self._signs / images, field.reshape(by_component.shape), out=by_component)
        for index, matrices in enumerate(self._transforms):
            convolve(parts[index], parts[index], self._spectrum, matrices, self._slabs)
        xp.matmul(self._signs, by_component, out=out.reshape(by_component.shape))


@lru_cache(maxsize=32)
def _transforms(
    xp: ModuleType, dtype: np.dtype, cells: tuple[int, ...], counts: tuple[int, ...], sector: Sector
) -> tuple[RealArray, ...]:
    """The matrices that `convolve` takes."""
    matrices = []
    for axis, count in enumerate(counts):
        phase = math.pi / count * np.outer(np.arange(count) + 0.5, np.arange(cells[axis]) + 0.5)
        waves = [np.cos(phase) if is_even(sector, c, axis) else np.sin(phase) for c in range(3)]
        forward = math.sqrt(2 / count) * np.stack(waves)
        if axis == 0:
            # Each sine stands for −i sin. Between components, those factors leave just this sign.
            forward *= np.reshape(sector, (3, 1, 1))
        pair = [forward, forward.transpose(0, 2, 1)]
        matrices += pair[::-1] if axis == 2 else pair
    return tuple(xp.asarray(np.ascontiguousarray(matrix, dtype)) for matrix in matrices)
