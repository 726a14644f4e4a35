"""The modified Born series (Osnabrugge et al., Krüger et al.) for (L − ε) E = S, where L = ∇×∇×/k².

Split ε = ε₀ + V about a lossy background ε₀ = ε_c + iα, where the disc |ε − ε_c| < α holds every
permittivity in the box. Then G = (L − ε₀)⁻¹ has no pole, and with γ = iV/α the series

    E = Σ (1 − ωP)ⁿ ω γG S,        P = γ (1 − G V),        0 < ω ≤ 1,

converges for any passive medium (Vettenburg and Vellekoop). It needs a number of terms that grows with α
and with the quality of any resonance. P is complex symmetric, so conjugate residuals can choose better
weights for the same terms, at the same cost of one convolution each.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from levitate.arrays import RealArray
from levitate.errors import ComputationError
from levitate.solvers.devices import module_of
from levitate.solvers.kernels import bilinear, combine
from levitate.solvers.threads import stop_if_unwanted

# Writes P times its first argument into its second.
Operator: TypeAlias = Callable[[RealArray, RealArray], None]

# At ω = 1 the longitudinal part of a lossless medium would oscillate for ever.
_RELAXATION = 0.85
# A sum has met rounding if its residual fails to halve in as many terms as it has taken, plus this many.
_PATIENCE = 2000


def plain_sum(apply: Operator, first: RealArray, tolerance: float, max_terms: int) -> tuple[RealArray, int]:
    """Solve P E = `first` by adding up the series. Returns E and the number of convolutions."""
    monitor = _Monitor(first, tolerance, max_terms)
    field, residual = module_of(first).zeros_like(first), first.copy()
    while not monitor.arrived(residual):
        combine(field, 1 + 0j, residual, complex(_RELAXATION))
        apply(field, residual)
        combine(residual, -1 + 0j, first, 1 + 0j)
    return field, monitor.terms


def weighted_sum(
    apply: Operator, first: RealArray, tolerance: float, max_terms: int
) -> tuple[RealArray, int]:
    """The same, with the weights of the conjugate residual method."""
    monitor = _Monitor(first, tolerance, max_terms)
    residual = first.copy()
    field, p_residual, direction, p_direction = (module_of(first).zeros_like(first) for _ in range(4))
    previous = 0j
    while not monitor.arrived(residual):
        apply(residual, p_residual)
        rho = bilinear(residual, p_residual)
        beta = rho / previous if previous else 0j
        combine(direction, beta, residual, 1 + 0j)
        combine(p_direction, beta, p_residual, 1 + 0j)
        step = rho / (bilinear(p_direction, p_direction) or np.inf)
        combine(field, 1 + 0j, direction, step)
        combine(residual, 1 + 0j, p_direction, -step)
        previous = rho
        if _norm(residual) <= monitor.target:
            # Rounding parts the recurrence's residual from the true one. If it has, start again from here.
            apply(field, residual)
            combine(residual, -1 + 0j, first, 1 + 0j)
            monitor.terms += 1
            previous = 0j
    return field, monitor.terms


class _Monitor:
    """Counts terms, and raises once the tolerance is out of reach."""

    def __init__(self, first: RealArray, tolerance: float, max_terms: int) -> None:
        self._start = self._milestone = _norm(first)
        self._tolerance, self._max_terms, self._deadline = tolerance, max_terms, _PATIENCE
        self.target, self.terms = tolerance * self._start, 0

    def arrived(self, residual: RealArray) -> bool:
        stop_if_unwanted()
        size = _norm(residual)
        if size <= self.target:
            return True
        if size < self._milestone / 2:
            self._milestone, self._deadline = size, 2 * self.terms + _PATIENCE
        if not np.isfinite(size) or self.terms >= min(self._deadline, self._max_terms):
            raise ComputationError(
                f"the Born series did not converge: residual {size / self._start:.1e} after "
                f"{self.terms} terms, where {self._tolerance:.1e} was asked for"
            )
        self.terms += 1
        return False


def _norm(field: RealArray) -> float:
    return float(module_of(field).linalg.norm(field.reshape(-1)))
