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
    from levitate.app.plots import plot as plot
    from levitate.app.tmatrix_files import write_t_matrix as write_t_matrix
    from levitate.design.goal import Figures as Figures, Goal as Goal
    from levitate.errors import (
        ComputationError as ComputationError,
        InputError as InputError,
        LevitateError as LevitateError,
        TooLargeError as TooLargeError,
    )
    from levitate.export.bodies import Body as Body, body_from_density as body_from_density
    from levitate.export.densities import read_density as read_density
    from levitate.export.layouts import write_layout as write_layout
    from levitate.export.masks import LayoutOptions as LayoutOptions
    from levitate.export.meshes import write_mesh as write_mesh
    from levitate.export.rules import RuleReport as RuleReport, design_rules as design_rules
    from levitate.export.tolerances import Tolerances as Tolerances, tolerance_study as tolerance_study
    from levitate.geometry.materials import Material as Material
    from levitate.geometry.mesh import Mesh as Mesh
    from levitate.geometry.particle import Particle as Particle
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
    from levitate.mechanics.field_maps import Field as Field, FieldMap as FieldMap
    from levitate.mechanics.information import Information as Information
    from levitate.mechanics.landscape import Estimate as Estimate, Landscape as Landscape, Scan as Scan
    from levitate.mechanics.normal_modes import NormalMode as NormalMode
    from levitate.mechanics.result import Mode as Mode, Result as Result
    from levitate.mechanics.tmatrix import TMatrix as TMatrix, t_matrix as t_matrix
    from levitate.optics.detection import Detection as Detection
    from levitate.optics.multipoles import MultipoleBasis as MultipoleBasis
    from levitate.optics.pose import Pose as Pose
    from levitate.optics.trap import Trap as Trap
    from levitate.solvers.born import BornSolver as BornSolver
    from levitate.solvers.krylov import KrylovSolver as KrylovSolver
    from levitate.solvers.mie import MieSolver as MieSolver
    from levitate.solvers.protocol import Solver as Solver

_HOMES = {
    "app.designing": ("Design", "Progress", "design_particle"),
    "app.plots": ("plot",),
    "app.tmatrix_files": ("write_t_matrix",),
    "design.goal": ("Figures", "Goal"),
    "errors": ("ComputationError", "InputError", "LevitateError", "TooLargeError"),
    "export.bodies": ("Body", "body_from_density"),
    "export.densities": ("read_density",),
    "export.layouts": ("write_layout",),
    "export.masks": ("LayoutOptions",),
    "export.meshes": ("write_mesh",),
    "export.rules": ("RuleReport", "design_rules"),
    "export.tolerances": ("Tolerances", "tolerance_study"),
    "geometry.materials": ("Material",),
    "geometry.mesh": ("Mesh",),
    "geometry.particle": ("Particle",),
    "optics.multipoles": ("MultipoleBasis",),
    "geometry.prism": ("Prism",),
    "geometry.reading": ("read_shape",),
    "geometry.shapes": ("Box", "Cylinder", "Dimer", "Ellipsoid", "Shape", "Sphere"),
    "mechanics.analysis": ("analyze",),
    "mechanics.field_maps": ("Field", "FieldMap"),
    "mechanics.information": ("Information",),
    "mechanics.landscape": ("Estimate", "Landscape", "Scan"),
    "mechanics.normal_modes": ("NormalMode",),
    "mechanics.result": ("Mode", "Result"),
    "mechanics.tmatrix": ("TMatrix", "t_matrix"),
    "optics.detection": ("Detection",),
    "optics.pose": ("Pose",),
    "optics.trap": ("Trap",),
    "solvers.born": ("BornSolver",),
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
