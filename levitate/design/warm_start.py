"""What one step's solves hand to the next. It is part of a search's state, as it steers the rounding."""

from dataclasses import dataclass, field
from types import ModuleType

import numpy as np

from levitate.arrays import RealArray
from levitate.geometry.grid import Grid
from levitate.solvers.grid_system import Channel


@dataclass
class WarmStart:
    """The last fields, as first guesses, and how much each of the seven rows mattered to the objective."""

    grid: Grid | None = None
    forward: dict[Channel, RealArray] = field(default_factory=dict)
    adjoint: dict[Channel, RealArray] = field(default_factory=dict)
    importance: RealArray = field(default_factory=lambda: np.ones(7))

    def move_to(self, grid: Grid, xp: ModuleType) -> None:
        """Carry the fields to another octant, by the nearest cell, and from a checkpoint to the device."""
        old, self.grid = self.grid or grid, grid
        nearest = (
            np.minimum((grid.centres(axis) / old.spacing[axis]).astype(int), old.shape[axis] - 1)
            for axis in range(3)
        )
        cells = xp.asarray(np.ravel_multi_index(np.ix_(*nearest), old.shape).ravel())
        self.forward, self.adjoint = (
            {key: xp.asarray(one).take(cells, axis=2) for key, one in fields.items()}
            for fields in (self.forward, self.adjoint)
        )
