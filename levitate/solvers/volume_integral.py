"""The volume integral equation (1 − k²G χ) E = E_in on one grid, solved one parity sector at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from levitate.arrays import ComplexArray, RealArray
from levitate.geometry.grid import Grid
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.parity import Sector, sector_part, sectors
from levitate.solvers.cocr import cocr
from levitate.solvers.convolution import Convolution
from levitate.solvers.green import green_spectrum, padded_frequencies
from levitate.solvers.kernels import apply_tensor
from levitate.solvers.octants import tensor_images, to_planes
from levitate.solvers.radiation import Radiation
from levitate.solvers.threads import in_parallel

# Which row of the incident coefficients, and which of its sectors.
Channel: TypeAlias = tuple[int, Sector]

_MAX_PRODUCTS = 5000


@dataclass(frozen=True)
class Solution:
    """The answer to several rows of incident coefficients.

    Attributes:
        scattered: a row of coefficients for each.
        fields: the total field of each channel, if kept, divided by its row's entry in `scales`. Unit
            amplitude keeps single precision clear of overflow, whatever the row's unit.
        scales: the norm of each incident row.
        products: convolutions spent.
    """

    scattered: ComplexArray
    fields: dict[Channel, RealArray]
    scales: RealArray
    products: int


class VolumeIntegral:
    """All that does not depend on the particle, so that a design can solve for many on one grid.

    `dtype` is np.float32 or np.float64.
    """

    def __init__(self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type) -> None:
        self.grid, self.basis, self.dtype = grid, basis, dtype
        self.radiation = Radiation(grid, wavenumber, basis, dtype)
        self._frequencies = padded_frequencies(grid)
        self._spectrum = green_spectrum(grid, wavenumber, dtype)

    def solve(
        self,
        susceptibility: ComplexArray,
        incident: ComplexArray,
        tolerance: float,
        guesses: Mapping[Channel, RealArray] | None = None,
    ) -> Solution:
        """Scatter each row of `incident` off χ, given with shape (6, *grid.shape).

        Fields are kept if `guesses` is given; pass an earlier solution's fields for a warm start.
        """
        chi = to_planes(tensor_images(susceptibility, self.grid), self.dtype)
        # The field matters only where there is material, and wholly so in any cell that is a tenth full.
        strength = np.abs(chi[:3]).sum(axis=(0, 1))
        weights = np.minimum(10 * strength / max(strength.max(), 1e-30), 1)
        scales = np.linalg.norm(incident, axis=1)
        channels = [
            (int(row), sector)
            for sector in sectors(self.grid.mirrors)
            for row in np.flatnonzero(
                np.linalg.norm(sector_part(self.basis, incident, sector), axis=1) > 1e-12 * scales
            )
        ]

        def solve_channel(channel: Channel) -> tuple[ComplexArray, RealArray | None, int]:
            row, sector = channel
            source = self.radiation.incident_field(incident[row] / scales[row], sector)
            guess = guesses.get(channel) if guesses else None
            green = Convolution(self.grid, self._frequencies, self._spectrum, sector)
            total, products = cocr(green, chi, weights, source, guess, tolerance, _MAX_PRODUCTS)
            apply_tensor(chi, total, source)
            scattered = scales[row] * self.radiation.scattered(source, sector)
            return scattered, None if guesses is None else total, products

        scattered, fields, products = np.zeros(incident.shape, complex), {}, 0
        for channel, (part, total, count) in zip(channels, in_parallel(solve_channel, channels), strict=True):
            scattered[channel[0]] += part
            products += count
            if total is not None:
                fields[channel] = total
        return Solution(scattered, fields, scales, products)
