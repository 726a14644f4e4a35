"""The default solver: (1 − k²G χ) E = E_in on the particle's box alone, by a Krylov method."""

import math
from contextlib import suppress
from types import ModuleType

import numpy as np

from levitate.arrays import RealArray
from levitate.errors import ComputationError
from levitate.geometry.grid import Grid
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.parity import Sector
from levitate.solvers.cocr import cocr
from levitate.solvers.convolution import Convolution
from levitate.solvers.devices import array_module
from levitate.solvers.green import green_spectrum, padded_frequencies, padded_shape
from levitate.solvers.grid_solver import GridSolver
from levitate.solvers.grid_system import FieldSolver, GridSystem
from levitate.solvers.threads import thread_count

_MAX_PRODUCTS = 5000
# Above this |χ| rounding costs single precision so many extra steps that it saves no time.
_WEAK = 3.0


class KrylovSolver(GridSolver):
    """The volume-integral solver, for any shape. Its settings are those of `GridSolver`."""

    def _build(self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type) -> GridSystem:
        return VolumeIntegral(grid, wavenumber, basis, dtype, array_module(self.device))

    def _bytes_needed(self, grid: Grid, wavenumber: float, word: int) -> float:
        # χ in double precision and in the solver's, ten fields a thread, and the Green tensor,
        # of which double precision may keep a single-precision copy.
        per_cell = 100 + word * (12 + 60 * min(2 * thread_count() - 1, 7))
        return per_cell * math.prod(grid.shape) + 12 * (word + 4 * (word > 4)) * math.prod(padded_shape(grid))


class VolumeIntegral(GridSystem):
    """The volume integral equation on one grid."""

    def __init__(
        self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type, xp: ModuleType = np
    ) -> None:
        super().__init__(grid, wavenumber, basis, dtype, xp)
        self._frequencies = padded_frequencies(grid)
        self._spectrum = xp.asarray(green_spectrum(grid, wavenumber, dtype))

    def field_solver(self, chi: RealArray, tolerance: float) -> FieldSolver:
        # The field matters only where there is material, and wholly so in any cell that is a tenth full.
        strength = abs(chi[:3]).sum(axis=(0, 1))
        weights = self.xp.minimum(10 * strength / max(float(strength.max()), 1e-30), 1)

        rough = None
        if self.dtype is np.float64 and float(strength.max()) < 3 * _WEAK:
            rough = [array.astype(np.float32) for array in (self._spectrum, chi, weights)]

        def solve(
            sector: Sector, incident: RealArray, guess: RealArray | None
        ) -> tuple[RealArray, int, RealArray]:
            spent = 0
            if rough and guess is None:
                # Mixed precision: single does what it can, and double checks the residual and goes on.
                green = Convolution(self.grid, self._frequencies, rough[0], sector)
                source, goal = incident.astype(np.float32), max(0.98 * tolerance, 5e-6)
                with suppress(ComputationError):
                    guess, spent, _ = cocr(green, rough[1], rough[2], source, None, goal, _MAX_PRODUCTS)
                    guess = guess.astype(np.float64)
            green = Convolution(self.grid, self._frequencies, self._spectrum, sector)
            field, products, residual = cocr(green, chi, weights, incident, guess, tolerance, _MAX_PRODUCTS)
            return field, spent + products, residual

        return solve
