"""The options of commands that read a historian's export, and of those that write a folder of results."""

import re
from pathlib import Path
from typing import Annotated

import typer

from traywise.base.errors import InputError

DataArgument = Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV, xlsx or DMCplus .clc file.")]
TimeOption = Annotated[str | None, typer.Option(metavar="COLUMN", help="The time column. [default: found]")]
TimeUnitOption = Annotated[
    str | None, typer.Option(metavar="UNIT", help="The unit (s, min, h) of times that are plain numbers.")
]
DayFirstOption = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="Where dates such as 01/02/2024 leave doubt.")
]
ClockOption = Annotated[bool, typer.Option(help="Correct the jumps to and from summer time.")]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")]
DecimalOption = Annotated[str | None, typer.Option(metavar=".|,", help="Where 1,234 leaves doubt.")]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="A legacy encoding, such as cp1251.")
]
CutOption = Annotated[
    list[str] | None,
    typer.Option(metavar="FROM..TO", help="Leave out a stretch, by time stamps or minutes; repeatable."),
]
SampleTimeOption = Annotated[str | None, typer.Option(metavar="TIME", help="Such as '2 min' or '30 s'.")]


def names(items: list[str] | None) -> list[str]:
    """Read repeated, comma-separated names. A comma within brackets is part of a name."""
    split = (re.split(r",(?![^(\[]*[)\]])", item) for item in items or [])
    return [name.strip() for parts in split for name in parts if name.strip()]


def stretches(items: list[str] | None) -> list[tuple[str | float, str | float]]:
    found: list[tuple[str | float, str | float]] = []
    for item in items or []:
        start, dots, end = item.partition("..")
        if not dots:
            raise InputError(f"--cut {item}: expected FROM..TO, where one of the two may be left out")
        found.append((start.strip(), end.strip()))
    return found


def duration(text: str | None, option: str) -> float | None:
    """Read an option such as "30 h" as minutes."""
    from traywise.base import units

    try:
        return None if text is None else units.minutes(text)
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None


def result_folder(out: Path | None, name: str, suffix: str) -> Path:
    return out or Path(re.sub(r"\W+", "-", name) + suffix)
