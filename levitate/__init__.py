"""Design and verify microparticles for levitated optomechanics. All values are SI floats.

The names here, and those of `levitate.validation`, are the public interface. They load on first use, so
that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from levitate.app.designing import (
        Design as Design,
        Progress as Progress,
        design_particle as design_particle,
    )
    from levitate.design.goal import Figures as Figures, Goal as Goal
    from levitate.errors import (
        ComputationError as ComputationError,
        InputError as InputError,
        LevitateError as LevitateError,
        TooLargeError as TooLargeError,
    )
    from levitate.geometry.materials import Material as Material
    from levitate.geometry.mesh import Mesh as Mesh
    from levitate.geometry.prism import Prism as Prism
    from levitate.geometry.reading import read_shape as read_shape
    from levitate.geometry.shapes import (
        Box as Box,
        Cylinder as Cylinder,
        Dimer as Dimer,
        Ellipsoid as Ellipsoid,
        Shape as Shape,
        Sphere as Sphere,
    )
    from levitate.mechanics.analysis import analyze as analyze
    from levitate.mechanics.result import Mode as Mode, Result as Result
    from levitate.optics.detection import Detection as Detection
    from levitate.optics.trap import Trap as Trap
    from levitate.solvers.krylov import KrylovSolver as KrylovSolver
    from levitate.solvers.mie import MieSolver as MieSolver
    from levitate.solvers.protocol import Solver as Solver

_HOMES = {
    "app.designing": ("Design", "Progress", "design_particle"),
    "design.goal": ("Figures", "Goal"),
    "errors": ("ComputationError", "InputError", "LevitateError", "TooLargeError"),
    "geometry.materials": ("Material",),
    "geometry.mesh": ("Mesh",),
    "geometry.prism": ("Prism",),
    "geometry.reading": ("read_shape",),
    "geometry.shapes": ("Box", "Cylinder", "Dimer", "Ellipsoid", "Shape", "Sphere"),
    "mechanics.analysis": ("analyze",),
    "mechanics.result": ("Mode", "Result"),
    "optics.detection": ("Detection",),
    "optics.trap": ("Trap",),
    "solvers.krylov": ("KrylovSolver",),
    "solvers.mie": ("MieSolver",),
    "solvers.protocol": ("Solver",),
}
if not TYPE_CHECKING:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"levitate.{module}"), name)
        raise AttributeError(f"module 'levitate' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
