"""The design variables, and the smooth field whose level ½ is the particle's surface.

The variables are densities from 0 to 1 on pixels of the positive octant, which imposes the three mirrors:
[x, z] followed by the thickness for an extruded particle, [x, y, z] for a free-form one. The field is
their convolution with a Gaussian, evaluated exactly wherever it is wanted.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import autograd.numpy as anp
import numpy as np
from scipy.special import ndtr

from levitate.arrays import RealArray
from levitate.design.goal import Goal
from levitate.errors import TooLargeError
from levitate.geometry.grid import Grid
from levitate.geometry.shapes import Cylinder
from levitate.geometry.voxels import filtered

# The Gaussian's standard deviation and the pixel, as shares of the smallest feature.
FILTER_WIDTH = 0.6
PIXEL = 0.5
_CORE = 1.0
# Each keeps the fields that autograd stores within about a gigabyte.
_MOST_PIXELS = {"extruded": 40_000, "freeform": 400_000}


class DesignSpace:
    """The variables of one goal.

    Attributes:
        axes: the trap's axes along which the density varies.
        pixels: the grid of the densities.
        lower, upper: bounds on the variables.
    """

    def __init__(self, goal: Goal, volume: float) -> None:
        self.goal, self.volume = goal, volume
        self.axes = (0, 2) if goal.extruded else (0, 1, 2)
        self.half_extent = (goal.diameter / 2, (goal.thickness or goal.height) / 2, goal.diameter / 2)
        pixel = PIXEL * goal.min_feature
        self.pixels = Grid.covering(self.half_extent, (pixel, pixel, pixel), (True, True, True))
        if (count := math.prod(self.pixels.shape[axis] for axis in self.axes)) > _MOST_PIXELS[goal.kind]:
            raise TooLargeError(
                f"a min_feature of {goal.min_feature * 1e9:g} nm takes {count:,} pixels in this region, "
                f"and the limit is {_MOST_PIXELS[goal.kind]:,}; raise it, or shrink the region"
            )
        # A surface settles where the densities end, so they stop a little short of the region's wall.
        inset = 0.2 * goal.min_feature
        length = 4 * goal.height if goal.extruded else goal.height - inset
        region = Cylinder(goal.diameter - inset, length, "y").coverage(self.pixels)
        self.region = region[:, 0] if goal.extruded else region
        # The body is the piece at the trap's centre, so the centre is always solid.
        core = self.distance() < _CORE * goal.min_feature
        self.upper = self.region.ravel()
        self.lower = self.upper * core.ravel() * (goal.recipe != "paper")
        if goal.extruded:
            thinnest = max(goal.min_feature, volume / (0.85 * math.pi / 4 * goal.diameter**2))
            thickest = min(goal.height, volume / (2 * goal.min_feature) ** 2)
            self.lower = np.append(self.lower, (goal.thickness or thinnest) / goal.min_feature)
            self.upper = np.append(self.upper, (goal.thickness or thickest) / goal.min_feature)

    def variables(self, density: RealArray, thickness: float) -> RealArray:
        """The variables for a density on the pixels and a thickness in m, brought within bounds."""
        values = np.append(density, thickness / self.goal.min_feature)[: len(self.lower)]
        return np.clip(values, self.lower, self.upper)

    def thickness(self, variables: RealArray) -> float:
        """Of an extruded particle, in m."""
        return variables[-1] * self.goal.min_feature

    def bounded_thickness(self, thickness: float) -> float:
        """The allowed thickness nearest to this one, in m."""
        return float(np.clip(thickness, self.thickness(self.lower), self.thickness(self.upper)))

    def field(self, variables: RealArray, grid: Grid) -> RealArray:
        """The filtered density at the centres of `grid`, along `axes`."""
        return filtered(self.density(variables), [self._filter(grid, axis)[0] for axis in self.axes])

    def slopes(self, variables: RealArray, grid: Grid) -> list[RealArray]:
        """The components of ∇ field at the same points, in 1/m."""
        density = self.density(variables)
        return [
            filtered(density, [self._filter(grid, axis)[axis == along] for axis in self.axes])
            for along in self.axes
        ]

    def slope_squared(self, variables: RealArray, grid: Grid) -> RealArray:
        """|∇ field|² there, in 1/m²."""
        first, *others = (part * part for part in self.slopes(variables, grid))
        return sum(others, first)

    def coordinates(self, grid: Grid) -> Sequence[RealArray]:
        """The centres of `grid` along `axes`, in m, shaped to broadcast against a field."""
        return np.ix_(*(grid.centres(axis) for axis in self.axes))

    def distance(self) -> RealArray:
        """Of each pixel from the centre, in m."""
        return np.sqrt(sum(r**2 for r in self.coordinates(self.pixels)))

    def density(self, variables: RealArray) -> RealArray:
        """The variables that are densities, on the pixels."""
        return anp.reshape(variables[: self.region.size], self.region.shape)

    def _filter(self, grid: Grid, axis: int) -> tuple[RealArray, RealArray]:
        return _gaussian_matrices(self.pixels, grid, axis, FILTER_WIDTH * self.goal.min_feature)


@lru_cache(maxsize=32)
def _gaussian_matrices(pixels: Grid, grid: Grid, axis: int, width: float) -> tuple[RealArray, RealArray]:
    """Matrices from pixels, with their mirror images, to the field at `grid`'s centres and to its slope."""
    points, edges = grid.centres(axis)[:, None], pixels.edges(axis)
    ahead, behind = (edges - points) / width, (edges + points) / width
    values = np.diff(ndtr(ahead) + ndtr(behind))
    slopes = np.diff(np.exp(-(behind**2) / 2) - np.exp(-(ahead**2) / 2)) / (width * math.sqrt(2 * math.pi))
    # Products of far tails would be subnormal, and slow.
    return np.where(values > 1e-12, values, 0), np.where(np.abs(slopes) * width > 1e-12, slopes, 0)
