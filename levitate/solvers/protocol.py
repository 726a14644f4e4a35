"""The one thing mechanics asks of a solver."""

from typing import Protocol, runtime_checkable

from levitate.arrays import ComplexArray, Vector
from levitate.geometry.particle import Particle
from levitate.optics.multipoles import MultipoleBasis


@runtime_checkable
class Solver(Protocol):
    """Anything that maps incident multipole coefficients to scattered ones."""

    @property
    def exact(self) -> bool:
        """True if the solver has no grid, and so needs no refinement."""

    def scatter(
        self,
        particle: Particle,
        wavenumber: float,
        basis: MultipoleBasis,
        incident: ComplexArray,
        spacing: Vector,
    ) -> ComplexArray:
        """Return t = T a for each row a of `incident`, such that the outgoing light is a + t.

        `wavenumber` is 2π/λ in 1/m, and `spacing` the cell size along x, y and z in m, which an exact
        solver ignores. Raise ComputationError rather than return an unconverged answer, and TooLargeError
        for a grid that is out of reach.
        """
