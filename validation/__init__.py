"""Checks of Levitate's numbers against theory and other programs, for any solver and any objective.

The names load on first use, as in `levitate`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from levitate.validation.baselines import update_baseline as update_baseline
    from levitate.validation.cases import Case as Case, read_cases as read_cases
    from levitate.validation.design_gradients import check_objective as check_objective
    from levitate.validation.gradients import GradientCheck as GradientCheck, check_gradient as check_gradient
    from levitate.validation.paper_gradient import table_s1_gradient as table_s1_gradient
    from levitate.validation.plots import write_plots as write_plots
    from levitate.validation.report import Outcome as Outcome, Report as Report
    from levitate.validation.suite import run_suite as run_suite

_HOMES = {
    "Case": "cases",
    "GradientCheck": "gradients",
    "Outcome": "report",
    "Report": "report",
    "check_gradient": "gradients",
    "check_objective": "design_gradients",
    "read_cases": "cases",
    "run_suite": "suite",
    "table_s1_gradient": "paper_gradient",
    "update_baseline": "baselines",
    "write_plots": "plots",
}
if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
