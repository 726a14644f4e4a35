"""The particle's surface for the page: for its 3D view, and as outlines on sections."""

import base64
from typing import Any

import numpy as np

from levitate.arrays import RealArray
from levitate.export.tessellation import tessellated
from levitate.geometry.shapes import Shape
from levitate.optics.pose import Pose

_MOST_FACES = 20_000
_LARGEST_INTEGER = 32_767


class Model:
    """Triangles about the centre of mass, in m along the trap's axes, thinned to what a screen can show."""

    def __init__(self, shape: Shape, pose: Pose) -> None:
        mesh, self._radius = tessellated(shape), shape.radius
        vertices, self._faces = _thinned(mesh.vertices / shape.radius, mesh.faces)
        self._vertices = vertices @ pose.matrix.T

    def packed(self) -> dict[str, Any]:
        """What viewer.js reads: little-endian arrays in base64, with the radius as the largest integer."""
        vertices = np.round(np.clip(self._vertices, -1, 1) * _LARGEST_INTEGER).astype("<i2")
        return {
            "vertices": base64.b64encode(vertices.tobytes()).decode(),
            "faces": base64.b64encode(self._faces.astype("<u4").tobytes()).decode(),
        }

    def outline(self, normal: int) -> RealArray:
        """The cut by the central plane across the axis `normal`: pairs of points (m), parted by NaN."""
        a = self._vertices[self._faces]
        # Slightly off the centre, where a symmetric mesh has its vertices.
        a[:, :, normal] -= 1.1e-4
        b = np.roll(a, -1, axis=1)
        crossing = (a[:, :, normal] > 0) != (b[:, :, normal] > 0)
        a, b = a[crossing], b[crossing]
        points = np.delete(a + (b - a) * (a / (a - b + 1e-30))[:, normal, None], normal, axis=1)
        return self._radius * np.pad(
            points.reshape(-1, 2, 2), [(0, 0), (0, 1), (0, 0)], constant_values=np.nan
        ).reshape(-1, 2)


def _thinned(vertices: RealArray, faces: RealArray) -> tuple[RealArray, RealArray]:
    if len(faces) <= _MOST_FACES:
        return vertices, faces
    import manifold3d

    solid = manifold3d.Manifold(manifold3d.Mesh(vertices.astype(np.float32), faces.astype(np.uint32)))
    thin = solid.simplify(0.002).to_mesh()
    # A surface that touches itself may be refused, and is then shown as it is.
    return (
        (np.array(thin.vert_properties[:, :3], float), np.array(thin.tri_verts))
        if len(thin.tri_verts)
        else (vertices, faces)
    )
