"""Convolution of a field in one parity sector, by cosine and sine transforms run as matrix products."""

import math

import numpy as np

from levitate.arrays import RealArray
from levitate.geometry.grid import Grid
from levitate.optics.parity import Sector, is_even, subsectors
from levitate.solvers.kernels import convolve_slabs
from levitate.solvers.octants import image_signs


class Convolution:
    """Multiplies a field's spectrum by a tensor. It owns scratch space, so each thread needs its own.

    Args:
        grid: where the fields live.
        frequencies: q_m = π (m + ½) / (M h) along each axis, in 1/m.
        spectrum: the tensor there, with shape (Mx, 6, 2, My·Mz); it also sets the precision.
        sector: the parity of the fields.
    """

    def __init__(self, grid: Grid, frequencies: list[RealArray], spectrum: RealArray, sector: Sector) -> None:
        self._spectrum = spectrum
        self._transforms = [
            _transforms(grid, frequencies, part, spectrum.dtype) for part in subsectors(sector)
        ]
        self._signs = image_signs(grid).astype(spectrum.dtype)
        self._slabs = np.empty((3, 2, len(frequencies[0]), *grid.half_shape[1:]), spectrum.dtype)

    def __call__(self, field: RealArray, out: RealArray) -> None:
        """Convolve `field` into `out`, both with shape (3, 2, cells)."""
        images = len(self._transforms)
        if images == 1:
            self._convolve(field, out, 0)
            return
        # Free space has every mirror, even where the particle has not.
        parts = (self._signs / images) @ field.reshape(3, 2, images, -1)
        for index in range(images):
            self._convolve(parts[:, :, index], parts[:, :, index], index)
        np.matmul(self._signs, parts, out=out.reshape(parts.shape))

    def _convolve(self, field: RealArray, out: RealArray, index: int) -> None:
        along_x, back_x, *others = self._transforms[index]
        planes = (3, 2, along_x.shape[2], -1)
        slabs = self._slabs.reshape(3, 2, along_x.shape[1], -1)
        np.matmul(along_x[:, None], field.reshape(planes), out=slabs)
        convolve_slabs(self._slabs, self._spectrum, *others)
        np.matmul(back_x[:, None], slabs, out=out.reshape(planes))


def _transforms(grid: Grid, frequencies: list[RealArray], sector: Sector, dtype: np.dtype) -> list[RealArray]:
    """Forward and inverse matrices along x, y and z for each component; those along z act from the right."""
    matrices = []
    for axis, q in enumerate(frequencies):
        phase = np.outer(q, (np.arange(grid.half_shape[axis]) + 0.5) * grid.spacing[axis])
        cosine, sine = np.cos(phase), np.sin(phase)
        forward = math.sqrt(2 / len(q)) * np.stack(
            [cosine if is_even(sector, c, axis) else sine for c in range(3)]
        )
        if axis == 0:
            # Each sine stands for −i sin. Between components, those factors leave just this sign.
            forward *= np.reshape(sector, (3, 1, 1))
        pair = [forward, forward.transpose(0, 2, 1)]
        matrices += pair[::-1] if axis == 2 else pair
    return [np.ascontiguousarray(matrix, dtype) for matrix in matrices]
