"""The tmat.h5 format, version 1."""

from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from levitate.errors import InputError
from levitate.files import replacing
from levitate.geometry.particle import Particle
from levitate.geometry.shapes import Shape, Sphere

if TYPE_CHECKING:
    from levitate.mechanics.tmatrix import TMatrix

_METHODS = {
    "MieSolver": "Lorenz-Mie",
    "KrylovSolver": "volume integral equation",
    "BornSolver": "modified Born series",
}


def write_tmatrix(path: Path, found: "TMatrix", particle: Particle, solver: str) -> None:
    """Write `found`, with what it is the T-matrix of and how it was computed. Lengths are in nm."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist")
    with replacing(path) as scratch, h5py.File(scratch, "w") as file:
        file.attrs.update(
            storage_format_version="v1",
            name=type(particle.shape).__name__,
            description=f"{particle.shape!r} (lengths in m) in vacuum, about its centre of mass",
            keywords="passive, reciprocal",
        )
        file.create_dataset("tmatrix", data=found.matrix, compression="gzip")
        file["vacuum_wavelength"] = found.wavelength * 1e9
        file["vacuum_wavelength"].attrs["unit"] = "nm"
        file["modes/l"], file["modes/m"] = found.degrees, found.orders
        kinds = ["electric" if electric else "magnetic" for electric in found.electric]
        file["modes/polarization"] = np.array(kinds, h5py.string_dtype())
        for group, epsilon in (("embedding", 1), ("scatterer/material", particle.material.permittivity)):
            file[f"{group}/relative_permittivity"] = complex(epsilon)
            file[f"{group}/relative_permeability"] = complex(1)
        file["embedding"].attrs["name"] = "Vacuum"
        _describe(file.create_group("scatterer/geometry"), particle.shape)

        computation = file.create_group("computation")
        computation.attrs.update(
            method=_METHODS.get(solver, solver),
            software=", ".join(f"{name}={version(name)}" for name in ("levitate-optics", "numpy", "h5py")),
            description="; ".join(found.warnings),
        )
        if not found.voxels:
            computation.attrs["keywords"] = "semi-analytical"
        parameters = computation.create_group("method_parameters")
        parameters["voxels"] = np.array(found.voxels) * 1e9
        parameters["voxels"].attrs["unit"] = "nm"
        if found.error is not None:
            parameters["relative_error"] = found.error


def _describe(geometry: Any, shape: Shape) -> None:
    geometry.attrs.update(shape=type(shape).__name__.lower(), unit="nm")
    if isinstance(shape, Sphere):
        geometry["radius"] = shape.radius * 1e9
    else:
        geometry["half_extent"] = np.array(shape.half_extent) * 1e9
