"""The default solver: (1 − k²G χ) E = E_in on the particle's box alone, by a Krylov method.

It solves the same equation for a local field E' = (1 + cχ) E, in which it reads

    E' − (k²G + c) χ' E' = E_in,        χ' = χ (1 + cχ)⁻¹.

The residual is unchanged, but full and partly filled cells differ less, which saves silicon a quarter of its
steps. Lorentz's local field has c = 1/3; ¼ did a little better.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from levitate.arrays import ComplexArray, RealArray
from levitate.errors import ComputationError
from levitate.geometry.grid import Grid
from levitate.geometry.tensors import PAIRS, ROWS
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.parity import Sector
from levitate.solvers.cocr import cocr
from levitate.solvers.convolution import Convolution
from levitate.solvers.devices import array_module, module_of
from levitate.solvers.frequencies import graded_count
from levitate.solvers.green import green_frequencies, green_spectrum
from levitate.solvers.grid_solver import GridSolver
from levitate.solvers.grid_system import FieldSolver, GridSystem, Solved
from levitate.solvers.kernels import apply_tensor, combine
from levitate.solvers.octants import from_planes
from levitate.solvers.radiation import Radiation
from levitate.solvers.threads import thread_count

_MAX_PRODUCTS = 5000
# c of the local field.
_SHIFT = 0.25
_CELLS_AT_ONCE = 20_000
# Above this |χ| rounding costs single precision so many extra steps that it saves no time.
_WEAK = 3.0
# Below this tolerance the Green tensor is applied exactly, at some twice the cost.
_GRADED_ERROR = 1e-6


class KrylovSolver(GridSolver):
    """The volume-integral solver, for any shape. Its settings are those of `GridSolver`."""

    def _build(self, grid: Grid, wavenumber: float, basis: MultipoleBasis, dtype: type) -> GridSystem:
        frequencies, xp = green_frequencies(grid, wavenumber, self._graded), array_module(self.device)
        green = Convolution(
            grid, frequencies, green_spectrum(grid, wavenumber, frequencies, dtype, _SHIFT), xp
        )
        return VolumeIntegral(Radiation(grid, wavenumber, basis, dtype, xp), green)

    def _bytes_needed(self, grid: Grid, wavenumber: float, word: int) -> float:
        # χ in several forms, ten fields a thread, and the Green tensor, of which double precision may keep
        # a single-precision copy.
        per_cell = 100 + word * (40 + 60 * min(2 * thread_count() - 1, 7))
        frequencies = math.prod(
            graded_count(n, wavenumber * h) if self._graded else 2 * n
            for n, h in zip(grid.half_shape, grid.spacing, strict=True)
        )
        return per_cell * math.prod(grid.shape) + 12 * (word + 4 * (word > 4)) * frequencies

    @property
    def _graded(self) -> bool:
        return self.residual >= _GRADED_ERROR


class VolumeIntegral(GridSystem):
    """The volume integral equation on one grid."""

    def __init__(self, radiation: Radiation, green: Convolution) -> None:
        super().__init__(radiation)
        self._green = green

    @cached_property
    def _rough_green(self) -> Convolution:
        return self._green.in_single_precision()

    def field_solver(self, chi: RealArray) -> FieldSolver:
        # The field matters only where there is material, and wholly so in any cell that is a tenth full.
        strength = abs(chi[:3]).sum(axis=(0, 1))
        weights = self.xp.minimum(10 * strength / max(float(strength.max()), 1e-30), 1)
        local = self.xp.zeros_like(chi)
        for first in range(0, chi.shape[2], _CELLS_AT_ONCE):
            cells = slice(first, first + _CELLS_AT_ONCE)
            _local_response(chi[:, :, cells], local[:, :, cells])
        rough = None
        if self.dtype is np.float64 and float(strength.max()) < 3 * _WEAK:
            rough = (self._rough_green, local.astype(np.float32), weights.astype(np.float32))

        def solve(sector: Sector, incident: RealArray, guess: RealArray | None, tolerance: float) -> Solved:
            spent = 0
            if guess is not None:
                guess = _shifted(guess, chi, _SHIFT)
            elif rough:
                # Mixed precision: single does what it can, and double checks the residual and goes on.
                green, source = rough[0].in_sector(sector), incident.astype(np.float32)
                with suppress(ComputationError):
                    goal = max(0.98 * tolerance, 5e-6)
                    guess, spent, _ = cocr(green, rough[1], rough[2], source, None, goal, _MAX_PRODUCTS)
                    guess = guess.astype(np.float64)
            green = self._green.in_sector(sector)
            field, products, residual = cocr(green, local, weights, incident, guess, tolerance, _MAX_PRODUCTS)
            return Solved(_shifted(field, local, -_SHIFT), spent + products, residual)

        return solve


def _local_response(chi: RealArray, local: RealArray) -> None:
    """local = χ (1 + cχ)⁻¹ = [1 − (1 + cχ)⁻¹] / c in each cell, by cofactors in double precision."""
    entries = from_planes(chi.astype(np.float64))
    matrix = [
        [_SHIFT * entries[entry] + (i == j) for j, entry in enumerate(row)] for i, row in enumerate(ROWS)
    ]

    def cofactor(i: int, j: int) -> ComplexArray:
        return matrix[i - 2][j - 2] * matrix[i - 1][j - 1] - matrix[i - 2][j - 1] * matrix[i - 1][j - 2]

    determinant = sum(matrix[0][j] * cofactor(0, j) for j in range(3))
    for entry, (i, j) in enumerate(PAIRS):
        value = ((i == j) - cofactor(i, j) / determinant) / _SHIFT
        local[entry, 0], local[entry, 1] = value.real, value.imag


def _shifted(field: RealArray, tensor: RealArray, factor: float) -> RealArray:
    """(1 + factor · tensor) field."""
    out = module_of(field).zeros_like(field)
    apply_tensor(tensor, field, out)
    combine(out, complex(factor), field, 1 + 0j)
    return out
