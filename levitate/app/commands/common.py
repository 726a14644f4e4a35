"""Arguments and output that several commands share."""

import json
from typing import Annotated, Any

import typer
from rich.console import Console

SpecArgument = Annotated[str, typer.Argument(metavar="SPEC", help="A TOML file, or the name of a preset.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help='Override one key, such as trap.power="100 mW". Repeatable.'
    ),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print only JSON, in SI units.")]


def show(renderable: Any) -> None:
    """Print to standard output. Text is never read as markup, and never broken across lines."""
    Console(markup=False, highlight=False, emoji=False).print(
        renderable, soft_wrap=isinstance(renderable, str)
    )


def show_json(record: Any) -> None:
    print(json.dumps(record, indent=2, allow_nan=False))


def fail(message: str) -> typer.Exit:
    """Say on standard error why the command failed, and return the exit to raise."""
    typer.echo(message, err=True)
    return typer.Exit(1)
