"""What `levitate export` can start from: a run folder, a density array or a shape file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from levitate.app.stored_runs import stored_spec
from levitate.arrays import RealArray
from levitate.errors import InputError
from levitate.export.bodies import Body, body_from_density
from levitate.export.densities import DENSITY_SUFFIXES, read_density
from levitate.geometry.reading import LAYOUT_SUFFIXES, MESH_SUFFIXES, read_shape
from levitate.geometry.shapes import Shape


@dataclass(frozen=True)
class Source:
    """A solid to export, how it was cut from a density, the rule it was designed to, and any warnings."""

    shape: Shape
    body: Body | None = None
    min_feature: float | None = None
    warnings: tuple[str, ...] = ()


def read_source(
    path: Path,
    *,
    voxel: float | None,
    thickness: float | None,
    threshold: float | None,
    array: str | None,
    fill_cavities: bool,
) -> Source:
    """Lengths are in m. Options that do not apply to this kind of source are refused."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if path.is_file() and path.suffix.lower() in DENSITY_SUFFIXES:
        if voxel is None:
            raise InputError('a density array needs the size of its cells, such as --voxel "50 nm"')
        return _from_density(read_density(path, array), voxel, thickness, threshold, fill_cavities)

    options = {"voxel": voxel, "threshold": threshold, "array": array, "fill-cavities": fill_cavities or None}
    for name, value in (options | {"thickness": thickness} if path.is_dir() else options).items():
        if value is not None:
            raise InputError(f"--{name} applies to a density array, and {path} is not one")
    if path.is_dir():
        spec = stored_spec(path)
        return Source(spec.shape(), min_feature=spec.keys.design.min_feature)
    if path.suffix.lower() not in (*MESH_SUFFIXES, *LAYOUT_SUFFIXES):
        known = ", ".join((*DENSITY_SUFFIXES, *MESH_SUFFIXES, *LAYOUT_SUFFIXES))
        raise InputError(f"cannot export {path}: give a run folder, or a file ending in {known}")
    return Source(read_shape(path, thickness=thickness))


def _from_density(
    density: RealArray, voxel: float, thickness: float | None, threshold: float | None, fill_cavities: bool
) -> Source:
    low, high = float(density.min()), float(density.max())
    if threshold is None and (low < -0.25 or high > 1.25):
        raise InputError(
            f"the array runs from {low:g} to {high:g}, not from 0 to 1; say where its surface lies, "
            f"such as --threshold {(low + high) / 2:g}"
        )
    threshold = 0.5 if threshold is None else threshold
    if density.ndim == 3 and thickness is None:
        # Identical layers in empty space are an extruded part, which gets flat caps and can have a layout.
        layers = np.flatnonzero((density > low).any(axis=(0, 2)))
        if len(layers) and (density[:, layers[0] : layers[-1] + 1] == density[:, layers[:1]]).all():
            density, thickness = density[:, layers[0]], len(layers) * voxel
    body = body_from_density(
        density, voxel, thickness=thickness, threshold=threshold, fill_cavities=fill_cavities
    )
    warnings = []
    if body.touches_border:
        warnings.append("the solid reaches the array's border, and is cut off there")
    if body.cavities and not body.cavities_filled:
        warnings.append("sealed cavities are kept; --fill-cavities fills them")
    return Source(body.shape, body, warnings=tuple(warnings))
