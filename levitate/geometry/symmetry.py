"""When a shape that came from a file counts as centred and as mirror-symmetric."""

import numpy as np

from levitate.arrays import RealArray

# The share of its volume by which a solid may differ from its mirror image. For a sphere of 1 µm this
# is a mean shift of the surface by 0.03 nm: above the rounding in files, far below the solver's error.
MIRROR_TOLERANCE = 2e-4


def centring_shift(centre: RealArray, size: float) -> RealArray:
    """Minus `centre`, but zero where that is rounding error, so that an exact symmetry stays exact."""
    return np.where(np.abs(centre) > 1e-10 * size, -centre, 0.0)


def clean_shares(shares: RealArray) -> RealArray:
    """Make cells that a running sum left within rounding error of empty or full exactly so, in place."""
    shares[shares < 1e-10] = 0.0
    shares[shares > 1 - 1e-10] = 1.0
    return shares
