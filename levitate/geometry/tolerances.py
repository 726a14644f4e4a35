"""How far rounding may take a prism or a mesh from being centred, symmetric, empty or full."""

import numpy as np

from levitate.arrays import RealArray, Vector
from levitate.geometry.grid import Grid

# The share of its volume by which a solid may differ from its mirror image. For a sphere of 1 µm this
# is a mean shift of the surface by 0.03 nm: above the rounding in files, far below the solver's error.
MIRROR_TOLERANCE = 2e-4


def survey_grid(half_extent: Vector) -> Grid:
    """The whole grid of 96³ cells on which a solid is checked and compared with its mirror images."""
    x, y, z = half_extent
    return Grid((x / 48, y / 48, z / 48), (48, 48, 48), (False, False, False))


def centring_shift(centre: RealArray, size: float) -> RealArray:
    """Minus `centre`, but zero where that is rounding error, so that an exact symmetry stays exact."""
    return np.where(np.abs(centre) > 1e-10 * size, -centre, 0.0)


def clean_shares(shares: RealArray) -> RealArray:
    """Make cells that a running sum left within rounding error of empty or full exactly so, in place."""
    shares[shares < 1e-10] = 0.0
    shares[shares > 1 - 1e-10] = 1.0
    return shares
