"""DMCplus model files (.mdl): step coefficients in fixed columns. The layout was inferred from samples."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from traywise.base.errors import InputError
from traywise.base.storage import read_text, write_atomically
from traywise.linear.model import LinearModel

LIMIT_MB = 200
NAME_WIDTH = 12
NEW_STYLE = 9896.0
_SPARE_LINES = 10
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?")


class _Lines:
    """The file line by line, with errors that say where."""

    def __init__(self, path: Path | str) -> None:
        self.path, self.number = path, 1
        self._lines = read_text(path, LIMIT_MB).split("\n")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: line {self.number}: {problem}")

    def text(self, what: str) -> str:
        while self.number < len(self._lines):
            self.number += 1
            if self._lines[self.number - 1].strip():
                return self._lines[self.number - 1]
        raise self.error(f"the file ends where {what} should be")

    def numbers(self, count: int, what: str) -> list[float]:
        found: list[float] = []
        while len(found) < count:
            line = self.text(what)
            found += [float(word.lower().replace("d", "e")) for word in _NUMBER.findall(line)]
            if _NUMBER.sub("", line).strip() or len(found) > count or not np.isfinite(found).all():
                raise self.error(f"expected {what}, but found '{line.strip()[:40]}'")
        return found

    def count(self, what: str, least: int = 1) -> int:
        (value,) = self.numbers(1, what)
        if value != int(value) or value < least:
            raise self.error(f"expected {what}, but found {value:g}")
        return int(value)

    def signal(self, what: str) -> tuple[str, str, str]:
        """Return the tag, the unit and the rest of a line in the list of variables."""
        match = re.fullmatch(r"\s*[-\d.]+ +(\S.*)", self.text(what))
        if not match:
            raise self.error(f"expected {what}")
        return match[1][:13].strip(), match[1][13:26].strip(), match[1][26:]

    def heading(self, tag: str) -> None:
        if not self.text(f"the curves of '{tag}'").startswith(tag):
            raise self.error(f"expected the heading of '{tag}'")


def read(path: Path | str) -> LinearModel:
    """Read a model. Its independents all become inputs, and it has no operating point."""
    lines = _Lines(path)
    for _ in range(lines.count("the number of file names", 0)):
        lines.text("a file name")
    sources, outputs, count = (
        lines.count(f"the number of {x}") for x in ("inputs", "outputs", "coefficients")
    )
    _, horizon, style = lines.numbers(3, "the header")
    if style != NEW_STYLE or horizon <= 0:
        raise lines.error(
            f"expected a time to steady state, and then {NEW_STYLE:g} for the new style of file"
        )
    independents = [lines.signal("an independent variable") for _ in range(sources)]
    dependents = [lines.signal("a dependent variable") for _ in range(outputs)]
    curves = []
    for output, _, _ in dependents:
        lines.heading(output)
        lines.numbers(_SPARE_LINES, "ten lines of one number")
        for source, _, _ in independents:
            lines.heading(source)
            curves.append(lines.numbers(count, f"the {count} coefficients of '{output}' from '{source}'"))
    try:
        return LinearModel.from_step_response(
            np.reshape(curves, (outputs, sources, count)).transpose(2, 0, 1),
            horizon / count,
            inputs=[tag for tag, _, _ in independents],
            outputs=[tag for tag, _, _ in dependents],
            ramps=[tag for tag, _, rest in dependents if rest.split()[:1] not in ([], ["0"])],
            units={tag: unit for tag, unit, _ in independents + dependents},
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _field(text: str) -> str:
    return " ".join(text.split()).encode("cp1252", "replace").decode("cp1252")[:NAME_WIDTH].strip()


def _curve(values: np.ndarray) -> Iterator[str]:
    for start in range(0, len(values), 5):
        yield "".join(f"{value:15.6e}" for value in values[start : start + 5])


def write(model: LinearModel, path: Path | str, sample_time: float, count: int) -> list[str]:
    """Write a model, and return what the format lost."""
    tags = {name: _field(name) for name in (*model.sources, *model.outputs)}
    if alike := [name for name, tag in tags.items() if list(tags.values()).count(tag) > 1]:
        raise InputError(
            f"{path}: a tag has {NAME_WIDTH} characters, too few to tell apart: {', '.join(alike)}"
        )
    notes = [f"'{name}' became the tag '{tag}'." for name, tag in tags.items() if tag != name]
    notes += [f"'{name}' was written in its own unit, not as its logarithm." for name in model.log_outputs]
    slopes = [model.operating_point[name] if name in model.log_outputs else 1.0 for name in model.outputs]
    steps = model.step_response(sample_time, count)[1:] * np.array(slopes)[:, None]
    label = {name: f"{tag:<13}{_field(model.units[name]):<12}" for name, tag in tags.items()}
    used, ramps = steps.any(axis=0).sum(axis=1), [int(name in model.integrating) for name in model.outputs]
    sizes = (0, len(model.sources), len(model.outputs), count, used.sum() * count)
    lines = ["Written by Traywise", *(f"{size:12d}" for size in sizes)]
    lines += [f"{number:16.6f}" for number in (sample_time * count, NEW_STYLE)]
    lines += [f"{-999:16.6f}{'':20}{label[name]}" for name in model.sources]
    for name, ramp, curves in zip(model.outputs, ramps, used, strict=True):
        lines.append(f"{0:16.6f}{'':20}{label[name]}{ramp:6d}{curves:6d}")
    for i, output in enumerate(model.outputs):
        lines += [f"{label[output]}{ramps[i]:5d}{0:14.6f}", *[f"{0:16.6f}"] * _SPARE_LINES]
        for source, curve in zip(model.sources, steps[:, i].T, strict=True):
            lines += [f"{label[source]}{curve[-1] - ramps[i] * curve[-2]:44.15e}", *_curve(curve)]
    write_atomically(path, "".join(f"{line}\r\n" for line in lines).encode("cp1252"))
    return notes
