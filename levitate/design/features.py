"""A penalty that keeps solid and gaps at least one smallest feature wide.

The field is a Gaussian blur of densities between 0 and 1, so it can cross ½ steeply only where it does not
have to cross back soon. Of all densities whose surfaces lie a width w apart, a plain wall has the steepest
field. Asking for that wall's slope all over the surface therefore rules out thinner walls, necks and gaps,
and sharp tips, with one local condition.
"""

import math
from functools import cache

import autograd.numpy as anp
from scipy.optimize import brentq
from scipy.special import ndtr

from levitate.arrays import RealArray
from levitate.design.projection import step_slope
from levitate.design.space import FILTER_WIDTH


def feature_penalty(level: RealArray, slope_squared: RealArray, cell: float) -> float:
    """∫ (1 − slope / least slope)² over the part of the surface that is too shallow.

    `level` is the field minus its value at the surface. Lengths are in units of the smallest feature.
    """
    least = _wall_slope()
    band = 1.5 * cell * least
    shortfall = anp.maximum(1 - anp.sqrt(slope_squared + 1e-6) / least, 0)
    return anp.sum(step_slope(level / band) * shortfall**2) * least / band * cell**level.ndim


@cache
def _wall_slope() -> float:
    """|∇field| at the surface of a wall of unit width."""
    surface = 0.5 / FILTER_WIDTH
    half = brentq(lambda a: ndtr(a - surface) + ndtr(a + surface) - 1.5, 0, 10)
    near, far = (math.exp(-(distance**2) / 2) for distance in (half - surface, half + surface))
    return (near - far) / (FILTER_WIDTH * math.sqrt(2 * math.pi))
