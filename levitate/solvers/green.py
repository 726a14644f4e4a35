"""The band-limited free-space Green tensor, as a spectrum for zero-padded convolution.

The operator k²G has the spectrum (k² − qq) / (q² − k² − i0). Sampling that directly fails at the pole, so
it is split, after Ewald, with w = exp(−(q² − k²)/σ²):

    1/(q² − k²) = (1 − w)/(q² − k²) + w/(q² − k² − i0).

The first part has no pole and a range of a few cells, and is sampled in q. The second has nothing left at
the grid's Nyquist frequency, and is sampled in space from its closed form. It holds the whole imaginary
part exactly, so the discrete problem conserves energy.
"""

import math

import numpy as np
from scipy.special import erfc, exprel

from levitate.arrays import ComplexArray, RealArray
from levitate.geometry.grid import Grid
from levitate.geometry.tensors import PAIRS
from levitate.solvers.threads import in_parallel, thread_count

# The short part has fallen below 1e-6 after twice this many of the longest cells.
_LEAST_PADDING = 5


def padded_shape(grid: Grid) -> list[int]:
    """How many frequencies M each axis needs for nothing to wrap round."""
    padding = (round(_LEAST_PADDING * max(grid.spacing) / h) for h in grid.spacing)
    return [n + max(n, least) for n, least in zip(grid.half_shape, padding, strict=True)]


def padded_frequencies(grid: Grid) -> list[RealArray]:
    """q_m = π (m + ½) / (M h) along each axis, in 1/m."""
    return [
        math.pi * (np.arange(m) + 0.5) / (m * h)
        for m, h in zip(padded_shape(grid), grid.spacing, strict=True)
    ]


def green_spectrum(grid: Grid, wavenumber: float, dtype: type) -> RealArray:
    """k²G at `padded_frequencies`, with shape (Mx, 6, 2, My·Mz): tensor entry, then real and imaginary."""
    k, q = wavenumber, padded_frequencies(grid)
    sigma = math.pi / (4 * max(grid.spacing))
    offsets = [np.arange(len(q[axis])) * grid.spacing[axis] for axis in range(3)]
    r, q_mesh = np.ix_(*offsets), np.ix_(*q)
    isotropic, radial = _long_range_terms(offsets, k, sigma, dtype)
    short = (exprel(-(sum(part**2 for part in q_mesh) - k**2) / sigma**2) / sigma**2).astype(dtype)

    # Sums over positive and negative offsets: 2 cos(q d) for an even function, −2i sin(q d) for an odd one.
    phases = [np.outer(q[axis], offsets[axis]) for axis in range(3)]
    cosines: list[RealArray] = [
        (np.cos(phase) * np.where(np.arange(len(phase)), 2, 1)).astype(dtype) for phase in phases
    ]
    sines: list[RealArray] = [2 * np.sin(phase).astype(dtype) for phase in phases]

    spectrum: RealArray = np.empty((len(q[0]), 6, 2, len(q[1]) * len(q[2])), dtype)

    def fill(entry: int) -> None:
        i, j = PAIRS[entry]
        odd = () if i == j else (i, j)
        x, y, z = ((sines if axis in odd else cosines)[axis] for axis in range(3))
        factor: RealArray = (r[i] * r[j] / grid.spacing[0] ** 2).astype(dtype)
        for part in range(2):
            samples = isotropic[part] + radial[part] * factor if i == j else -radial[part] * factor
            summed = x @ (y @ samples @ z.T).reshape(len(x), -1)
            if part == 0:
                summed += (((i == j) * k**2 - q_mesh[i] * q_mesh[j]).astype(dtype) * short).reshape(
                    len(x), -1
                )
            spectrum[:, entry, part] = summed

    in_parallel(fill, range(len(PAIRS)), min(thread_count(), 2))
    return spectrum


def _long_range_terms(
    offsets: list[RealArray], k: float, sigma: float, dtype: type
) -> tuple[RealArray, RealArray]:
    """A and B of (k² + ∇∇) g · cell volume = A + B rr/hx², each as real and imaginary part.

    4πr g = u(r) = exp(ikr) − Re[exp(ikr) erfc(σr/2 + ik/σ)] is the transform of w / (q² − k² − i0).
    """
    x, y, z = offsets
    cell = x[1] * y[1] * z[1] / (4 * math.pi)
    terms: RealArray = np.empty((2, 2, len(x), len(y), len(z)), dtype)
    # Far fewer distances than cells occur in a plane, and the error function is slow.
    across, cells = np.unique(np.round((y[:, None] ** 2 + z**2) / x[1] ** 2, 9), return_inverse=True)
    for plane in range(len(x)):
        r = x[1] * np.sqrt(plane**2 + across)
        origin = r == 0
        r[origin] = x[1]
        u, slope, gaussian = _radial_function(r, k, sigma)
        curvature = -(k**2) * u - r * sigma**2 / 2 * gaussian
        isotropic = k**2 * u / r + slope / r**2 - u / r**3
        radial = (curvature / r - 3 * slope / r**2 + 3 * u / r**3) * (x[1] / r) ** 2
        if plane == 0:
            _, slope, gaussian = _radial_function(np.zeros(1), k, sigma)
            isotropic[origin] = 2 / 3 * k**2 * slope - sigma**2 / 6 * gaussian
        for term, values in zip(terms, (isotropic * cell, radial * cell), strict=True):
            term[0, plane], term[1, plane] = values.real[cells], values.imag[cells]
    return terms[0], terms[1]


def _radial_function(r: RealArray, k: float, sigma: float) -> tuple[ComplexArray, ComplexArray, RealArray]:
    """u, du/dr, and the Gaussian that the error function leaves in the derivatives."""
    wave = np.exp(1j * k * r)
    near = sigma * r < 13
    screened = np.zeros_like(wave)
    screened[near] = wave[near] * erfc(sigma * r[near] / 2 + 1j * k / sigma)
    gaussian = sigma / math.sqrt(math.pi) * np.exp((k / sigma) ** 2 - np.minimum(sigma * r / 2, 20) ** 2)
    return wave - screened.real, 1j * k * wave + k * screened.imag + gaussian, gaussian
