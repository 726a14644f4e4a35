"""The trapping light: the vector focus of an aplanatic lens, alone or as a standing wave."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from levitate.arrays import ComplexArray, RealArray, Vector
from levitate.errors import InputError, require_angle, require_choice, require_plausible, require_positive
from levitate.optics.multipoles import MultipoleBasis, gauss_rule

SPEED_OF_LIGHT = 299_792_458.0
REDUCED_PLANCK = 6.626_070_15e-34 / (2 * math.pi)


@dataclass(frozen=True, kw_only=True)
class Trap:
    """An optical trap in vacuum, with its axis along z and its focus at the origin.

    Attributes:
        kind: "single" is one beam E₀ towards +z; "standing" is [E₀(r) + exp(i phase) E₀(−r)] / √2.
        wavelength: in m.
        power: of all beams together, behind the lenses, in W.
        na: numerical aperture of each lens.
        phase: between the two beams, in rad. 0 puts an antinode at the focus and π a node.
        filling_factor: the Gaussian beam's 1/e² intensity radius over the pupil's radius; None fills the
            pupil uniformly.
        polarisation: the angle ψ of the polarisation's major axis before the lens, from x towards y, in rad.
        ellipticity: the angle χ whose tangent is the minor over the major axis, in rad. 0 is linear, and
            +π/4 is circular with its spin along +z, in both beams of a standing wave.
    """

    kind: str = "standing"
    wavelength: float = 1550e-9
    power: float = 0.25
    na: float = 0.8
    phase: float = 0.0
    filling_factor: float | None = None
    polarisation: float = 0.0
    ellipticity: float = 0.0

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, ("standing", "single"))
        require_plausible("wavelength", self.wavelength, 1e-7, 1e-3, "m")
        require_plausible("power", self.power, 1e-9, 100, "W")
        require_positive("na", self.na)
        if self.na >= 1:
            raise InputError(f"na must be below 1 in vacuum, not {self.na:g}")
        for name in ("phase", "polarisation", "ellipticity"):
            require_angle(name, getattr(self, name))
        if abs(self.ellipticity) > math.pi / 4 + 1e-12:
            raise InputError(
                "ellipticity is an angle between -45 and 45 deg, which are circular, "
                f"not {math.degrees(self.ellipticity):g} deg"
            )
        if self.kind == "single" and self.phase != 0:
            raise InputError('phase is the phase between two beams, and kind = "single" has only one')
        if self.filling_factor not in (None, math.inf):
            require_positive("filling_factor", self.filling_factor)

    @property
    def wavenumber(self) -> float:
        """k = 2π/λ, in 1/m."""
        return 2 * math.pi / self.wavelength

    @property
    def angular_frequency(self) -> float:
        """ω of the light, in rad/s."""
        return SPEED_OF_LIGHT * self.wavenumber

    @property
    def x_polarised(self) -> bool:
        """Whether the polarisation is linear and along x, as designs assume."""
        return abs(math.sin(self.polarisation)) < 1e-12 and abs(self.ellipticity) < 1e-12


def jones_vector(trap: Trap) -> ComplexArray:
    """(ex, ey) before the lens: (cos χ, i sin χ), turned by ψ."""
    cosine, sine = math.cos(trap.polarisation), math.sin(trap.polarisation)
    return np.array([[cosine, -sine], [sine, cosine]]) @ [
        math.cos(trap.ellipticity),
        1j * math.sin(trap.ellipticity),
    ]


def cone_rule(trap: Trap, nodes: int) -> tuple[RealArray, RealArray]:
    """Angles θ and weights for ∫ … |A| sinθ dθ over one beam, whose ∫ |A|² dΩ is 1.

    |A| = √cosθ · exp(−sin²θ / (f₀ NA)²) inside the lens's cone.
    """
    width = trap.na * (trap.filling_factor or math.inf)
    # Beyond six widths the Gaussian is below rounding, and would only waste nodes.
    theta, weights = gauss_rule(0, math.asin(min(trap.na, 6 * width)), nodes)
    weights = weights * np.sin(theta)
    amplitude = np.sqrt(np.cos(theta)) * np.exp(-((np.sin(theta) / width) ** 2))
    return theta, weights * amplitude / math.sqrt(2 * math.pi * weights @ amplitude**2)


def beam_coefficients(trap: Trap, basis: MultipoleBasis, position: Vector = (0.0, 0.0, 0.0)) -> ComplexArray:
    """The multipole coefficients a about `position` (m). The untruncated |a|² = 1 stands for the power.

    One beam is A = |A| [ex (cosφ θ̂ − sinφ φ̂) + ey (sinφ θ̂ + cosφ φ̂)]. The plane waves are moved, not the
    multipoles, so a basis that holds the particle suffices at any distance from the focus.
    """
    forward = _one_beam(trap, basis, position)
    if trap.kind == "single":
        return forward
    x, y, z = position
    opposite = _one_beam(trap, basis, (-x, -y, -z)) if any(position) else forward
    return (forward + np.exp(1j * trap.phase) * basis.inverted(opposite)) / math.sqrt(2)


def _one_beam(trap: Trap, basis: MultipoleBasis, position: Vector) -> ComplexArray:
    x, y, z = (trap.wavenumber * length for length in position)
    radius, azimuth = math.hypot(x, y), math.atan2(y, x)
    theta, overlaps = _overlaps(trap, basis, 32 * math.ceil((basis.degree + 20 + radius + abs(z)) / 32))
    # ∫ exp(i u cos(φ − φ₀) − i n φ) dφ = 2π iⁿ Jₙ(u) exp(−i n φ₀), which an FFT gives for every n at once.
    count = 16 * math.ceil((basis.degree + 16 + 2 * radius) / 8)
    across = radius * np.cos(np.arange(count) * (2 * math.pi / count) - azimuth) if radius else np.zeros(1)
    waves = np.exp(1j * (np.outer(across, np.sin(theta)) + z * np.cos(theta)))
    rings = np.zeros((count, len(theta)), complex)
    rings[: len(waves)] = np.fft.fft(waves, axis=0) / len(waves)
    return np.einsum("sij,sij->i", rings[basis.orders - np.array([[1], [-1]])], overlaps)


@lru_cache(maxsize=8)
def _overlaps(trap: Trap, basis: MultipoleBasis, nodes: int) -> tuple[RealArray, ComplexArray]:
    """θ, and the overlap [spin, coefficient, θ] of each circular part along the meridian φ = 0."""
    theta, weights = cone_rule(trap, nodes)
    x, y, z = basis.harmonics(theta, np.zeros_like(theta)).conj().transpose(1, 2, 0)
    ex, ey = jones_vector(trap)
    # A = |A| Σ ½ (ex − i s ey) exp(i s φ) (θ̂ + i s φ̂) over the spins s = ±1.
    along_theta = np.cos(theta) * x - np.sin(theta) * z
    parts = [math.pi * (ex - 1j * s * ey) * weights * (along_theta + 1j * s * y) for s in (1, -1)]
    return theta, np.ascontiguousarray(parts)
