"""The six modes of a given particle, on as many grids as the requested accuracy takes."""

from collections.abc import Callable

import numpy as np

from levitate.arrays import Vector
from levitate.errors import ComputationError, InputError, TooLargeError, require_positive
from levitate.geometry.materials import Material, named_material
from levitate.geometry.particle import Particle
from levitate.geometry.shapes import Shape
from levitate.mechanics.observables import Observables, Probe
from levitate.mechanics.refinement import LEAST_GRIDS, coarsest_voxel, extrapolate, largest_of_kind, spacings
from levitate.mechanics.result import Errors, Result, free_modes, summarise
from levitate.optics.detection import Detection
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.trap import Trap
from levitate.solvers.krylov import KrylovSolver
from levitate.solvers.protocol import Solver

_BEST_ACCURACY = 1e-4
# A solver that never refuses a grid is stopped here, at cells 16 times smaller than the first.
_MOST_GRIDS = 9
_ROUNDING = 1e-8


def analyze(
    shape: Shape,
    material: Material | str,
    trap: Trap | None = None,
    *,
    detection: Detection | None = None,
    solver: Solver | None = None,
    accuracy: float = 0.01,
    voxel: float | None = None,
    on_grid: Callable[[float], None] | None = None,
) -> Result:
    """The stiffness, frequency, efficiency and heating of each mode, with the centre of mass at the focus.

    Args:
        shape: the particle, in m.
        material: a `Material`, or "silica" or "silicon".
        trap, detection, solver: None takes `Trap()`, `Detection()` and `KrylovSolver()`.
        accuracy: refine until each stiffness error is below this share of the largest stiffness of its
            kind (translation, rotation). If memory runs out first, the result has `converged` False.
        voxel: solve on this one grid (m) instead, without error bars.
        on_grid: called with the voxel size (m) before each grid is solved.
    """
    trap, solver = trap or Trap(), solver or KrylovSolver()
    particle = Particle(shape, resolved_material(material, trap))
    require_accuracy(accuracy)
    basis = MultipoleBasis.enclosing(trap.wavenumber * shape.radius)
    probe = Probe(trap, detection or Detection(), basis)

    def observe(spacing: Vector) -> Observables:
        if on_grid and not solver.exact:
            on_grid(max(spacing))
        scattered = solver.scatter(particle, trap.wavenumber, basis, probe.incident, spacing)
        if np.shape(scattered) != probe.incident.shape or not np.isfinite(scattered).all():
            raise ComputationError("the solver did not return finite coefficients for each incident field")
        return probe.observe(scattered)

    if solver.exact:
        observed = observe((0.0, 0.0, 0.0))
        scale = largest_of_kind(np.diag(observed.stiffness))
        errors = Errors(_ROUNDING * scale, np.full(6, _ROUNDING), _ROUNDING * observed.flux)
        return summarise(particle, observed, errors, voxels=(), converged=True)
    if voxel is not None:
        warnings = single_grid_warnings(particle, trap.wavelength, voxel)
        observed = observe((voxel, voxel, voxel))
        return summarise(particle, observed, None, voxels=(voxel,), converged=None, warnings=warnings)
    return _refined(particle, trap.wavelength, accuracy, observe)


def resolved_material(material: Material | str, trap: Trap) -> Material:
    """A material given by name, at the trap's wavelength."""
    return named_material(material, trap.wavelength) if isinstance(material, str) else material


def require_accuracy(accuracy: float) -> None:
    """Refuse an accuracy that is no share, or that no grid can be shown to meet."""
    require_positive("accuracy", accuracy)
    if not _BEST_ACCURACY <= accuracy < 1:
        raise InputError(
            f"accuracy is a share between {_BEST_ACCURACY:g} and 1, such as 0.01 for 1 %, not {accuracy:g}"
        )


def single_grid_warnings(particle: Particle, wavelength: float, voxel: float) -> tuple[str, ...]:
    """What to bear in mind about one grid. A voxel (m) that cannot hold the field at all is refused."""
    require_positive("voxel", voxel, "m")
    limit = min(coarsest_voxel(particle.material.index, wavelength), particle.shape.radius / 3)
    advice = f"use {limit * 1e9:.3g} nm or less, or leave the voxel out"
    if voxel > min(wavelength / (4 * particle.material.index), particle.shape.radius):
        raise InputError(
            f"a voxel of {voxel * 1e9:.3g} nm cannot resolve this particle and its field; {advice}"
        )
    if voxel > limit:
        return (f"a voxel of {voxel * 1e9:.3g} nm is too coarse for this size and index; {advice}",)
    if particle.material.index > 2:
        return ("at this index one grid can be wrong by 10 % or more near a resonance; leave the voxel out",)
    return ()


def _refined(
    particle: Particle, wavelength: float, accuracy: float, observe: Callable[[Vector], Observables]
) -> Result:
    free = free_modes(particle)
    voxels: list[float] = []
    observed: list[Observables] = []
    obstacle = f"{_MOST_GRIDS} grids are the most that are tried"
    for _, spacing in zip(range(_MOST_GRIDS), spacings(particle, wavelength), strict=False):
        try:
            observed.append(observe(spacing))
        except TooLargeError as error:
            if len(observed) < LEAST_GRIDS:
                raise TooLargeError(f"an error bar takes {LEAST_GRIDS} grids, but {error}") from None
            obstacle = str(error)
            break
        voxels.append(max(spacing))
        if len(observed) >= LEAST_GRIDS:
            limit, errors = extrapolate(voxels, observed, free)
            scale = largest_of_kind(np.diag(limit.stiffness) * ~free)
            reached = np.max(errors.stiffness[~free] / scale[~free])
            if reached <= accuracy:
                return summarise(particle, limit, errors, voxels=tuple(voxels), converged=True)
    warning = (
        f"not converged: the stiffness is good to {reached:.2%}, not the {accuracy:.2%} asked for; {obstacle}"
    )
    return summarise(particle, limit, errors, voxels=tuple(voxels), converged=False, warnings=(warning,))
