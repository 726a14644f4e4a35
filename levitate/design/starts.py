"""Where the optimiser starts: noise, simple or perforated shapes, an ellipsoid, a rod or a user's shape."""

import math

import numpy as np
from scipy import ndimage

from levitate.arrays import RealArray
from levitate.design.space import DesignSpace
from levitate.geometry.grid import Grid
from levitate.geometry.shapes import Box, Ellipsoid, Shape


def grey_start(space: DesignSpace, rng: np.random.Generator, thickness: float) -> RealArray:
    """Noise over the whole region, from which any topology can grow, denser in a cloud along the beam."""
    reach = space.half_extent[0] * rng.uniform([0.45, 0.3, 0.8], [0.8, 0.55, 1.2])
    cloud = sum(
        (r / reach[axis]) ** 2 for axis, r in zip(space.axes, space.coordinates(space.pixels), strict=True)
    )
    density = 0.12 + 0.45 * np.exp(-cloud) + 0.15 * rng.normal(size=space.region.shape)
    return space.variables(density, thickness)


def solid_start(space: DesignSpace, rng: np.random.Generator, thickness: float) -> RealArray:
    """A random superellipse or superellipsoid of the target volume, often with a wavy outline."""
    thickness = space.bounded_thickness(thickness)
    stretch = rng.uniform(-0.9, 0.9, len(space.axes))
    semi_axes = 0.58 * _side(space, thickness) * np.exp(stretch - stretch.mean())
    waves = ndimage.gaussian_filter(rng.normal(size=space.region.shape), 3)
    depth = _depth(space, semi_axes, rng.uniform(1.5, 4))
    return _filled(
        space, depth + rng.choice([0, 0.1, 0.25]) * semi_axes.mean() * waves / waves.std(), thickness
    )


def perforated_start(space: DesignSpace, rng: np.random.Generator, thickness: float) -> RealArray:
    """A larger ellipse or ellipsoid with round holes along y, which grow until the target volume is left.

    A sharp surface can move but cannot open a hole, and silicon's best shapes are lobes joined by bars.
    """
    thickness = space.bounded_thickness(thickness)
    mean = 0.58 * _side(space, thickness) / rng.uniform(0.55, 0.8) ** (1 / len(space.axes))
    along = min(mean * rng.uniform(1, 1.7), space.half_extent[2])
    semi_axes = np.array([mean**2 / along, mean, along])[list(space.axes)]
    pitch = space.goal.min_feature * rng.uniform(3.5, 6)
    holes: list[RealArray] = []
    for centre in rng.uniform(-0.2, 0.9, (40, 2)) * semi_axes[[0, -1]]:
        # A hole lies on a mirror plane, or clear of its own image.
        centre = np.where(centre < 0.3 * pitch, 0, np.maximum(centre, pitch / 2))
        if centre.any() and all(np.linalg.norm(centre - other) > pitch for other in holes):
            holes.append(centre)
    x, *_, z = space.coordinates(space.pixels)
    clearance = np.full(space.region.shape, 2 * pitch)
    for centre in holes[: rng.integers(1, 6)]:
        clearance = np.minimum(clearance, np.hypot(x - centre[0], z - centre[1]))
    return _filled(space, np.minimum(clearance - 0.35 * pitch, 2 * _depth(space, semi_axes, 2)), thickness)


def ellipsoid_start(space: DesignSpace, rng: np.random.Generator, thickness: float) -> RealArray:
    """The paper's start: an ellipsoid of half the target volume, in Gaussian noise."""
    thickness = space.bounded_thickness(thickness)
    if space.goal.extruded:
        across = math.sqrt(2 * space.volume / (1.5 * math.pi * thickness))
    else:
        across = math.cbrt(3 * space.volume / (1.5 * math.pi))
    core = _density(space, Ellipsoid((across, across, 1.5 * across)), 1.0)
    return space.variables(np.maximum(core, 0.2 + 0.2 * rng.normal(size=core.shape)), thickness)


def rod_start(space: DesignSpace, rng: np.random.Generator) -> RealArray:
    """A bar along the beams through the whole region, wider along the polarisation than it is thick.

    It has the least inertia about z, and still turns the light's polarisation as a wave plate does.
    """
    length = 0.95 * space.goal.diameter
    thickness = math.sqrt(space.volume / length / rng.uniform(1.15, 1.5))
    if space.goal.extruded:
        thickness = space.bounded_thickness(thickness)
    return shape_start(space, Box((space.volume / length / thickness, thickness, length)))


def shape_start(space: DesignSpace, shape: Shape) -> RealArray:
    """The positive octant of `shape`, or of its section at y = 0, scaled to the target volume."""
    if not space.goal.extruded:
        return space.variables(_density(space, shape, math.cbrt(space.volume / shape.volume)), 0)
    x, y, z = shape.half_extent
    thickness = space.bounded_thickness(2 * y)
    section = Grid((x / 200, y / 200, z / 200), (200, 1, 200))
    area = max(4 * x * z * shape.coverage(section).mean(), shape.volume / (2 * y) / 100)
    return space.variables(_density(space, shape, math.sqrt(space.volume / thickness / area)), thickness)


def _side(space: DesignSpace, thickness: float) -> float:
    """Of the square or the cube that has the target volume, in m."""
    return math.sqrt(space.volume / thickness) if space.goal.extruded else math.cbrt(space.volume)


def _depth(space: DesignSpace, semi_axes: RealArray, exponent: float) -> RealArray:
    """Roughly how far each pixel lies inside a superellipsoid, in m."""
    pairs = zip(space.coordinates(space.pixels), semi_axes, strict=True)
    return semi_axes.mean() * (1 - sum((r / semi) ** exponent for r, semi in pairs) ** (1 / exponent))


def _filled(space: DesignSpace, depth: RealArray, thickness: float) -> RealArray:
    """The variables of the deepest pixels, as many as make the target volume."""
    pixel = space.pixels.spacing[0]
    ranked = np.sort(depth[space.region > 0.5])[::-1]
    surface = ranked[min(round((_side(space, thickness) / (2 * pixel)) ** len(space.axes)), len(ranked) - 1)]
    return space.variables(0.5 + (depth - surface) / pixel, thickness)


def _density(space: DesignSpace, shape: Shape, scale: float) -> RealArray:
    step, (nx, ny, nz) = space.pixels.spacing[0] / scale, space.pixels.half_shape
    if space.goal.extruded:
        return shape.coverage(Grid((step, shape.half_extent[1] / 200, step), (nx, 1, nz)))[:, 0]
    return shape.coverage(Grid((step, step, step), (nx, ny, nz)))
