"""From multipole coefficients to a field on the grid, and from a polarisation on the grid back."""

import math
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse

from levitate.arrays import ComplexArray, RealArray
from levitate.geometry.grid import Grid
from levitate.optics.multipoles import MultipoleBasis, directions, gauss_rule
from levitate.optics.parity import Sector, is_even, sector_part, subsectors
from levitate.solvers.devices import to_host
from levitate.solvers.octants import image_signs, to_planes


class Radiation:
    """Sums plane waves over one octant of directions, on a Gauss × uniform rule that separates in x, y, z.

    Fields have shape (3, 2, cells), are laid out as in `octants`, and belong to the array module `xp`.
    """

    def __init__(
        self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type, xp: ModuleType = np
    ) -> None:
        self._grid, self._dtype, self._xp = grid, dtype, xp
        self._signs = xp.asarray(image_signs(grid), dtype)
        self._rule = _octant_rule(basis)
        self._waves = []
        for axis in range(3):
            positions = (np.arange(grid.half_shape[axis]) + 0.5) * grid.spacing[axis]
            phase = wavenumber * self._rule.directions[:, :, axis, None] * positions
            self._waves.append((xp.asarray(np.sin(phase), dtype), xp.asarray(np.cos(phase), dtype)))
        self.coupling = 1j * wavenumber**3 * grid.cell_volume / (8 * math.pi**2)

    def part(self, coefficients: ComplexArray, sector: Sector) -> ComplexArray:
        """The coordinates of each row's part in `sector`; their norm is that part's."""
        return np.hstack([(self._rule.sectors[one].reduce @ coefficients.T).T for one in subsectors(sector)])

    def incident_field(self, coefficients: ComplexArray, sector: Sector) -> RealArray:
        """E(r) = ∫ A(k̂) exp(i k k̂·r) dΩ at the cell centres, for the part of A in `sector`."""
        xp, (nx, ny, nz), count = self._xp, self._grid.half_shape, len(self._rule.weights)
        parts = xp.empty((3, 2, len(self._signs), nx * ny, nz), self._dtype)
        for index, part in enumerate(subsectors(sector)):
            reduce, harmonics = self._rule.sectors[part]
            spectrum = (harmonics @ (reduce @ coefficients)).reshape(3, count, count) * self._rule.weights
            for c in range(3):
                phase, x, y, z = self._standing_waves(part, c)
                amplitudes = xp.asarray(to_planes(phase * spectrum[c], self._dtype))
                rings = (amplitudes[:, :, None] * x.transpose(0, 2, 1)[:, None]) @ y[:, None]
                parts[c, :, index] = (rings.reshape(count, -1).T @ z).reshape(2, nx * ny, nz)
        if len(self._signs) > 1:
            parts = self._signs @ parts.reshape(3, 2, len(self._signs), -1)
        return parts.reshape(3, 2, -1)

    def scattered(self, polarisation: RealArray, sector: Sector) -> ComplexArray:
        """Coefficients of A = i k³/(8π²) (1 − k̂k̂) Σ χE exp(−i k k̂·r) h³, given χE."""
        (nx, ny, nz), count = self._grid.half_shape, len(self._rule.weights)
        parts = polarisation.reshape(3, 2, len(self._signs), -1)
        if len(self._signs) > 1:
            parts = (self._signs / len(self._signs)) @ parts
        total = np.zeros(1, complex)
        spectrum = np.empty((3, count, count), complex)
        for index, part in enumerate(subsectors(sector)):
            for c in range(3):
                phase, x, y, z = self._standing_waves(part, c)
                rings = z @ parts[c, :, index].reshape(2, nx * ny, nz).transpose(0, 2, 1)
                real, imaginary = to_host(((x @ rings.reshape(2, count, nx, ny)) * y).sum(axis=-1))
                spectrum[c] = 8 * np.conj(phase) * (real + 1j * imaginary) * self._rule.weights
            # The harmonics are transverse, so projecting onto them applies 1 − k̂k̂.
            reduce, harmonics = self._rule.sectors[part]
            total = total + (spectrum.conj().ravel() @ harmonics).conj() @ reduce
        return self.coupling * total

    def _standing_waves(self, sector: Sector, c: int) -> tuple[complex, RealArray, RealArray, RealArray]:
        """The mean of exp(ik·r) over mirror images, for component `c`: a phase and a factor for each axis."""
        even = [is_even(sector, c, axis) for axis in range(3)]
        x, y, z = (waves[parity] for waves, parity in zip(self._waves, even, strict=True))
        return 1j ** (3 - sum(even)), x, y, z[:, 0]


class _SectorBasis(NamedTuple):
    """A real map onto orthonormal coordinates of one sector, and their harmonics in the rule's directions."""

    reduce: sparse.csr_array
    harmonics: ComplexArray


class _Rule(NamedTuple):
    """Directions and weights over polar angle and azimuth; the weights sum to 4π."""

    directions: RealArray
    weights: RealArray
    sectors: dict[Sector, _SectorBasis]


@lru_cache(maxsize=2)
def _octant_rule(basis: MultipoleBasis) -> _Rule:
    count = basis.degree // 2 + 2
    cosine, weights = (values[count:] for values in gauss_rule(-1, 1, 2 * count))
    polar_angle = np.repeat(np.arccos(cosine), count)
    azimuth = np.tile((np.arange(count) + 0.5) * math.pi / (2 * count), count)
    harmonics = basis.harmonics(polar_angle, azimuth).transpose(1, 0, 2).reshape(-1, basis.size)

    # A sector pairs m with −m, so projecting the coefficients of m ≥ 0 all at once gives its whole basis.
    upper = np.flatnonzero(basis.orders >= 0)
    lower = upper - 2 * basis.orders[upper]
    bases = {}
    for sector in subsectors((0, 0, 0)):
        part = sector_part(basis, (basis.orders >= 0) * 1.0, sector)
        kept = np.flatnonzero(part[upper])
        rows, columns = np.tile(np.arange(len(kept)), 2), np.append(upper[kept], lower[kept])
        values = np.sign(part[columns]) * np.where(basis.orders[columns], math.sqrt(0.5), 0.5)
        reduce = sparse.csr_array((values, (rows, columns)), (len(kept), basis.size))
        bases[sector] = _SectorBasis(reduce, np.ascontiguousarray(harmonics @ reduce.T))
    unit_vectors = directions(polar_angle, azimuth).reshape(count, count, 3)
    return _Rule(unit_vectors, np.outer(weights, np.full(count, 4 * math.pi / count)), bases)
