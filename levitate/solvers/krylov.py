"""The default solver: the volume integral equation on the particle's box, by a Krylov method."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from levitate.arrays import ComplexArray, Vector
from levitate.errors import ComputationError, InputError, TooLargeError, require_choice, require_positive
from levitate.geometry.grid import Grid
from levitate.geometry.particle import Particle
from levitate.geometry.voxels import grid_for, voxelise
from levitate.optics.multipoles import MultipoleBasis
from levitate.solvers.green import padded_frequencies
from levitate.solvers.threads import blas, thread_count
from levitate.solvers.volume_integral import VolumeIntegral

PRECISIONS = {"single": np.float32, "double": np.float64}


@dataclass(frozen=True, kw_only=True)
class KrylovSolver:
    """The volume-integral solver, for any shape.

    Attributes:
        precision: "single" or "double". A solve that stalls in single precision is repeated in double.
        tolerance: relative residual of each solve; None is 1e-5 in single precision and 1e-8 in double.
        memory: the most that one grid may need, in bytes.
    """

    precision: str = "single"
    tolerance: float | None = None
    memory: float = 2e9
    exact: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_choice("precision", self.precision, PRECISIONS)
        require_positive("memory", self.memory, "bytes")
        if self.tolerance is not None:
            require_positive("tolerance", self.tolerance)
            if self.tolerance > 1e-4:
                raise InputError(
                    f"tolerance must be at most 1e-4, or error bars would not hold, not {self.tolerance:g}"
                )

    def scatter(
        self,
        particle: Particle,
        wavenumber: float,
        basis: MultipoleBasis,
        incident: ComplexArray,
        spacing: Vector,
    ) -> ComplexArray:
        """See `Solver.scatter`."""
        grid = grid_for(particle.shape, spacing)
        tolerance = self.tolerance or (1e-5 if self.precision == "single" else 1e-8)

        def solve(dtype: type) -> ComplexArray:
            require_memory(grid, dtype, self.memory)
            with blas().limit(limits=1):
                chi = voxelise(particle.shape, particle.material.permittivity, grid)
                return (
                    VolumeIntegral(grid, wavenumber, basis, dtype).solve(chi, incident, tolerance).scattered
                )

        if self.precision == "single":
            try:
                return solve(np.float32)
            except ComputationError:
                pass
        return solve(np.float64)


def require_memory(grid: Grid, dtype: type, memory: float) -> None:
    """Refuse a grid whose solve would need more than `memory` bytes."""
    cells = math.prod(grid.shape)
    word = np.dtype(dtype).itemsize
    # χ in double precision and in the solver's; nine fields a thread, with its transform's scratch.
    needed = cells * (100 + word * (12 + 60 * min(thread_count(), 7)))
    if needed <= memory:
        needed += 12 * word * math.prod(len(q) for q in padded_frequencies(grid))
    if needed > memory:
        size = " × ".join(str(2 * n) for n in grid.half_shape)
        raise TooLargeError(
            f"a grid of {size} voxels of {max(grid.spacing) * 1e9:.3g} nm needs {needed / 1e9:.3g} GB or more, "
            f"and the limit is {memory / 1e9:.3g} GB; raise the solver's memory or set a larger voxel"
        )
