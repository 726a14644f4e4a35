"""The conjugate orthogonal conjugate residual method (Sogabe and Zhang) for (1 − k²G χ) E = E_in.

With A = 1 − k²G χ, the product χA is complex symmetric, so A is symmetric under the form uᵀχv. That allows
short recurrences: one convolution a step, and no stored basis.
"""

import math

import numpy as np

from levitate.arrays import RealArray
from levitate.errors import ComputationError
from levitate.solvers.convolution import Transforms, convolve
from levitate.solvers.devices import compiled_on_cpu, module_of
from levitate.solvers.kernels import apply_tensor, bilinear, combine, weighted_norm
from levitate.solvers.threads import stop_if_unwanted

# Compiled code cannot be interrupted, so it comes back after about this many cells' products.
_CELLS_AT_ONCE = 2_000_000


def cocr(
    green: Transforms,
    chi: RealArray,
    weights: RealArray,
    incident: RealArray,
    guess: RealArray | None,
    tolerance: float,
    max_products: int,
) -> tuple[RealArray, int, RealArray]:
    """Return E, the number of convolutions spent on it, and the residual E_in − A E.

    The residual is measured with `weights` over the cells, relative to `incident`.
    """
    xp = module_of(incident)
    residual = weighted_norm(incident, weights)
    target, rounding = tolerance * residual, 10 * np.finfo(incident.dtype).eps
    x, r = xp.zeros_like(incident) if guess is None else guess.copy(), incident.copy()
    arrays = (x, r, xp.zeros((4, *incident.shape), incident.dtype), incident, chi, weights, green)
    products = 0

    def advance(steps: int, rho: complex) -> tuple[complex, float, float]:
        nonlocal products
        stop_if_unwanted()
        spent, rho, residual, peak = _advance(*arrays, steps, rho, target)
        products += spent
        return rho, residual, peak

    def true_residual() -> float:
        return advance(0, 0j)[1]

    if guess is not None:
        residual = true_residual()
    while not residual <= target:
        start, peak, rho = residual, residual, 0j
        while residual > target and products < max_products:
            rho, residual, highest = advance(
                min(1 + _CELLS_AT_ONCE // len(weights), max_products - products), rho
            )
            peak = max(peak, highest)
            if not rho:
                break
        # Rounding parts the recurrence's residual from the true one. Check whenever that could matter.
        if not residual <= target or rounding * products * peak > target:
            residual = true_residual()
        if not residual <= target and (products >= max_products or not residual < 0.9 * start):
            reached = residual / target * tolerance if math.isfinite(residual) else math.inf
            raise ComputationError(
                f"the solve did not converge: residual {reached:.1e} after {products} steps, "
                f"where {tolerance:.1e} was asked for"
            )
    return x, products, r


@compiled_on_cpu
def _advance(
    x: RealArray,
    r: RealArray,
    work: RealArray,
    incident: RealArray,
    chi: RealArray,
    weights: RealArray,
    green: Transforms,
    steps: int,
    rho: complex,
    target: float,
) -> tuple[int, complex, float, float]:
    """Take up to `steps` steps, or with 0 of them find the true residual. `rho` is 0 at a start.

    One function does both so that the convolution is compiled once.
    Returns the products spent, rᵀχAr (0 at a breakdown), |r|, and the highest |r| on the way.
    """
    source, ar, p, ap = work[0], work[1], work[2], work[3]
    spent, peak = 0, 0.0
    while True:
        apply_tensor(chi, r if steps else x, source)
        convolve(source, ar if steps else r, green)
        spent += 1
        if steps:
            combine(ar, -1 + 0j, r, 1 + 0j)
            previous, rho = rho, bilinear(source, ar)
            beta = rho / previous if previous != 0 else 0j
            combine(p, beta, r, 1 + 0j)
            combine(ap, beta, ar, 1 + 0j)
            apply_tensor(chi, ap, source)
            sigma = bilinear(source, ap)
            rho, alpha = (rho, rho / sigma) if sigma != 0 else (0j, 0j)
            combine(x, 1 + 0j, p, alpha)
            combine(r, 1 + 0j, ap, -alpha)
        else:
            combine(r, 1 + 0j, incident, 1 + 0j)
            combine(r, 1 + 0j, x, -1 + 0j)
        residual = weighted_norm(r, weights)
        peak = max(peak, residual)
        if spent >= steps or rho == 0 or not residual > target:
            return spent, rho, residual, peak
