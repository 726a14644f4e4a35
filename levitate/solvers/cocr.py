"""The conjugate orthogonal conjugate residual method (Sogabe and Zhang) for (1 − k²G χ) E = E_in.

With A = 1 − k²G χ, the product χA is complex symmetric, so A is symmetric under the form uᵀχv. That allows
short recurrences: one convolution a step, and no stored basis.
"""

import math
from collections.abc import Callable

import numpy as np

from levitate.arrays import RealArray
from levitate.errors import ComputationError
from levitate.solvers.kernels import apply_tensor, bilinear, combine, weighted_norm


def cocr(
    green: Callable[[RealArray, RealArray], None],
    chi: RealArray,
    weights: RealArray,
    incident: RealArray,
    guess: RealArray | None,
    tolerance: float,
    max_products: int,
) -> tuple[RealArray, int]:
    """Return E and the number of convolutions spent on it.

    The residual is measured with `weights` over the cells, relative to `incident`.
    """
    target = tolerance * weighted_norm(incident, weights)
    r, ar, p, ap, work = (np.zeros_like(incident) for _ in range(5))
    products = 0

    def apply(field: RealArray, out: RealArray) -> None:
        """out = A field, leaving χ field in `work`."""
        nonlocal products
        products += 1
        apply_tensor(chi, field, work)
        green(work, out)
        combine(out, -1 + 0j, field, 1 + 0j)

    def true_residual() -> float:
        apply(x, r)
        combine(r, -1 + 0j, incident, 1 + 0j)
        return weighted_norm(r, weights)

    if guess is None:
        x, r[:] = np.zeros_like(incident), incident
        residual = weighted_norm(r, weights)
    else:
        x = guess.copy()
        residual = true_residual()

    while not residual <= target:
        start, peak, previous = residual, residual, 0j
        while residual > target and products < max_products:
            apply(r, ar)
            rho = bilinear(work, ar)
            beta = rho / previous if previous else 0j
            combine(p, beta, r, 1 + 0j)
            combine(ap, beta, ar, 1 + 0j)
            apply_tensor(chi, ap, work)
            sigma = bilinear(work, ap)
            if not (rho and sigma):
                break
            combine(x, 1 + 0j, p, rho / sigma)
            combine(r, 1 + 0j, ap, -rho / sigma)
            residual, previous = weighted_norm(r, weights), rho
            peak = max(peak, residual)
        # Rounding parts the recurrence's residual from the true one. Check whenever that could matter.
        if residual > target or 10 * np.finfo(r.dtype).eps * products * peak > target:
            residual = true_residual()
        if not residual <= target and (products >= max_products or not residual < 0.9 * start):
            reached = residual / target * tolerance if math.isfinite(residual) else math.inf
            raise ComputationError(
                f"the solve did not converge: residual {reached:.1e} after {products} steps, "
                f"where {tolerance:.1e} was asked for"
            )
    return x, products
