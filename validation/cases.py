"""A particle with known figures, and the tables that hold such cases."""

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

import numpy as np

from levitate.arrays import RealArray
from levitate.errors import InputError, require_choice, require_positive
from levitate.geometry.materials import Material
from levitate.geometry.shapes import Box, Cylinder, Dimer, Ellipsoid, Shape, Sphere
from levitate.mechanics.analysis import analyze
from levitate.mechanics.result import Result
from levitate.optics.detection import Detection
from levitate.optics.generators import MODES
from levitate.optics.trap import Trap
from levitate.solvers.protocol import Solver
from levitate.validation.figures import QUANTITIES, column, deviation, scales
from levitate.validation.findings import Findings, Measurement

DATA = Path(__file__).parent / "data"
_COMPARED = (*QUANTITIES, "force", "frequency")
_FIGURES = [f"{quantity}_{mode}" for quantity in _COMPARED for mode in MODES]
_SIZES = ("size_x_um", "size_y_um", "size_z_um")
_WORDS = ("name", "origin", "shape", "axis", "path", "unit", "kind", "lenses")
_NUMBERS = (
    *("diameter_um", "length_um", "centre_distance_um", "thickness_um", *_SIZES),
    *("permittivity", "permittivity_real", "permittivity_imag", "density"),
    *("wavelength_um", "power_mw", "na", "phase_deg", "filling_factor", "detection_na"),
    *("tolerance", "voxel_nm", *_FIGURES),
)


@dataclass(frozen=True, kw_only=True)
class Case:
    """A particle whose figures are known from elsewhere.

    Attributes:
        expected: SI values by names such as "stiffness_x" or "efficiency_ry". The quantities are
            stiffness, efficiency, information_flux, force and frequency.
        tolerance: on an efficiency; for the others, a share of the largest expected value of its kind
            (translation, rotation).
        origin: where the values come from.
    """

    name: str
    shape: Shape
    material: Material | str
    expected: Mapping[str, float]
    trap: Trap = field(default_factory=Trap)
    detection: Detection = field(default_factory=Detection)
    tolerance: float = 0.02
    origin: str = ""

    def __post_init__(self) -> None:
        require_positive("tolerance", self.tolerance)
        for key, value in self.expected.items():
            require_choice("an expected figure", key, _FIGURES)
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"{key} must be a finite number, not {value!r}")
        if not self.quantities:
            raise InputError(f'the case "{self.name}" has no figure other than zero, such as stiffness_x')

    @property
    def quantities(self) -> list[str]:
        """Those that can be compared: zeros alone give no scale."""
        return [quantity for quantity in _COMPARED if scales(self.column(quantity)).any()]

    def column(self, quantity: str) -> RealArray:
        """The expected values of the six modes, with NaN for those not given."""
        return np.array([self.expected.get(f"{quantity}_{mode}", math.nan) for mode in MODES])

    def solve(self, solver: Solver) -> Result:
        """The result with default settings, refined further if the tolerance is tighter than they are."""
        accuracy = min(0.01, max(self.tolerance, 1e-4))
        return analyze(
            self.shape, self.material, self.trap, detection=self.detection, solver=solver, accuracy=accuracy
        )

    def error(self, result: Result, quantity: str) -> float:
        """In the measure of `tolerance`."""
        return deviation(column(result, quantity), self.column(quantity), quantity)

    def check(self, solver: Solver, full: bool) -> Findings:
        """The case as a check of the suite."""
        result = self.solve(solver)
        for quantity in self.quantities:
            name = f"{self.name}: {quantity.replace('_', ' ')}"
            yield Measurement(name, self.error(result, quantity), self.tolerance)


def read_cases(path: str | Path) -> list[Case]:
    """The cases of a CSV table, one a row. docs/validation.md lists the columns."""
    path = Path(path)
    try:
        rows = list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines(), skipinitialspace=True))
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"cannot read cases from {path}: {getattr(error, 'strerror', error)}") from None
    if not rows:
        raise InputError(f"{path} holds no cases; it needs a line of column names, then a line for each")
    cases = []
    for number, row in enumerate(rows, 1):
        try:
            cases.append(_case(row, f"{path.stem} {number}", path.parent))
        except InputError as error:
            raise InputError(f"{path}, case {number}: {error}") from None
    return cases


class _Numbers(dict[str, float]):
    def __missing__(self, key: str) -> float:
        raise InputError(f"{key} is needed")


def _case(row: Mapping[str, str], name: str, folder: Path) -> Case:
    if None in row:
        raise InputError("there are more values than columns")
    words, numbers = {}, _Numbers()
    for key, text in row.items():
        if key not in _WORDS and key not in _NUMBERS:
            raise InputError(f"there is no column {key!r}; docs/validation.md lists them")
        text = (text or "").strip()
        if text and key in _WORDS:
            words[key] = text
        elif text and text != "nan":
            try:
                numbers[key] = float(text)
            except ValueError:
                raise InputError(f"{key} must be a number, not {text!r}") from None

    real = numbers["permittivity_real" if "permittivity_real" in numbers else "permittivity"]
    expected = {key: value for key, value in numbers.items() if key in _FIGURES}
    # Only a frequency depends on the density.
    density = numbers["density"] if any("frequency" in key for key in expected) else 1000.0
    trap = Trap(
        kind=words.get("kind", Trap.kind),
        wavelength=numbers.get("wavelength_um", Trap.wavelength * 1e6) / 1e6,
        power=numbers.get("power_mw", Trap.power * 1e3) / 1e3,
        na=numbers.get("na", Trap.na),
        phase=math.radians(numbers.get("phase_deg", 0)),
        filling_factor=numbers.get("filling_factor"),
    )
    return Case(
        name=words.get("name", name),
        shape=_shape(words, numbers, folder),
        material=Material(complex(real, numbers.get("permittivity_imag", 0)), density),
        expected=expected,
        trap=trap,
        detection=Detection(na=numbers.get("detection_na"), lenses=words.get("lenses", Detection.lenses)),
        tolerance=numbers.get("tolerance", Case.tolerance),
        origin=words.get("origin", ""),
    )


def _shape(words: Mapping[str, str], numbers: _Numbers, folder: Path) -> Shape:
    def length(key: str) -> float:
        return numbers[key] / 1e6

    telling = {"path": "file", "centre_distance_um": "dimer", "length_um": "cylinder", "size_x_um": "box"}
    implied = next((kind for key, kind in telling.items() if key in words or key in numbers), "sphere")
    kind = words.get("shape", implied)
    require_choice("shape", kind, ("sphere", "ellipsoid", *telling.values()))
    if kind == "sphere":
        return Sphere(length("diameter_um"))
    if kind == "dimer":
        return Dimer(length("diameter_um"), length("centre_distance_um"), words.get("axis", ""))
    if kind == "cylinder":
        return Cylinder(length("diameter_um"), length("length_um"), words.get("axis", ""))
    if kind == "file":
        from levitate.geometry.reading import read_shape

        if "path" not in words:
            raise InputError("path is needed")
        thickness = length("thickness_um") if "thickness_um" in numbers else None
        return read_shape(folder / words["path"], unit=words.get("unit"), thickness=thickness)
    x, y, z = map(length, _SIZES)
    return (Box if kind == "box" else Ellipsoid)((x, y, z))
