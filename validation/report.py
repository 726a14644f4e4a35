"""The outcome of a run of the suite."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from levitate.validation.findings import Panel

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One line of the report.

    Attributes:
        status: "passed"; "failed", if outside its limits or not computed; "regressed", if within them but
            grown beyond its baseline; or "skipped".
        value, at_most, at_least, baseline: None where there is none.
        reason: why there is no value.
    """

    group: str
    name: str
    status: str
    value: float | None = None
    at_most: float | None = None
    at_least: float | None = None
    baseline: float | None = None
    reason: str | None = None

    def __post_init__(self) -> None:
        if self.value is not None and not math.isfinite(self.value):
            object.__setattr__(self, "value", None)
            object.__setattr__(self, "reason", "the figure does not exist")


@dataclass(frozen=True)
class Report:
    """The outcome of each check, and the panels to plot, of the quick suite or the `full` one."""

    full: bool
    checks: tuple[Outcome, ...]
    panels: tuple[Panel, ...]

    @property
    def failures(self) -> list[Outcome]:
        """The outcomes that failed or regressed."""
        return [outcome for outcome in self.checks if outcome.status in ("failed", "regressed")]

    @property
    def passed(self) -> bool:
        """Whether nothing failed or regressed. A run in which everything was skipped has not passed."""
        return not self.failures and any(outcome.status == "passed" for outcome in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """The report as it is written to JSON."""
        checks = [asdict(outcome) for outcome in self.checks]
        return {"format_version": FORMAT_VERSION, "passed": self.passed, "full": self.full, "checks": checks}
