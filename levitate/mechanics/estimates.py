"""The limit and the error bar of any figure that was computed on each grid of a sequence.

`voxels` holds the size of each grid. It is empty for an exact solver, and then `values` has one entry.
"""

from collections.abc import Sequence

import numpy as np

from levitate.arrays import RealArray
from levitate.mechanics.observables import Observables
from levitate.mechanics.refinement import extrapolate, largest_of_kind

ROUNDING = 1e-8
# What the residual of a solve can leave, as a share of the terms that a figure is a sum of.
RESIDUAL = 3e-5
_NONE_FREE = np.zeros(6, bool)


def limit_of(voxels: Sequence[float], values: Sequence[RealArray] | RealArray) -> RealArray:
    """The values at zero voxel size, for arrays of any shape and type: the limit is linear in them."""
    if len(voxels) < 2:
        return np.asarray(values[-1])
    weights = [estimate(voxels, np.outer(unit, np.ones(6)))[0][0] for unit in np.eye(len(voxels))]
    return np.tensordot(weights, values, axes=1)


def estimate(
    voxels: Sequence[float], values: Sequence[RealArray] | RealArray
) -> tuple[RealArray, RealArray | None]:
    """The limit and the bar of values [grid, ..., 6], by the rule for stiffnesses. One grid has no bar.

    The first three of each six share a unit, and so do the last three.
    """
    rows = np.reshape(values, (len(values), -1, 6))
    shape = np.shape(values)[1:]
    if len(voxels) == 1:
        return rows[0].reshape(shape), None
    if not voxels:
        return rows[0].reshape(shape), ROUNDING * np.reshape([largest_of_kind(row) for row in rows[0]], shape)
    ones, limits, bars = np.ones(6), [], []
    for sequence in rows.transpose(1, 0, 2):
        observed = [Observables(ones, np.diag(row), ones, ones) for row in sequence]
        limit, errors = extrapolate(voxels, observed, _NONE_FREE)
        limits.append(np.diag(limit.stiffness))
        bars.append(errors.stiffness)
    return np.reshape(limits, shape), np.reshape(bars, shape)


def estimate_number(
    voxels: Sequence[float], values: Sequence[float] | RealArray
) -> tuple[float, float | None]:
    """`estimate` for one number on each grid."""
    limit, bar = estimate(voxels, np.outer(values, np.ones(6)))
    return float(limit[0]), None if bar is None else float(bar[0])
