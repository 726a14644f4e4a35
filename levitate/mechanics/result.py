"""The figures of a trapped particle. All values are SI, and None where they do not exist."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from levitate.arrays import RealArray, Vector
from levitate.geometry.particle import Particle
from levitate.mechanics.observables import Observables
from levitate.optics.generators import MODES
from levitate.optics.trap import REDUCED_PLANCK

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One degree of freedom, with the other five held still. A rotation takes rad for m.

    Attributes:
        force: at the analysed pose, in N; the torque in N m for a rotation.
        stiffness: −∂F/∂q in N/m, or N m/rad. Negative is unstable.
        frequency: Ω/2π in Hz; None unless the stiffness is positive.
        efficiency: the share of `information_flux` that enters the lenses.
        information_flux: radiated in all directions, in photons/s/m² or photons/s/rad².
        recoil_rate: heating by photon recoil, in phonons/s.
        free: a rotation that changes nothing, such as a sphere's.
        stiffness_error, frequency_error, efficiency_error, information_flux_error: bounds on the error of
            the discretisation; None on a single grid.
    """

    force: float
    stiffness: float
    stiffness_error: float | None
    frequency: float | None
    frequency_error: float | None
    efficiency: float | None
    efficiency_error: float | None
    information_flux: float
    information_flux_error: float | None
    recoil_rate: float | None
    free: bool


@dataclass(frozen=True, kw_only=True)
class Result:
    """A particle in a trap.

    Attributes:
        volume: in m³.
        mass: in kg.
        inertia: moments about x, y and z, in kg m².
        stable: whether every small motion about the pose is restored, couplings included and free
            rotations left aside.
        equilibrium: whether the force and the torque vanish at the pose.
        converged: whether the requested accuracy was met; None on a single grid.
        modes: by name: x, y, z, rx, ry, rz.
        stiffness_matrix: κ_ij = −∂F_i/∂q_j, 6 × 6, in the order of `modes`.
        voxels: the longest cell edge of each grid that was solved, in m.
        warnings: what a reader must know before trusting the figures.
    """

    volume: float
    mass: float
    inertia: Vector
    stable: bool
    equilibrium: bool
    converged: bool | None
    modes: Mapping[str, Mode]
    stiffness_matrix: tuple[tuple[float, ...], ...]
    voxels: tuple[float, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The result as it is written to JSON."""
        return {"format_version": FORMAT_VERSION, **asdict(self)}


@dataclass(frozen=True)
class Errors:
    """Error bounds for the six modes, in the units of `Mode`."""

    stiffness: RealArray
    efficiency: RealArray
    flux: RealArray


def free_modes(particle: Particle) -> RealArray:
    """Which of the six modes leave the particle unchanged."""
    return np.array([False, False, False, *particle.shape.free_rotations])


def summarise(
    particle: Particle,
    observed: Observables,
    errors: Errors | None,
    *,
    voxels: tuple[float, ...],
    converged: bool | None,
    warnings: tuple[str, ...] = (),
) -> Result:
    """Turn observables into modes. Whatever a grid gave for a free rotation is noise, and is dropped."""
    bound = ~free_modes(particle)
    inertia = np.zeros((6, 6))
    inertia[:3, :3], inertia[3:, 3:] = particle.mass * np.eye(3), particle.inertia
    stiffness = np.where(np.outer(bound, bound), observed.stiffness, 0.0)
    modes = {name: _mode(j, observed, errors, inertia[j, j], not bound[j]) for j, name in enumerate(MODES)}

    # Optical forces need not be conservative: a complex eigenvalue is an oscillation that grows.
    kept = np.ix_(bound, bound)
    squares = np.linalg.eigvals(np.linalg.solve(inertia[kept], stiffness[kept]))
    stable = bool(np.all(squares.real > 1e3 * np.abs(squares.imag)))
    if not stable and all(mode.frequency or mode.free for mode in modes.values()):
        warnings += ("each mode is restored on its own, but their coupling makes the particle unstable",)

    # A push counts if it is worth a ten-thousandth of the particle's size against the stiffest mode.
    lever = np.repeat([1, particle.shape.radius], 3)
    scale = np.abs(np.diag(stiffness) / lever**2).max() * particle.shape.radius * lever
    pushed = [name for j, name in enumerate(MODES) if abs(modes[name].force) > 1e-4 * scale[j]]
    if pushed:
        warnings += (
            f"the light pushes the particle along {', '.join(pushed)}: this pose is not an equilibrium, "
            "and the figures hold only while something keeps it there",
        )
    unsure = [name for name, mode in modes.items() if (mode.stiffness_error or 0) > abs(mode.stiffness)]
    if unsure:
        warnings += (
            f"the stiffness of {', '.join(unsure)} is within its error of zero, so its sign is not known",
        )

    return Result(
        volume=particle.shape.volume,
        mass=particle.mass,
        inertia=tuple(np.diag(particle.inertia).tolist()),
        stable=stable,
        equilibrium=not pushed,
        converged=converged,
        modes=modes,
        stiffness_matrix=tuple(map(tuple, (stiffness + 0.0).tolist())),
        voxels=voxels,
        warnings=warnings,
    )


def _mode(j: int, observed: Observables, errors: Errors | None, inertia: float, free: bool) -> Mode:
    stiffness, flux = (0.0, 0.0) if free else (float(observed.stiffness[j, j]), float(observed.flux[j]))
    omega = math.sqrt(stiffness / inertia) if stiffness > 0 else None
    frequency = omega and omega / (2 * math.pi)
    stiffness_error = float(errors.stiffness[j] * (not free)) if errors else None
    frequency_error = None
    if frequency and stiffness_error is not None:
        # The square root is steeper below than above.
        frequency_error = frequency * (1 - math.sqrt(max(0, 1 - stiffness_error / stiffness)))
    return Mode(
        force=0.0 if free else float(observed.force[j]) + 0.0,
        stiffness=stiffness,
        stiffness_error=stiffness_error,
        frequency=frequency,
        frequency_error=frequency_error,
        efficiency=min(1.0, max(0.0, float(observed.collected[j]) / flux)) if flux > 0 else None,
        efficiency_error=float(errors.efficiency[j]) if errors and flux > 0 else None,
        information_flux=flux,
        information_flux_error=float(errors.flux[j] * (not free)) if errors else None,
        recoil_rate=omega and REDUCED_PLANCK * flux / (2 * float(inertia) * omega),
        free=bool(free),
    )
