"""The length units of shape files."""

from levitate.errors import require_choice

METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "ft": 0.3048}
# As 3MF spells them; it has no nanometre.
LONG_NAMES = {
    "um": "micron",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
    "in": "inch",
    "ft": "foot",
}
_ALIASES = {name: unit for unit, name in LONG_NAMES.items()} | {
    "nanometer": "nm",
    "micrometer": "um",
    "μm": "um",
}
# What formats with no place for them are told in text: these words, then the unit or the thickness in nm.
UNIT_NOTE = "Levitate particle, unit="
THICKNESS_NOTE = "Levitate thickness in nm: "
# Marks a layout whose polygons are not the particle itself; the reason follows.
MASK_NOTE = "Levitate mask drawn with "


def unit_symbol(unit: str) -> str:
    """The key in `METRES` for a unit as people write it: "um", "µm", "microns", "Nanometre"."""
    if isinstance(unit, str):
        unit = unit.strip().casefold().replace("metre", "meter")
        unit = _ALIASES.get(unit.removesuffix("s"), unit)
    require_choice("unit", unit, METRES)
    return unit
