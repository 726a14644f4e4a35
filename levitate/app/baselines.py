"""The plain shapes of equal volume that a particle is compared with."""

import math
from dataclasses import replace

from levitate.app.settings import Settings
from levitate.export.deviations import thickness_of
from levitate.geometry.shapes import Cylinder, Shape, Sphere
from levitate.mechanics.analysis import analyze
from levitate.mechanics.result import Result
from levitate.optics.pose import Pose
from levitate.solvers.mie import MieSolver


def equal_volume_sphere(settings: Settings, result: Result) -> Result:
    """By Mie theory, at the same position."""
    ball, pose = Sphere(math.cbrt(6 / math.pi * result.volume)), Pose(position=result.pose.position)
    return analyze(ball, **replace(settings, solver=MieSolver(), voxel=None).arguments(), pose=pose)


def equal_volume_cylinder(settings: Settings, shape: Shape) -> Result:
    """Along y, at the focus: as thick as an extruded shape, or else as long as it is wide."""
    length = thickness_of(shape) or math.cbrt(4 * shape.volume / math.pi)
    cylinder = Cylinder(math.sqrt(4 * shape.volume / (math.pi * length)), length, "y")
    return analyze(cylinder, **settings.for_verifying().arguments())
