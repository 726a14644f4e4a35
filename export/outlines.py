"""Polygons on a layout's database grid. Coordinates here are in nm."""

import numpy as np
import shapely

from levitate.arrays import RealArray
from levitate.errors import InputError

NANOMETRE = 1e-9
# Rounding turns edges shorter than this into spikes, which a rule check would flag.
_SHORTEST_EDGE = 4.0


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
    """The polygon, in whole nm from the array's centre, of one body's `contours`.

    Holes of a few nm, which the grid cannot draw, are closed.
    """
    rings = sorted(rings, key=signed_area, reverse=True)
    centre = (np.array(shape) - 1) / 2

    def rounded(ring: RealArray) -> RealArray:
        return whole((ring - centre) * spacing)

    def evened(ring: RealArray) -> RealArray:
        return whole(_merged((ring - centre) * spacing, min(_SHORTEST_EDGE, spacing.min() / 4)))

    def kept_apart(ring: RealArray) -> RealArray:
        # Crossings that stay strictly between their samples cannot make the outline touch itself.
        between = np.clip(rounded(ring), rounded(np.floor(ring)) + 1, rounded(np.ceil(ring)) - 1)
        return np.where(ring == np.floor(ring), rounded(ring), between)

    for place in (evened, kept_apart):
        shell, *holes = (corners(place(ring)) for ring in rings)
        if len(shell) >= 3:
            polygon = shapely.Polygon(shell, [hole for hole in holes if len(hole) >= 3])
            if polygon.is_valid and polygon.boundary.is_simple:
                return polygon
    raise InputError(
        "the outline has features too fine for a layout's 1 nm grid: "
        f"the voxel size is {spacing.min():g} nm; check its unit, or resample the density to 3 nm or more"
    )


def _merged(ring: RealArray, shortest: float) -> RealArray:
    """The ring with each run of vertices less than `shortest` apart replaced by its mean."""
    starts = np.round(np.linalg.norm(ring - np.roll(ring, 1, axis=0), axis=1), 5) >= shortest
    runs = np.cumsum(starts) % max(starts.sum(), 1)
    return np.column_stack([np.bincount(runs, along) for along in ring.T]) / np.bincount(runs)[:, None]


def whole(coordinates: RealArray) -> RealArray:
    """Round to whole numbers, such that mirror images that differ by rounding error stay mirror images."""
    return np.round(np.round(coordinates, 5)) + 0.0


def corners(ring: RealArray) -> RealArray:
    """The ring without repeated vertices and those in the middle of a straight edge."""
    ring = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    before, after = ring - np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0) - ring
    turn = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
    return ring[np.abs(turn) > 1e-12 * (before * after).sum(axis=1)]
