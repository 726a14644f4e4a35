"""Results as tables for a terminal."""

import math

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from levitate.mechanics.result import Mode, Result


def with_error(value: float, error: float | None, digits: int = 4) -> str:
    """`value` to the last digit that its error leaves, or to `digits` if that is fewer."""
    scale = math.floor(math.log10(max(abs(value), error or 0) or 1))
    if not -3 <= scale < 6:
        mantissa = with_error(value / 10**scale, error and error / 10**scale, digits)
        return f"({mantissa})e{scale}" if "±" in mantissa else f"{mantissa}e{scale}"
    decimals = max(0, digits - 1 - scale)
    if not error or error < 10**-decimals / 100:
        return f"{value:.{decimals}f}"
    decimals = max(0, min(decimals, -math.floor(math.log10(error / 3))))
    return f"{value:.{decimals}f} ± {math.ceil(error * 10**decimals) / 10**decimals:.{decimals}f}"


def frequency_text(mode: Mode) -> str:
    """In kHz, or why there is none."""
    if mode.frequency is None:
        return "free" if mode.free else "unstable"
    return with_error(mode.frequency / 1e3, mode.frequency_error and mode.frequency_error / 1e3)


def efficiency_text(mode: Mode) -> str:
    return "–" if mode.efficiency is None else with_error(mode.efficiency, mode.efficiency_error, 3)


def summary_text(result: Result) -> str:
    """Volume, mass, stability and the grids, in one line."""
    grids = ", ".join(f"{voxel * 1e9:.3g}" for voxel in result.voxels)
    method = f"voxels of {grids} nm" if grids else "exact"
    if result.converged is None:
        method = f"one grid of {grids} nm, so no error bars"
    state = "stable" if result.stable else "NOT STABLE"
    return f"{result.volume * 1e18:.4g} µm³, {result.mass * 1e15:.4g} pg, {state}; {method}"


def result_table(result: Result, sphere: Result | None = None) -> Group:
    """The six modes, with their stiffness or else beside `sphere`."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column("Mode")
    last = ("Sphere\nkHz", "Sphere\nefficiency") if sphere else ("Stiffness\nN/m, N m/rad",)
    for heading in ("Frequency\nkHz", "Efficiency", "Recoil\nphonons/s", *last):
        table.add_column(heading, justify="right")
    for name, mode in result.modes.items():
        rest = ["–" if mode.free else with_error(mode.stiffness, mode.stiffness_error)]
        if sphere:
            rest = [frequency_text(sphere.modes[name]), efficiency_text(sphere.modes[name])]
        recoil = "–" if mode.recoil_rate is None else f"{mode.recoil_rate:.3g}"
        table.add_row(name, frequency_text(mode), efficiency_text(mode), recoil, *rest)
    notes = (Text(f"Note: {warning}.", style="yellow") for warning in result.warnings)
    return Group(table, Text(), Text(summary_text(result)), *notes)
