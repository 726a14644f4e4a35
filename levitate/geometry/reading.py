"""Shapes from users' files."""

import math
from pathlib import Path

from levitate.errors import InputError
from levitate.files import as_path
from levitate.geometry.mesh import Mesh
from levitate.geometry.prism import Prism
from levitate.geometry.units import METRES, unit_symbol

MESH_SUFFIXES = (".stl", ".obj", ".ply", ".3mf")
LAYOUT_SUFFIXES = (".gds", ".gds2", ".gdsii", ".oas", ".oasis")
MAX_MESH_BYTES = 256 * 2**20
MAX_LAYOUT_BYTES = 32 * 2**20
# A particle's longest side, in m. A wrong prefix takes one of about 1 µm out of this range.
_SMALLEST, _LARGEST = 10e-9, 100e-6


def read_shape(
    path: str | Path,
    *,
    unit: str | None = None,
    thickness: float | None = None,
    layer: int | tuple[int, int] | str | None = None,
    cell: str | None = None,
) -> Mesh | Prism:
    """The solid in a mesh or layout file, moved to put its centre of mass at the origin.

    Args:
        path: STL, OBJ, PLY or 3MF, along the trap's axes; or GDSII or OASIS, with (x, y) = trap (x, z).
        unit: of a mesh's coordinates, such as "um". Needed unless the file states one, which it overrides.
        thickness: of a layout along y, in m. Needed unless Levitate recorded one, which it overrides.
        layer: of a layout: 1, (1, 0) or "1/0". Needed if the cell draws on several.
        cell: of a layout, by name. Needed if there are several top cells.
    """
    path = as_path(path)
    try:
        if path.suffix.lower() in MESH_SUFFIXES:
            _refuse("layouts", thickness=thickness, layer=layer, cell=cell)
            return _mesh(path, unit)
        if path.suffix.lower() in LAYOUT_SUFFIXES:
            _refuse("meshes; a layout states its own", unit=unit)
            return _prism(path, thickness, layer, cell)
        raise InputError(f"the extension must be one of {', '.join(MESH_SUFFIXES + LAYOUT_SUFFIXES)}")
    except (InputError, OSError) as error:
        raise unreadable(path, error) from None


def unreadable(path: Path, error: Exception) -> InputError:
    """The error that names `path` and what is wrong with it."""
    return InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}")


def require_file(path: Path, max_bytes: int) -> None:
    """Refuse anything but a file with 1 to `max_bytes` bytes in it."""
    if not path.is_file():
        raise InputError("it is not a file" if path.exists() else "there is no such file")
    if (size := path.stat().st_size) == 0:
        raise InputError("the file is empty")
    if size > max_bytes:
        raise InputError(f"the file has {size / 2**20:,.0f} MiB; the limit is {max_bytes / 2**20:,.0f} MiB")


def _refuse(where: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} applies only to {where}")


def _mesh(path: Path, unit: str | None) -> Mesh:
    from levitate.geometry.mesh_files import read_triangles
    from levitate.geometry.solids import solid_from_triangles

    require_file(path, MAX_MESH_BYTES)
    unit = None if unit is None else unit_symbol(unit)
    vertices, faces, stated = read_triangles(path, MAX_MESH_BYTES)
    length = float((vertices.max(axis=0) - vertices.min(axis=0)).max())
    if length == 0:
        raise InputError("the mesh encloses no volume")
    likely = min(("nm", "um", "mm", "m"), key=lambda name: abs(math.log(length * METRES[name] / 1e-6)))
    hint = f'unit = "{likely}" would make it {length * METRES[likely] * 1e6:.3g} µm'
    if not _SMALLEST <= length * METRES[likely] <= _LARGEST:
        hint = "rescale it"
    if (unit := unit or stated) is None:
        raise InputError(f"unit is needed, as the file states none. Its longest side is {length:.4g}; {hint}")
    _require_plausible(length * METRES[unit], f'in "{unit}" the part is', hint)
    return solid_from_triangles(vertices * METRES[unit], faces)


def _prism(
    path: Path, thickness: float | None, layer: int | tuple[int, int] | str | None, cell: str | None
) -> Prism:
    from levitate.geometry.layout_files import read_outline

    require_file(path, MAX_LAYOUT_BYTES)
    base, recorded = read_outline(path, layer, cell)
    if (thickness := recorded if thickness is None else thickness) is None:
        raise InputError("thickness is needed, as the layout records none")
    prism = Prism(base, thickness)
    left, bottom, right, top = base.bounds
    hint = "check that it was not drawn in nm for µm or the reverse, and that the cell holds one particle"
    _require_plausible(max(right - left, top - bottom), "the outline is", hint)
    if not 1e-9 <= thickness <= _LARGEST:
        raise InputError(f"thickness must be between 1 nm and 100 µm, not {thickness:g} m")
    return prism


def _require_plausible(length: float, subject: str, hint: str) -> None:
    if not _SMALLEST <= length <= _LARGEST:
        allowed = f"{_SMALLEST * 1e6:g} to {_LARGEST * 1e6:g} µm"
        raise InputError(f"{subject} {length * 1e6:.4g} µm long, outside {allowed}; {hint}")
