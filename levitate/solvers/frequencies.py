"""The frequencies at which a convolution samples its spectrum, along one axis. Lengths are in cells.

A kernel over the 2n offsets of a box is a sum of 2n cosines (or sines) at equal steps: that is zero padding.
But the Green tensor's spectrum is rough only where light propagates, q < k, and at the grid's limit, q = π.
Elsewhere it is close to a rational function of cos q. A Gauss rule integrates such a function with r poles
exactly on n + r/2 nodes (Bernstein and Szegő), which lie where

    (n + r/2) q + Σ arg(1 − pole · exp(−iq)) = π (m + ½).

For a usual particle about n + 12 frequencies then serve in place of 2n, which halves a product's work.
"""

import math
from typing import NamedTuple

import numpy as np

from levitate.arrays import RealArray


def even_frequencies(count: int) -> RealArray:
    """π (m + ½) / count. On these, cosines and sines are orthogonal over `count` cells."""
    return math.pi * (np.arange(count) + 0.5) / count


def graded_count(cells: int, wavenumber: float) -> int:
    """How many `graded_frequencies` there are."""
    pairs, low, high = _pole_counts(cells, wavenumber)
    return min(2 * cells, cells + pairs + (low + high) // 2 + 1)


def graded_frequencies(cells: int, wavenumber: float) -> RealArray:
    """As few frequencies as give the Green tensor between `cells` cells to about 1e-5."""
    count, padded = graded_count(cells, wavenumber) - 1, even_frequencies(2 * cells)
    if count + 1 == len(padded):
        return padded
    poles = _poles(cells, wavenumber)
    table = np.linspace(0, math.pi, 16 * count)
    targets = math.pi * (np.arange(count) + 0.5)
    nodes = np.interp(targets, _phase(table, count, poles)[0], table)
    for _ in range(2):
        phase, slope = _phase(nodes, count, poles)
        nodes -= (phase - targets) / slope
    # The padded box's highest frequency carries the tail that its periodic images leave in the kernel.
    return np.append(nodes, padded[-1])


def wave_sums(offsets: int, frequencies: RealArray) -> RealArray:
    """The two matrices that take a spectrum to its even and its odd kernel, at offsets 0, 1, 2 and so on."""
    phase = np.outer(np.arange(offsets), frequencies)
    return np.stack([np.cos(phase), np.sin(phase)]) / len(frequencies)


class WaveFit(NamedTuple):
    """Least squares for a kernel as a sum of waves along one axis. Each array is [even or odd, …].

    Attributes:
        vectors: as columns, the spectra whose kernels are orthogonal.
        norms: the squared norms of those kernels; 1 for even frequencies.
        overlaps: takes a kernel to its products with them.
    """

    vectors: RealArray
    norms: RealArray
    overlaps: RealArray

    @classmethod
    def over(cls, offsets: int, frequencies: RealArray) -> "WaveFit":
        sums = wave_sums(offsets, frequencies)
        # Every offset but zero stands for its negative too.
        weighted = sums.mT * len(frequencies) * np.where(np.arange(offsets), 2, 1)
        norms, vectors = np.linalg.eigh(weighted @ sums)
        return cls(vectors, norms, vectors.mT @ weighted)


def _pole_counts(n: int, k: float) -> tuple[int, int, int]:
    """The pairs of poles along the band of light, and the single ones near q = 0 and near q = π."""
    low, high = round(2 * math.log(2 * n)), round(1.3 * math.log(n))
    # With one pair fewer, the radiation of a sharp resonance would be off by 0.1 %.
    return int(1.7 * n * k / math.pi + 2.5), low + (low + high) % 2, high


def _poles(n: int, k: float) -> RealArray:
    """Evenly along the band, and in geometric steps away from either end.

    The factors were fitted, for n = 18 … 60 and k = 0.02 … 0.3, to make the kernel's error least.
    """
    pairs, low, high = _pole_counts(n, k)
    band = (1.08 * k + 0.25 / n) * (np.arange(-pairs, pairs) + 0.5) / pairs
    from_zero = np.geomspace(math.hypot(0.55 * k, 1.9 / n), 4.3, 2 * low + 1)[1::2]
    from_limit = np.geomspace(1.7 / n, 1.8, 2 * high + 1)[1::2]
    return np.concatenate([np.exp(1j * band - 0.25 / n), np.exp(-from_zero), -np.exp(-from_limit)])


def _phase(q: RealArray, count: int, poles: RealArray) -> tuple[RealArray, RealArray]:
    """The left side of the module's equation, and its derivative."""
    turned = np.exp(-1j * q)[:, None] * poles
    return count * q + np.angle(1 - turned).sum(axis=1), count + (turned / (1 - turned)).real.sum(axis=1)
