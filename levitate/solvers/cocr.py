"""The conjugate orthogonal conjugate residual method (Sogabe and Zhang) for (1 − k²G χ) E = E_in.

With A = 1 − k²G χ, the product χA is complex symmetric, so A is symmetric under the form uᵀχv. That allows
short recurrences: one convolution a step, and no stored basis.
"""

import math
from collections.abc import Callable

import numpy as np

from levitate.arrays import RealArray
from levitate.errors import ComputationError
from levitate.solvers.devices import compiled_on_cpu, module_of
from levitate.solvers.kernels import apply_tensor, bilinear, combine, weighted_norm


def cocr(
    green: Callable[[RealArray, RealArray], None],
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
    target = tolerance * residual
    vectors = xp.zeros((5, *incident.shape), incident.dtype)
    source, green_source = vectors[0], vectors[1]
    x, r = xp.zeros_like(incident) if guess is None else guess.copy(), incident.copy()
    products = 0

    def true_residual() -> float:
        nonlocal products
        products += 1
        apply_tensor(chi, x, source)
        green(source, r)
        combine(r, 1 + 0j, incident, 1 + 0j)
        combine(r, 1 + 0j, x, -1 + 0j)
        return weighted_norm(r, weights)

    if guess is not None:
        residual = true_residual()
    while not residual <= target:
        start, peak, rho = residual, residual, 0j
        apply_tensor(chi, r, source)
        while residual > target and products < max_products:
            green(source, green_source)
            products += 1
            rho, residual = _step(x, r, vectors, chi, weights, rho)
            peak = max(peak, residual)
            if not rho:
                break
        # Rounding parts the recurrence's residual from the true one. Check whenever that could matter.
        if not residual <= target or 10 * np.finfo(r.dtype).eps * products * peak > target:
            residual = true_residual()
        if not residual <= target and (products >= max_products or not residual < 0.9 * start):
            reached = residual / target * tolerance if math.isfinite(residual) else math.inf
            raise ComputationError(
                f"the solve did not converge: residual {reached:.1e} after {products} steps, "
                f"where {tolerance:.1e} was asked for"
            )
    return x, products, r


@compiled_on_cpu
def _step(
    x: RealArray, r: RealArray, vectors: RealArray, chi: RealArray, weights: RealArray, previous: complex
) -> tuple[complex, float]:
    """One step, given χr and k²Gχr as the first two `vectors`. Returns rᵀχAr (0 at a breakdown) and |r|."""
    chi_r, ar, p, ap, chi_ap = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    combine(ar, -1 + 0j, r, 1 + 0j)
    rho = bilinear(chi_r, ar)
    beta = rho / previous if previous != 0 else 0j
    combine(p, beta, r, 1 + 0j)
    combine(ap, beta, ar, 1 + 0j)
    apply_tensor(chi, ap, chi_ap)
    sigma = bilinear(chi_ap, ap)
    if sigma == 0:
        return 0j, weighted_norm(r, weights)
    alpha = rho / sigma
    combine(x, 1 + 0j, p, alpha)
    combine(r, 1 + 0j, ap, -alpha)
    apply_tensor(chi, r, chi_r)
    return rho, weighted_norm(r, weights)
