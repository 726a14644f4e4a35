"""Widths and gaps, measured with balls (discs, in a prism's plane) that touch two facing walls.

Take the largest empty ball, of radius r, that touches a wall at p. If it touches another wall that is
within 40° of parallel, it measures 2r. A right-angled corner or a rounded tip holds no such ball.

In a round or triangular opening only the very middle ball is held like that, and facets may stop a ball
just short of it. So a ball also counts if a wall is within e ≤ r (1 − cos 40°) of its far side, as seen
from p or from between its two contacts, and then measures 2r + e.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levitate.arrays import RealArray, Vector
from levitate.export.distances import Surface, boundary_triangles
from levitate.geometry.mesh import Mesh
from levitate.geometry.prism import Prism
from levitate.geometry.surfaces import area_vectors, edge_keys

_OPENING = math.radians(40)
_MAX_SAMPLES = 40_000


@dataclass(frozen=True)
class Feature:
    """A width or a gap: its `size`, and the `position` of its middle along the trap's axes, in m."""

    size: float
    position: Vector


class _Balls(NamedTuple):
    """`size` is infinite for a ball that does not count. `chord` is midway between its two contacts."""

    centre: RealArray
    radius: RealArray
    chord: RealArray
    size: RealArray

    def picked(self, rows: RealArray) -> "_Balls":
        return _Balls(*(column[rows] for column in self))


_Score = Callable[[_Balls], RealArray]


