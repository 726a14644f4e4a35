"""Materials: a permittivity at the trap's wavelength, and a density."""

import cmath
from dataclasses import dataclass
from numbers import Complex

from levitate.errors import InputError, require_choice, require_plausible


@dataclass(frozen=True)
class Material:
    """A homogeneous, isotropic, non-magnetic material.

    Attributes:
        permittivity: relative, at the trap's wavelength. With time dependence exp(−iωt), a positive
            imaginary part absorbs.
        density: in kg/m³.
    """

    permittivity: complex
    density: float

    def __post_init__(self) -> None:
        require_plausible("density", self.density, 25, 1e5, "kg/m³")
        epsilon = self.permittivity
        if isinstance(epsilon, bool) or not isinstance(epsilon, Complex) or not cmath.isfinite(epsilon):
            raise InputError(f"permittivity must be a finite number, not {epsilon!r}")
        if epsilon.imag < 0:
            raise InputError(
                f"permittivity has a negative imaginary part ({epsilon.imag:g}), which is gain; "
                "absorption is positive"
            )
        if epsilon.real <= 1:
            raise InputError(
                f"permittivity must have a real part above 1, not {epsilon.real:g}: "
                "Levitate is validated for dielectrics in vacuum, not for metals"
            )

    @property
    def index(self) -> float:
        """The size of the refractive index, which sets the finest scale of the field inside."""
        return abs(self.permittivity) ** 0.5


# The values of Lee et al., arXiv:2506.01837, whose trap is at 1550 nm.
_PERMITTIVITY = {"silica": 2.07, "silicon": 12.1}
_DENSITY = {"silica": 2200.0, "silicon": 2330.0}
_WAVELENGTH = 1550e-9
# Over this range neither permittivity moves by its last given digit.
_WAVELENGTH_RANGE = 5e-9
_ALIASES = {"sio2": "silica", "fused silica": "silica", "si": "silicon"}


def named_material(
    name: str, wavelength: float, permittivity: complex | None = None, density: float | None = None
) -> Material:
    """The material called `name` at `wavelength` (m), with any given value in place of the tabulated one."""
    if permittivity is not None and density is not None:
        return Material(permittivity, density)
    key = name.strip().lower()
    key = _ALIASES.get(key, key)
    require_choice("name (or give both permittivity and density)", key, _DENSITY)
    if permittivity is None:
        if abs(wavelength - _WAVELENGTH) > _WAVELENGTH_RANGE:
            raise InputError(
                f"permittivity is needed: the value for {key} is known only at {_WAVELENGTH * 1e9:g} nm, "
                f"and the trap is at {wavelength * 1e9:g} nm"
            )
        permittivity = _PERMITTIVITY[key]
    return Material(permittivity, _DENSITY[key] if density is None else density)


def tabulated_name(material: Material, wavelength: float) -> str | None:
    """The name that gives exactly `material` at `wavelength` (m), if there is one."""
    known = abs(wavelength - _WAVELENGTH) <= _WAVELENGTH_RANGE
    return next((name for name in _DENSITY if known and named_material(name, wavelength) == material), None)
