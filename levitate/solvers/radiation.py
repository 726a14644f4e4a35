"""From multipole coefficients to a field on the grid, and from a polarisation on the grid back."""

import math

import numpy as np

from levitate.arrays import ComplexArray, RealArray
from levitate.geometry.grid import Grid
from levitate.optics.multipoles import MultipoleBasis, directions, gauss_rule
from levitate.optics.parity import Sector, is_even, sector_part, subsectors
from levitate.solvers.octants import image_signs


class Radiation:
    """Sums plane waves over one octant of directions, on a Gauss × uniform rule that separates in x, y, z.

    Fields have shape (3, 2, cells), laid out as in `octants`.
    """

    def __init__(self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type) -> None:
        self._grid, self._basis, self._dtype = grid, basis, dtype
        self._signs: RealArray = image_signs(grid).astype(dtype)
        self._count = count = basis.degree // 2 + 2
        cosine, weights = (values[count:] for values in gauss_rule(-1, 1, 2 * count))
        polar_angle = np.repeat(np.arccos(cosine), count)
        azimuth = np.tile((np.arange(count) + 0.5) * math.pi / (2 * count), count)
        self._weights = 8 * np.repeat(weights, count).reshape(count, count) * math.pi / (2 * count)
        self._harmonics = basis.harmonics(polar_angle, azimuth).transpose(1, 0, 2).reshape(-1, basis.size)
        self._waves = []
        for axis, k in enumerate(wavenumber * directions(polar_angle, azimuth).T):
            positions = (np.arange(grid.half_shape[axis]) + 0.5) * grid.spacing[axis]
            phase = k.reshape(count, count, 1) * positions
            self._waves.append((np.sin(phase).astype(dtype), np.cos(phase).astype(dtype)))
        self.coupling = 1j * wavenumber**3 * grid.cell_volume / (8 * math.pi**2)

    def incident_field(self, coefficients: ComplexArray, sector: Sector) -> RealArray:
        """E(r) = ∫ A(k̂) exp(i k k̂·r) dΩ at the cell centres, for the part of A in `sector`."""
        nx, ny, nz = self._grid.half_shape
        parts: RealArray = np.empty((3, 2, len(self._signs), nx * ny, nz), self._dtype)
        for index, part in enumerate(subsectors(sector)):
            spectrum = self._harmonics @ sector_part(self._basis, coefficients, part)
            for c, amplitudes in enumerate(spectrum.reshape(3, self._count, -1) * self._weights):
                phase, x, y, z = self._standing_waves(part, c)
                for plane, values in enumerate(((phase * amplitudes).real, (phase * amplitudes).imag)):
                    rings = (x * values[:, :, None].astype(self._dtype)).transpose(0, 2, 1) @ y
                    np.matmul(rings.reshape(self._count, -1).T, z, out=parts[c, plane, index])
        if len(self._signs) > 1:
            parts = self._signs @ parts.reshape(3, 2, len(self._signs), -1)
        return parts.reshape(3, 2, -1)

    def scattered(self, polarisation: RealArray, sector: Sector) -> ComplexArray:
        """Coefficients of A = i k³/(8π²) (1 − k̂k̂) Σ χE exp(−i k k̂·r) h³, given χE."""
        nx, ny, nz = self._grid.half_shape
        parts = polarisation.reshape(3, 2, len(self._signs), -1)
        if len(self._signs) > 1:
            parts = (self._signs / len(self._signs)) @ parts
        total = np.zeros(self._basis.size, complex)
        spectrum = np.empty((3, self._count, self._count), complex)
        for index, part in enumerate(subsectors(sector)):
            for c in range(3):
                phase, x, y, z = self._standing_waves(part, c)
                rings = z @ parts[c, :, index].reshape(2, nx * ny, nz).transpose(0, 2, 1)
                real, imaginary = ((x @ rings.reshape(2, -1, nx, ny)) * y).sum(axis=-1)
                spectrum[c] = 8 * np.conj(phase) * (real + 1j * imaginary) * self._weights
            # The harmonics are transverse, so projecting onto them applies 1 − k̂k̂.
            total += sector_part(self._basis, (spectrum.conj().ravel() @ self._harmonics).conj(), part)
        return self.coupling * total

    def _standing_waves(self, sector: Sector, c: int) -> tuple[complex, RealArray, RealArray, RealArray]:
        """The mean of exp(ik·r) over mirror images, for component `c`: a phase and a factor for each axis."""
        even = [is_even(sector, c, axis) for axis in range(3)]
        x, y, z = (waves[parity] for waves, parity in zip(self._waves, even, strict=True))
        return 1j ** (3 - sum(even)), x, y, z[:, 0]
