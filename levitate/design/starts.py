"""Where the optimiser starts: grey noise, simple solid shapes, the paper's ellipsoid or a user's shape."""

import math

import numpy as np
from scipy import ndimage

from levitate.arrays import RealArray
from levitate.design.space import DesignSpace
from levitate.geometry.grid import Grid
from levitate.geometry.shapes import Ellipsoid, Shape


def grey_start(space: DesignSpace, rng: np.random.Generator, thickness: float) -> RealArray:
    """Noise over the whole region, denser at the centre, from which any topology can grow."""
    distance = space.distance() / space.half_extent[0]
    density = 0.2 + 0.35 * np.exp(-((distance / 0.65) ** 2)) + 0.2 * rng.normal(size=space.region.shape)
    return space.variables(density, thickness)


def solid_start(space: DesignSpace, rng: np.random.Generator, thickness: float) -> RealArray:
    """A random superellipse or superellipsoid of the target volume, often with a wavy outline."""
    thickness = space.bounded_thickness(thickness)
    dimensions = len(space.axes)
    stretch = rng.uniform(-0.75, 0.75, dimensions)
    exponent = rng.uniform(1.5, 4)
    size = space.volume / thickness if space.goal.extruded else space.volume
    semi_axes = size ** (1 / dimensions) * 0.58 * np.exp(stretch - stretch.mean())
    terms = (
        (r / semi) ** exponent for r, semi in zip(space.coordinates(space.pixels), semi_axes, strict=True)
    )
    waves = ndimage.gaussian_filter(rng.normal(size=space.region.shape), 3)
    radius = sum(terms) ** (1 / exponent) + rng.choice([0, 0.1, 0.25]) * waves / waves.std()

    pixels = size / (2 * space.pixels.spacing[0]) ** dimensions
    ranked = np.sort(radius[space.region > 0.5])
    surface = ranked[min(round(pixels), len(ranked) - 1)]
    return space.variables(0.5 + (surface - radius) * semi_axes.mean() / space.pixels.spacing[0], thickness)


def ellipsoid_start(space: DesignSpace, rng: np.random.Generator, thickness: float) -> RealArray:
    """The paper's start: an ellipsoid of half the target volume, in Gaussian noise."""
    thickness = space.bounded_thickness(thickness)
    if space.goal.extruded:
        across = math.sqrt(2 * space.volume / (1.5 * math.pi * thickness))
    else:
        across = math.cbrt(3 * space.volume / (1.5 * math.pi))
    core = _density(space, Ellipsoid((across, across, 1.5 * across)), 1.0)
    return space.variables(np.maximum(core, 0.2 + 0.2 * rng.normal(size=core.shape)), thickness)


def shape_start(space: DesignSpace, shape: Shape) -> RealArray:
    """The positive octant of `shape`, or of its section at y = 0, scaled to the target volume."""
    if not space.goal.extruded:
        return space.variables(_density(space, shape, math.cbrt(space.volume / shape.volume)), 0)
    x, y, z = shape.half_extent
    thickness = space.bounded_thickness(2 * y)
    section = Grid((x / 200, y / 200, z / 200), (200, 1, 200))
    area = max(4 * x * z * shape.coverage(section).mean(), shape.volume / (2 * y) / 100)
    return space.variables(_density(space, shape, math.sqrt(space.volume / thickness / area)), thickness)


def _density(space: DesignSpace, shape: Shape, scale: float) -> RealArray:
    step, (nx, ny, nz) = space.pixels.spacing[0] / scale, space.pixels.half_shape
    if space.goal.extruded:
        return shape.coverage(Grid((step, shape.half_extent[1] / 200, step), (nx, 1, nz)))[:, 0]
    return shape.coverage(Grid((step, step, step), (nx, ny, nz)))
