"""What the grid solvers share: light goes onto the grid, each sector is solved, and light comes off."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import TypeAlias

import numpy as np

from levitate.arrays import ComplexArray, RealArray
from levitate.geometry.grid import Grid
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.parity import Sector, sectors
from levitate.solvers.kernels import apply_tensor
from levitate.solvers.octants import tensor_images, to_planes
from levitate.solvers.radiation import Radiation
from levitate.solvers.threads import in_parallel, thread_count

# Which row of the incident coefficients, and which of its sectors.
Channel: TypeAlias = tuple[int, Sector]
# From the sector, the incident field and a guess, to the total field, the convolutions it took and, if the
# method knows it, the residual of the volume integral equation.
FieldSolver: TypeAlias = Callable[
    [Sector, RealArray, RealArray | None], tuple[RealArray, int] | tuple[RealArray, int, RealArray]
]


@dataclass
class Solution:
    """The answer to several rows of incident coefficients. Fields stay on the solver's device.

    Attributes:
        scattered: a row of coefficients for each.
        scales: the norm of each incident row.
        chi: as it was solved for, with shape (6, 2, cells).
        fields, residuals: the total field and the residual of each channel, if kept, divided by its row's
            entry in `scales`. Unit amplitude keeps single precision clear of overflow in any unit.
        products: convolutions spent.
    """

    scattered: ComplexArray
    scales: RealArray
    chi: RealArray
    fields: dict[Channel, RealArray] = field(default_factory=dict)
    residuals: dict[Channel, RealArray] = field(default_factory=dict)
    products: int = 0


class GridSystem(ABC):
    """All that does not depend on the particle, so that a design can solve for many on one grid.

    `dtype` is np.float32 or np.float64, and `xp` the array module of the device.
    """

    def __init__(
        self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type, xp: ModuleType = np
    ) -> None:
        self.grid, self.basis, self.dtype, self.xp = grid, basis, dtype, xp
        self.radiation = Radiation(grid, wavenumber, basis, dtype, xp)

    @abstractmethod
    def field_solver(self, chi: RealArray, tolerance: float) -> FieldSolver:
        """A solver for χ, given as (6, 2, cells). Several threads call it at once."""

    def solve(
        self,
        susceptibility: ComplexArray,
        incident: ComplexArray,
        tolerance: float | RealArray,
        guesses: Mapping[Channel, RealArray] | None = None,
    ) -> Solution:
        """Scatter each row of `incident` off χ, given with shape (6, *grid.shape).

        `tolerance` is one relative residual, or one for each row. Fields are kept if `guesses` is given;
        pass an earlier solution's fields for a warm start.
        """
        chi = self.xp.asarray(to_planes(tensor_images(susceptibility, self.grid), self.dtype))
        tolerances = np.broadcast_to(tolerance, len(incident)).tolist()
        field_solvers = {one: self.field_solver(chi, one) for one in set(tolerances)}
        scales = np.linalg.norm(incident, axis=1)
        solution = Solution(np.zeros(incident.shape, complex), scales, chi)
        channels = [
            (int(row), sector)
            for sector in sectors(self.grid.mirrors)
            for row in np.flatnonzero(
                np.linalg.norm(self.radiation.part(incident, sector), axis=1) > 1e-12 * scales
            )
        ]

        def solve_channel(channel: Channel) -> tuple[ComplexArray, int]:
            row, sector = channel
            source = self.radiation.incident_field(incident[row] / scales[row], sector)
            guess = guesses.get(channel) if guesses else None
            total, products, *residual = field_solvers[tolerances[row]](sector, source, guess)
            if guesses is not None:
                solution.fields[channel] = total
                solution.residuals.update((channel, known) for known in residual)
            apply_tensor(chi, total, source)
            return scales[row] * self.radiation.scattered(source, sector), products

        threads = thread_count() if self.xp is np else 1
        for (row, _), (part, products) in zip(
            channels, in_parallel(solve_channel, channels, threads), strict=True
        ):
            solution.scattered[row] += part
            solution.products += products
        return solution
