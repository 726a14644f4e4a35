"""What the grid solvers share: light goes onto the grid, each sector is solved, and light comes off."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from levitate.arrays import ComplexArray, RealArray
from levitate.geometry.grid import Grid
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.parity import Sector, sector_part, sectors
from levitate.solvers.kernels import apply_tensor
from levitate.solvers.octants import tensor_images, to_planes
from levitate.solvers.radiation import Radiation
from levitate.solvers.threads import in_parallel

# Which row of the incident coefficients, and which of its sectors.
Channel: TypeAlias = tuple[int, Sector]
# From the sector, the incident field and a guess, to the total field and the convolutions it took.
FieldSolver: TypeAlias = Callable[[Sector, RealArray, RealArray | None], tuple[RealArray, int]]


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


class GridSystem(ABC):
    """All that does not depend on the particle, so that a design can solve for many on one grid.

    `dtype` is np.float32 or np.float64.
    """

    def __init__(self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type) -> None:
        self.grid, self.basis, self.dtype = grid, basis, dtype
        self.radiation = Radiation(grid, wavenumber, basis, dtype)

    @abstractmethod
    def field_solver(self, chi: RealArray, tolerance: float) -> FieldSolver:
        """A solver for χ, given as (6, 2, cells). Several threads call it at once."""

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
        solve_field = self.field_solver(chi, tolerance)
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
            total, products = solve_field(sector, source, guesses.get(channel) if guesses else None)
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
