"""Where a particle comes to rest on one grid.

The search follows the force downhill, as a particle in a dense gas would, by implicit Euler steps
(κ + μ) δ = F. The damping μ keeps each step well within one fringe, and fades near the end, where the
steps become Newton's. Free rotations are left alone.
"""

import math
from functools import partial

import numpy as np

from levitate.arrays import RealArray, Vector
from levitate.errors import ComputationError
from levitate.mechanics.scene import Scene
from levitate.optics.detection import Detection
from levitate.optics.pose import Pose, moved

# In units of the lengths and angles over which the light changes.
_LONGEST_STEP = 0.4
RESOLUTION = 3e-5
_MOST_STEPS = 300


def natural_steps(scene: Scene) -> RealArray:
    """For each mode, a step (m or rad) that changes the light at the particle by about one radian."""
    trap = scene.trap
    opening = trap.na * min(1, trap.filling_factor or 1)
    along = 1 if trap.kind == "standing" else opening**2
    turn = 1 / max(1, scene.size_parameter)
    return np.array([*(1 / (trap.wavenumber * np.array([opening, opening, along]))), turn, turn, turn])


def settled(scene: Scene, spacing: Vector, start: Pose) -> Pose:
    """The equilibrium reached from `start`. An unstable one is left along its softest mode."""
    units, pose, travelled = natural_steps(scene), start, np.zeros(6)
    for _ in range(_MOST_STEPS):
        *_, seen = scene.observe(partial(scene.recall, spacing), pose, Detection())
        motions = units[:, None] * scene.bound_motions(pose)
        force, stiffness = motions.T @ seen.force, motions.T @ seen.stiffness @ motions
        values, vectors = np.linalg.eig(stiffness)
        softest, noise = np.argmin(values.real), 1e-5 * np.abs(values).max()
        damping = max(0, -2 * values[softest].real) + np.linalg.norm(force) / _LONGEST_STEP + noise
        step = np.linalg.solve(stiffness + damping * np.eye(len(force)), force)
        if np.linalg.norm(step) < RESOLUTION:
            if values[softest].real > -noise:
                return moved(pose, motions @ step)
            # Mirror-image wells are equally good. Every grid must choose the same.
            away = motions @ vectors[:, softest].real
            lead = np.argmax(np.abs(away / units) * (1 + 0.01 * np.arange(6)))
            step = vectors[:, softest].real * np.sign(away[lead]) * _LONGEST_STEP / 4
        pose, travelled = moved(pose, motions @ step), travelled + motions @ step
        if np.linalg.norm(travelled[3:]) > 4 * math.pi:
            raise ComputationError("there is no equilibrium: the light keeps the particle turning")
        if (
            np.linalg.norm(np.maximum(np.abs(pose.position) - scene.particle.shape.radius, 0) / units[:3])
            > 40
        ):
            raise ComputationError("there is no equilibrium: the light pushes the particle out of the trap")
    raise ComputationError(
        f"no equilibrium was found in {_MOST_STEPS} steps: the particle may orbit; try another pose"
    )
