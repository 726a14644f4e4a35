"""Polygons on a layout's database grid. Coordinates here are in nm."""

import numpy as np
import shapely

from levitate.arrays import RealArray
from levitate.errors import InputError

NANOMETRE = 1e-9


def contours(level: RealArray) -> list[RealArray]:
    """The closed curves around `level` > 0, in samples from the first; anticlockwise around solid.

    Solid samples that meet only at a corner stay apart. The solid must not reach the array's border.
    """
    from skimage.measure import find_contours

    # A sample at exactly zero would merge the crossings on either side of it.
    least = 1e-9 * np.abs(level).max()
    level = np.where(level > 0, np.maximum(level, least), np.minimum(level, -least))
    return [c[:-1] for c in find_contours(level, 0.0, fully_connected="low", positive_orientation="high")]


def signed_area(ring: RealArray) -> float:
    """Positive if the ring runs anticlockwise."""
    x, y = ring.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def polygon_on_grid(rings: list[RealArray], shape: tuple[int, ...], spacing: RealArray) -> shapely.Polygon:
    """The polygon, in whole nm from the array's centre, of one body's `contours`."""
    rings = sorted(rings, key=signed_area, reverse=True)
    centre = (np.array(shape) - 1) / 2

    def rounded(ring: RealArray) -> RealArray:
        return whole((ring - centre) * spacing)

    def kept_apart(ring: RealArray) -> RealArray:
        # Crossings that stay strictly between their samples cannot make the outline touch itself.
        between = np.clip(rounded(ring), rounded(np.floor(ring)) + 1, rounded(np.ceil(ring)) - 1)
        return np.where(ring == np.floor(ring), rounded(ring), between)

    for place in (rounded, kept_apart):
        shell, *holes = (corners(place(ring)) for ring in rings)
        if all(len(ring) >= 3 for ring in (shell, *holes)):
            polygon = shapely.Polygon(shell, holes)
            if polygon.is_valid and polygon.boundary.is_simple:
                return polygon
    raise InputError(
        "the outline has features too fine for a layout's 1 nm grid: "
        f"the voxel size is {spacing.min():g} nm; check its unit, or resample the density to 3 nm or more"
    )


def whole(coordinates: RealArray) -> RealArray:
    """Round to whole numbers, such that mirror images that differ by rounding error stay mirror images."""
    return np.round(np.round(coordinates, 5)) + 0.0


def corners(ring: RealArray) -> RealArray:
    """The ring without repeated vertices and those in the middle of a straight edge."""
    ring = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    before, after = ring - np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0) - ring
    turn = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
    return ring[np.abs(turn) > 1e-12 * (before * after).sum(axis=1)]
