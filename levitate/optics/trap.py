"""The trapping light: the vector focus of an aplanatic lens, alone or as a standing wave."""

import math
from dataclasses import dataclass

import numpy as np

from levitate.arrays import ComplexArray
from levitate.errors import InputError, require_choice, require_positive
from levitate.optics.multipoles import MultipoleBasis, gauss_rule

SPEED_OF_LIGHT = 299_792_458.0
REDUCED_PLANCK = 6.626_070_15e-34 / (2 * math.pi)


@dataclass(frozen=True, kw_only=True)
class Trap:
    """An optical trap in vacuum, polarised along x, with its axis along z and its focus at the origin.

    Attributes:
        kind: "single" is one beam E₀ towards +z; "standing" is [E₀(r) + exp(i phase) E₀(−r)] / √2.
        wavelength: in m.
        power: of all beams together, behind the lenses, in W.
        na: numerical aperture of each lens.
        phase: between the two beams, in rad. 0 puts an antinode at the focus and π a node.
        filling_factor: the Gaussian beam's 1/e² intensity radius over the pupil's radius; None fills the
            pupil uniformly.
    """

    kind: str = "standing"
    wavelength: float = 1550e-9
    power: float = 0.25
    na: float = 0.8
    phase: float = 0.0
    filling_factor: float | None = None

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, ("standing", "single"))
        require_positive("wavelength", self.wavelength, "m")
        require_positive("power", self.power, "W")
        require_positive("na", self.na)
        if self.na >= 1:
            raise InputError(f"na must be below 1 in vacuum, not {self.na:g}")
        if not math.isfinite(self.phase):
            raise InputError(f"phase must be finite, not {self.phase:g}")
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


def beam_coefficients(trap: Trap, basis: MultipoleBasis) -> ComplexArray:
    """The trap's multipole coefficients a, scaled so that the untruncated |a|² = 1 stands for its power.

    One beam is A = √cosθ · exp(−sin²θ / (f₀ NA)²) · (cosφ θ̂ − sinφ φ̂) inside the lens's cone.
    """
    width = trap.na * (trap.filling_factor or math.inf)
    # Beyond six widths the Gaussian is below rounding, and would only waste nodes.
    theta, weights = gauss_rule(0, math.asin(min(trap.na, 6 * width)), basis.degree + 48)
    weights = weights * np.sin(theta)
    amplitude = np.sqrt(np.cos(theta)) * np.exp(-((np.sin(theta) / width) ** 2))
    amplitude /= math.sqrt(2 * math.pi * weights @ amplitude**2)

    # cosφ θ̂ − sinφ φ̂ = ½ Σ exp(imφ) (θ̂ + i m φ̂) over m = ±1, so one meridian suffices.
    x, y, z = basis.harmonics(theta, np.zeros_like(theta)).conj().transpose(1, 0, 2)
    overlap = np.cos(theta)[:, None] * x - np.sin(theta)[:, None] * z + 1j * basis.orders * y
    forward = math.pi * (np.abs(basis.orders) == 1) * ((weights * amplitude) @ overlap)
    if trap.kind == "single":
        return forward
    return (forward + np.exp(1j * trap.phase) * basis.inverted(forward)) / math.sqrt(2)