class Gauge:
    """Measures one shape. The search starts from seeded samples, so it gives the same answer each time."""

    def __init__(self, shape: Prism | Mesh) -> None:
        self._reach, self._flat = shape.radius, isinstance(shape, Prism)
        if isinstance(shape, Prism):
            # Seen from the plane y = 0, an upright triangle on each edge is as near as the edge itself.
            a, b = (np.insert(ends, 1, 0.0, axis=1) for ends in shape.edges)
            triangles = np.stack([b, a, a + np.array([0, shape.radius / 1000, 0])], axis=1)
            tips, axes = _polygon_tips(a, b)
        else:
            triangles = boundary_triangles(shape)
            tips, axes = _mesh_tips(shape)
        self._surface = Surface(triangles)
        # Mirror images hold nothing new.
        self._triangles = triangles[(triangles.max(axis=1) >= 0)[:, np.array(shape.mirrors)].all(axis=1)]
        own = (tips >= -1e-3 * shape.radius)[:, np.array(shape.mirrors)].all(axis=1)
        self._tips, self._axes = tips[own], axes[own] / np.linalg.norm(axes[own], axis=1, keepdims=True)
        vectors = area_vectors(self._triangles)
        self._areas = np.linalg.norm(vectors, axis=1)
        self._normals = vectors / self._areas[:, None]
        self._random = np.random.default_rng(0)

    def width(self) -> Feature:
        """The smallest width; for a shape with no facing walls, the diameter of its largest ball."""
        narrowest = self._narrowest(-1)
        if narrowest is not None:
            return narrowest
        largest = self._refined(self._sampled(-1, self._reach, 500), lambda balls: -balls.radius)
        return _feature(2 * largest.radius[0], largest.centre[0])

    def gap(self) -> Feature | None:
        """The smallest gap, or None if no two walls face each other across a void."""
        return self._narrowest(+1)

    def width_near(self, point: RealArray, within: float) -> Feature | None:
        """The smallest width `within` this distance of `point`, which has no negative mirrored coordinate."""

        def size(balls: _Balls) -> RealArray:
            return np.where(np.linalg.norm(balls.centre - point, axis=1) <= within, balls.size, np.inf)

        apart = np.maximum(self._triangles.min(axis=1) - point, point - self._triangles.max(axis=1))
        faces = np.flatnonzero((apart <= 2 * within).all(axis=1))
        if len(faces) == 0:
            return None
        feet, normals = self._starts(self._spread(faces, _MAX_SAMPLES), np.arange(len(self._tips)))
        near = np.flatnonzero(np.linalg.norm(feet - point, axis=1) <= 2 * within)
        near = self._random.permutation(near)[:2000]
        best = self._refined(self._grown(feet[near], -normals[near], 1.5 * within), size)
        return _feature(best.size[0], best.centre[0]) if len(best.size) else None

    def _narrowest(self, side: int) -> Feature | None:
        """Search inside (−1) or outside (+1) with ever larger balls, as large ones are slow to test."""
        best: Feature | None = None
        for level in range(6):
            cap = self._reach * 2.0 ** (level - 5)
            # Past twice the best radius, even a ball that meets a neck askew has had room.
            if best is not None and cap / 2 > best.size:
                break
            count = _MAX_SAMPLES >> (level + 2 if self._flat else 2 * level)
            found = self._refined(self._sampled(side, cap, max(count, 150)), lambda balls: balls.size)
            if len(found.size) and (best is None or found.size[0] < best.size):
                best = _feature(found.size[0], found.centre[0])
        return best

    def _sampled(self, side: int, cap: float, count: int) -> _Balls:
        tips = self._random.permutation(len(self._tips))[:count]
        feet, normals = self._starts(self._spread(np.arange(len(self._areas)), count), tips)
        return self._grown(feet, side * normals, cap)

    def _spread(self, faces: RealArray, count: int) -> RealArray:
        """`count` draws from `faces`: half by area, for large faces, and half by face, for fine detail."""
        shares, totals = np.linspace(0, 1, count // 2, endpoint=False), np.cumsum(self._areas[faces])
        return faces[np.r_[np.searchsorted(totals, shares * totals[-1]), (shares * len(faces)).astype(int)]]

    def _starts(self, faces: RealArray, tips: RealArray) -> tuple[RealArray, RealArray]:
        """A random point on each of `faces`, then the `tips`, and the outward directions of all."""
        corners = self._triangles[faces, : 2 if self._flat else 3]
        weights = self._random.dirichlet(np.ones(corners.shape[1]), len(faces))
        feet = np.r_[np.einsum("fc,fca->fa", weights, corners), self._tips[tips]]
        return feet, np.r_[self._normals[faces], self._axes[tips]]

    def _grown(self, feet: RealArray, normals: RealArray, cap: float) -> _Balls:
        """The balls on `feet`, and what they become on sliding into a neck."""
        rounds = [self._tangent(feet, normals, cap)]
        for _ in range(2):
            rounds.append(self._through(rounds[-1].chord[rounds[-1].radius < cap], cap))
        return _Balls(*(np.concatenate(column) for column in zip(*rounds, strict=True)))

    def _through(self, points: RealArray, cap: RealArray | float) -> _Balls:
        """The balls that hold `points` and touch the wall nearest to each."""
        distances, feet = self._surface.nearest(points)
        clear = distances > 1e-9 * self._reach
        normals = (points - feet)[clear] / distances[clear, None]
        return self._tangent(feet[clear], normals, np.broadcast_to(cap, len(points))[clear])

    def _tangent(self, feet: RealArray, normals: RealArray, cap: RealArray | float) -> _Balls:
        """Shrink each ball from radius `cap`, through the nearest point inside it, until it is empty."""
        radius, contacts = np.full(len(feet), cap), feet.copy()
        busy = np.arange(len(feet))
        for _ in range(30):
            limit = radius[busy] * (1 - 1e-4)
            distances, points = self._surface.nearest(feet[busy] + normals[busy] * radius[busy, None], limit)
            busy, points = busy[distances < limit], points[distances < limit]
            if len(busy) == 0:
                break
            chords, contacts[busy] = points - feet[busy], points
            depths = np.maximum((chords * normals[busy]).sum(axis=1), 1e-12 * self._reach)
            radius[busy] = np.minimum(np.square(chords).sum(axis=1) / (2 * depths), radius[busy])
        radius[busy] = 0
        centres, chords = feet + normals * radius[:, None], (feet + contacts) / 2
        beyond = slack = radius * (1 - math.cos(_OPENING))
        for away in (normals, centres - chords):
            scale = radius / np.maximum(np.linalg.norm(away, axis=1), 1e-12 * self._reach)
            beyond = self._surface.nearest(centres + away * scale[:, None], beyond)[0]
        size = np.where(beyond < slack, 2 * radius + beyond, np.inf)
        facing = np.linalg.norm(centres - chords, axis=1) <= radius * math.sin(_OPENING / 2)
        size[facing] = 2 * radius[facing]
        # A ball is empty only to a tolerance, so a point just under its skin may be across the wall.
        balls = _Balls(centres, radius, chords + 1e-3 * (centres - chords), size)
        return balls.picked(radius > 1e-7 * self._reach)

    def _refined(self, balls: _Balls, score: _Score) -> _Balls:
        """The balls of lowest score, best first, after moving them about at random to lower it."""
        stalled, record = 0, math.inf
        for _ in range(60):
            scores = score(balls)
            order = np.argsort(scores)[: min(np.isfinite(scores).sum(), 2000)]
            # One ball for each neighbourhood, so that a single place does not crowd out the rest.
            places = np.floor(balls.centre[order] / (self._reach / 16))
            balls = balls.picked(order[np.sort(np.unique(places, axis=0, return_index=True)[1])[:8]])
            if len(order) == 0:
                break
            stalled = stalled + 1 if scores[order[0]] > record - 1e-5 * self._reach else 0
            record = scores[order[0]]
            if stalled == 3:
                break
            tries = balls.picked(np.arange(len(balls.size)).repeat(12))
            moves = self._random.normal(size=tries.centre.shape) * (1, not self._flat, 1)
            lengths = tries.radius * 10 ** self._random.uniform(-1.5, -0.02, len(moves))
            points = tries.centre + moves * (lengths / np.linalg.norm(moves, axis=1))[:, None]
            moved = self._through(np.r_[points, balls.chord], 2 * np.r_[tries.radius, balls.radius])
            balls = _Balls(*(np.concatenate(pair) for pair in zip(balls, moved, strict=True)))
        return balls.picked(np.argsort(score(balls)))


def _polygon_tips(starts: RealArray, ends: RealArray) -> tuple[RealArray, RealArray]:
    """Each corner and its outward direction. No ball on an edge starts off the tip of a sharp one."""
    normals = np.cross((0, 1, 0), ends - starts)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    leaving, arriving = np.lexsort(starts.T), np.lexsort(ends.T)
    axes = normals[leaving] + normals[arriving]
    return starts[leaving][axes.any(axis=1)], axes[axes.any(axis=1)]


def _mesh_tips(mesh: Mesh) -> tuple[RealArray, RealArray]:
    """The sharp vertices and the middles of sharp edges, each with its outward direction."""
    triangles = mesh.triangles
    vectors = area_vectors(triangles).repeat(3, axis=0)
    areas = np.linalg.norm(vectors, axis=1) + 1e-100
    middles = (triangles + np.roll(triangles, -1, axis=1)) / 2
    edges = np.unique(edge_keys(mesh.faces)[0], return_inverse=True)[1]
    tips, axes = [], []
    for places, owners, weights in ((triangles, mesh.faces.ravel(), areas), (middles, edges, areas**0)):
        sums = np.column_stack([np.bincount(owners, along * weights / areas) for along in vectors.T])
        agreement = np.linalg.norm(sums, axis=1) / np.bincount(owners, weights)
        sharp, first = (agreement > 1e-6) & (agreement < 0.9), np.unique(owners, return_index=True)[1]
        tips.append(places.reshape(-1, 3)[first[sharp]])
        axes.append(sums[sharp])
    return np.concatenate(tips), np.concatenate(axes)


def _feature(size: float, centre: RealArray) -> Feature:
    x, y, z = centre.tolist()
    return Feature(float(size), (x, y, z))
