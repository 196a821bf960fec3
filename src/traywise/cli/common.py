"""Options and output conventions that all commands share."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from traywise.base.errors import InputError, TraywiseError
from traywise.base.storage import json_ready

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or a bundled case's name.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change a quantity, e.g. 'feed.flow=32 t/h'."),
]


def exit_status(error: TraywiseError) -> int:
    return 2 if isinstance(error, InputError) else 1


def print_error(error: object) -> None:
    print(f"error: {error}", file=sys.stderr)


def print_note(message: str) -> None:
    """Print progress or a warning, where it does not mix with the results."""
    print(message, file=sys.stderr, flush=True)


def print_json(content: dict[str, Any]) -> None:
    """Print one line of strict JSON: a number that is not finite becomes null."""
    print(json.dumps(json_ready(content)), flush=True)


@contextmanager
def failure_as_json(case: str, as_json: bool) -> Iterator[None]:
    """With --json, a case that fails still gets its line."""
    try:
        yield
    except TraywiseError as error:
        if as_json:
            print_json({"case": case, "converged": False, "error": str(error)})
        raise


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. Its text is never read as markup, and no number is cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(title=Text(title, style="bold"), title_justify="left", box=box.SIMPLE_HEAD)
    body = [list(row) for row in rows]
    for i, name in enumerate(header):
        numeric = any(isinstance(row[i], int | float) for row in body)
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in body:
        table.add_row(*(Text(_cell(value)) for value in row))
    table.min_width = len(title)
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.5g}"
    return "" if value is None else str(value)


def limit_options(items: list[str] | None) -> dict[str, dict[str, float | str]]:
    """Read repeated --limit NAME.min=VALUE and NAME.max=VALUE options."""
    limits: dict[str, dict[str, float | str]] = {}
    for key, value in assignments(items, "--limit").items():
        name, _, side = key.rpartition(".")
        if side not in ("min", "max"):
            raise InputError(f"--limit {key}: expected NAME.min=VALUE or NAME.max=VALUE")
        limits.setdefault(name, {})[side] = value
    return limits


def assignments(items: list[str] | None, option: str = "--set") -> dict[str, float | str]:
    """Read repeated NAME=VALUE options. A value is a number where it can be one, else text."""
    result: dict[str, float | str] = {}
    for item in items or []:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not (name and equals and text):
            raise InputError(f"{option} {item}: expected NAME=VALUE")
        try:
            result[name] = float(text)
        except ValueError:
            result[name] = text
    return result
