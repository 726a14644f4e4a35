"""Triangles that tile a polygon, on its own vertices."""

import math

import numpy as np
import shapely

from levitate.arrays import RealArray


def triangulated(rings: list[RealArray]) -> RealArray:
    """The constrained Delaunay triangles [face, corner, axis] of open rings that have the solid on the left.

    GEOS drops vertices that line up with the corners of holes. Manifold keeps all of them, at the price
    of flat triangles, which the flips remove.
    """
    from manifold3d import triangulate

    points = np.concatenate(rings)
    scale = np.ptp(points, axis=0).max()
    faces = np.asarray(triangulate([ring / scale for ring in rings])).tolist()
    z = (points[:, 0] + 1j * points[:, 1]).tolist()
    # The corner opposite each directed side.
    apex = {(face[n - 2], face[n - 1]): face[n] for face in faces for n in range(3)}

    def angle(a: int, b: int) -> float:
        ratio = (z[b] - z[apex[a, b]]) * (z[a] - z[apex[a, b]]).conjugate()
        return math.atan2(abs(ratio.imag), ratio.real)

    pending = list(apex)
    while pending:
        a, b = pending.pop()
        if (a, b) in apex and (b, a) in apex and angle(a, b) + angle(b, a) > math.pi + 1e-9:
            c, d = apex[a, b], apex[b, a]
            if c != d and (c, d) not in apex and (d, c) not in apex:
                del apex[a, b], apex[b, a]
                apex |= {(a, d): c, (d, c): a, (c, a): d, (d, b): c, (b, c): d, (c, d): b}
                pending += [(a, d), (d, b), (b, c), (c, a)]
    return points[[(a, b, c) for (a, b), c in apex.items() if a < b and a < c]]


def rings_of(area: shapely.Geometry) -> list[RealArray]:
    """The outlines [vertex, axis] of a (multi)polygon, with the solid on the left and no closing vertex."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area)))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]
