"""Edge bias of an outline, and what any bias may do to a part before it counts as destroyed."""

import math
from collections.abc import Sequence
from numbers import Real

import shapely

from levitate.errors import ComputationError, InputError

# Pieces below this share of the whole are crumbs that the etch washes away.
_CRUMB = 1e-3
# Corners sharper than 60° are cut off at twice the bias, instead of growing into spikes.
_MITRE_LIMIT = 2.0


def moved_walls(base: shapely.Geometry, bias: float) -> shapely.Geometry:
    """`base` with each edge moved outwards by `bias` and its corners kept sharp. Both are in m."""
    require_bias(bias, math.dist(base.bounds[:2], base.bounds[2:]))
    if bias == 0:
        return base
    parts = shapely.get_parts(base.buffer(bias, join_style="mitre", mitre_limit=_MITRE_LIMIT))
    kept = survivors(shapely.area(parts).tolist(), shapely.get_num_geometries(base), bias)
    return parts[kept[0]] if len(kept) == 1 else shapely.MultiPolygon(list(parts[kept]))


def require_bias(bias: float, size: float) -> None:
    """Refuse anything but a length below the particle's `size`; a larger one has the wrong unit."""
    if isinstance(bias, bool) or not isinstance(bias, Real) or not math.isfinite(bias):
        raise InputError(f"bias must be a finite length in m, not {bias!r}")
    if abs(float(bias)) >= size:
        raise InputError(f"a bias of {bias * 1e9:g} nm is larger than the particle; check its unit")


def survivors(sizes: Sequence[float], pieces_before: int, bias: float) -> list[int]:
    """Which of the pieces with these `sizes` stay. Raises if the part has vanished or fallen apart."""
    least = _CRUMB * sum(sizes) if len(sizes) > pieces_before else 0.0
    kept = [piece for piece, size in enumerate(sizes) if size > least]
    if not kept:
        raise ComputationError(f"a bias of {bias * 1e9:g} nm leaves nothing of the particle")
    if len(kept) > pieces_before:
        raise ComputationError(f"a bias of {bias * 1e9:g} nm breaks the particle into {len(kept)} pieces")
    return kept
