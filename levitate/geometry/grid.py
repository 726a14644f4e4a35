"""Cell-centred grids."""

import math
from dataclasses import dataclass, replace

import numpy as np

from levitate.arrays import Flags, RealArray, Vector


@dataclass(frozen=True)
class Grid:
    """A box of cells with a cell corner at its centre.

    Attributes:
        spacing: cell size along x, y, z, in m.
        half_shape: number of cells from the centre to the box's face, along each axis.
        mirrors: along which axes the contents are mirror-symmetric. Arrays on the grid store only the
            positive half of such an axis, so three mirrors leave one octant.
        centre: in m. It is 0 along an axis with a mirror.
    """

    spacing: Vector
    half_shape: tuple[int, int, int]
    mirrors: Flags = (True, True, True)
    centre: Vector = (0.0, 0.0, 0.0)

    @classmethod
    def covering(cls, half_extent: Vector, spacing: Vector, mirrors: Flags, margin: int = 0) -> "Grid":
        """The smallest grid that holds |r| ≤ `half_extent` along each axis, plus `margin` cells."""
        nx, ny, nz = (
            max(1, math.ceil(extent / step - 1e-6)) + margin
            for extent, step in zip(half_extent, spacing, strict=True)
        )
        return cls(spacing, (nx, ny, nz), mirrors)

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of an array on this grid."""
        return tuple(n if mirror else 2 * n for n, mirror in zip(self.half_shape, self.mirrors, strict=True))

    @property
    def cell_volume(self) -> float:
        """In m³."""
        return math.prod(self.spacing)

    @property
    def copies(self) -> int:
        """How many cells of the whole box each stored cell stands for."""
        return 2 ** sum(self.mirrors)

    def edges(self, axis: int) -> RealArray:
        """Coordinates of the stored cells' faces along `axis`, in m."""
        n = self.half_shape[axis]
        return self.centre[axis] + np.arange(0 if self.mirrors[axis] else -n, n + 1) * self.spacing[axis]

    def centres(self, axis: int) -> RealArray:
        """Coordinates of the stored cells' centres along `axis`, in m."""
        return self.edges(axis)[:-1] + self.spacing[axis] / 2

    def subdivided(self, factor: int) -> "Grid":
        """The same box with each cell cut into `factor` parts along each axis."""
        (hx, hy, hz), (nx, ny, nz) = self.spacing, self.half_shape
        return replace(
            self,
            spacing=(hx / factor, hy / factor, hz / factor),
            half_shape=(nx * factor, ny * factor, nz * factor),
        )
