"""The exact gradient of the observables with respect to χ, as an operation autograd can chain.

For a real objective with dL = Re Σ g†dt over the seven rows, solve once more per row with the incident
field conj(E[g]), giving W. By reciprocity

    dL = Re[ i k³h³/(8π²) Σ Wᵀ dχ E ],

summed over rows and voxels. The adjoint field is outgoing, like any other solution; the paper's Table S1
takes an incoming one, which holds only for weak scatterers.
"""

from collections.abc import Callable, Mapping

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from levitate.arrays import ComplexArray, RealArray
from levitate.geometry.grid import Grid
from levitate.geometry.tensors import PAIRS
from levitate.mechanics.observables import Observables, Probe
from levitate.optics.detection import Detection
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.trap import Trap
from levitate.solvers.grid_solver import GridSolver
from levitate.solvers.grid_system import Channel, GridSystem, Solution
from levitate.solvers.octants import from_planes


class DifferentiableOptics:
    """Observables of a three-mirror χ. Each solve starts from the fields of the one before.

    Attributes:
        products: convolutions spent so far.
    """

    def __init__(self, trap: Trap, detection: Detection, basis: MultipoleBasis, solver: GridSolver) -> None:
        self._probe = Probe(trap, detection, basis)
        self._wavenumber, self._solver = trap.wavenumber, solver
        self._system: GridSystem | None = None
        self._forward: Mapping[Channel, RealArray] = {}
        self._adjoint: Mapping[Channel, RealArray] = {}
        self.products = 0

    def observe(self, susceptibility: ComplexArray, grid: Grid, tolerance: float) -> Observables:
        """The observables of χ, with shape (6, *grid.shape), differentiable by autograd."""
        system = self._system_on(grid)
        chi = getval(susceptibility)
        solution = system.solve(chi, self._probe.incident, tolerance, self._forward)
        self._forward = solution.fields
        self.products += solution.products

        def pull_back(slopes: RealArray) -> ComplexArray:
            cotangent = self._probe.cotangent(solution.scattered, Observables.unpacked(slopes))
            guesses = self._adjoint if system is self._system else {}
            adjoint = system.solve(chi, system.basis.conjugated(cotangent), tolerance, guesses)
            if system is self._system:
                self._adjoint = adjoint.fields
            self.products += adjoint.products
            overlap = _overlap(adjoint, solution, grid)
            gradient = grid.copies * system.radiation.coupling * overlap
            return gradient if np.iscomplexobj(chi) else gradient.real

        values = self._probe.observe(solution.scattered).packed()
        return Observables.unpacked(_with_gradient(susceptibility, values, pull_back))

    def _system_on(self, grid: Grid) -> GridSystem:
        if self._system is None or self._system.grid != grid:
            if self._system is not None:
                self._forward = _moved(self._forward, self._system.grid, grid)
                self._adjoint = _moved(self._adjoint, self._system.grid, grid)
            self._system = self._solver.system(grid, self._wavenumber, self._probe.basis)
        return self._system


@primitive
def _with_gradient(argument: ComplexArray, value: RealArray, pull_back: Callable) -> RealArray:
    """`value`, marked as a function of `argument` whose vector–Jacobian product is `pull_back`."""
    return value


defvjp(_with_gradient, lambda answer, argument, value, pull_back: pull_back)


def _overlap(adjoint: Solution, forward: Solution, grid: Grid) -> ComplexArray:
    """Σ ∂(Wᵀ χ E)/∂χ for each of χ's six entries. Fields in different sectors cancel between octants."""
    total = np.zeros((6, np.prod(grid.shape)), complex)
    for channel in sorted(adjoint.fields.keys() & forward.fields.keys()):
        w, e = from_planes(adjoint.fields[channel]), from_planes(forward.fields[channel])
        scale = adjoint.scales[channel[0]] * forward.scales[channel[0]]
        for entry, (i, j) in enumerate(PAIRS):
            total[entry] += scale * (w[i] * e[i] if i == j else w[i] * e[j] + w[j] * e[i])
    return total.reshape(6, *grid.shape)


def _moved(fields: Mapping[Channel, RealArray], old: Grid, new: Grid) -> dict[Channel, RealArray]:
    """Fields carried over to another grid by the nearest cell, which is enough for a first guess."""
    nearest = (
        np.minimum((new.centres(axis) / old.spacing[axis]).astype(int), old.shape[axis] - 1)
        for axis in range(3)
    )
    cells = np.ravel_multi_index(np.ix_(*nearest), old.shape).ravel()
    return {channel: np.take(field, cells, axis=2) for channel, field in fields.items()}
