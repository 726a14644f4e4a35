"""The one thing mechanics asks of a solver."""

from typing import Protocol, runtime_checkable

from levitate.arrays import ComplexArray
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
        voxel: float,
    ) -> ComplexArray:
        """Return t = T a for each row a of `incident`, such that the outgoing light is a + t.

        `wavenumber` is 2π/λ in 1/m, and `voxel` the grid step in m, which an exact solver ignores.
        Raise ComputationError rather than return an unconverged answer.
        """
