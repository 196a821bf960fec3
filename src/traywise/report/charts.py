"""Grids of small plots, as plotly figures in plain dictionaries (plotly's own classes are slow to build)."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

COLOURS = ("#1668b3", "#e0701a", "#17915a", "#9049b5", "#c9364a", "#0f9bab", "#8a6a3b", "#d361a8", "#7d8a1c")
GREY = "#5b6b7b"
#: A line with more points is thinned, keeping the extremes of each stretch.
MOST_POINTS = 4000
_ZONE = "rgba(23,145,90,0.08)"
_LIMIT = {"color": "#c9364a", "width": 1, "dash": "dash"}


@dataclass(frozen=True)
class Line:
    """A series. Lines of one name share a colour and a legend entry across panels."""

    name: str
    x: Any
    y: Any
    style: Literal["solid", "dash", "dot", "markers", "bars"] = "solid"
    steps: bool = False
    """Hold each value until the next, as an input does."""
    colour: str | None = None
    band: tuple[ArrayLike, ArrayLike] | None = None
    """Lower and upper edges to shade, such as a confidence band."""


@dataclass(frozen=True)
class Panel:
    """One plot of a grid."""

    title: str
    lines: Sequence[Line]
    zone: tuple[Any, Any] = (None, None)
    """Lower and upper limits: None, a number, or a value for each x of the longest line."""
    log: bool = False
    x_title: str = ""
    y_title: str = ""
    spans: Sequence[tuple[Any, Any]] = ()
    """Stretches of x to shade, such as data that was cut out."""


def plain(text: object) -> str:
    """Return text that plotly shows as it is, and does not read as markup."""
    return html.escape(str(text), quote=False)


def _kept(y: np.ndarray) -> np.ndarray | slice:
    if len(y) <= MOST_POINTS:
        return slice(None)
    size = math.ceil(2 * len(y) / MOST_POINTS)
    stretches = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    extremes = np.c_[stretches.argmin(axis=1), stretches.argmax(axis=1)]
    kept = extremes + size * np.arange(len(stretches))[:, None]
    return np.unique(np.r_[0, kept.ravel(), len(y) - 1].clip(max=len(y) - 1))


def _traces(line: Line, colour: str, in_legend: bool) -> list[dict[str, Any]]:
    y = np.asarray(line.y, dtype=float)
    kept = _kept(y)
    x = np.asarray(line.x)[kept]
    shared: dict[str, Any] = {
        "x": [plain(item) for item in x] if x.dtype.kind in "UT" else x,
        "legendgroup": line.name,
    }
    if x.dtype.kind == "O":
        shared["x"] = [plain(item) if isinstance(item, str) else item for item in x]
    trace = {**shared, "y": y[kept], "name": plain(line.name), "showlegend": in_legend}
    if line.style == "bars":
        trace |= {"type": "bar", "marker": {"color": colour}}
    elif line.style == "markers":
        trace |= {"mode": "markers", "marker": {"color": colour, "size": 6 if len(y) < 100 else 3}}
    else:
        look = {"color": colour, "dash": line.style, "width": 2 if line.style == "solid" else 1.6}
        trace |= {"mode": "lines", "line": look | {"shape": "hv" if line.steps else "linear"}}
    if line.band is None:
        return [trace]
    edge = {**shared, "mode": "lines", "line": {"width": 0}, "showlegend": False, "hoverinfo": "skip"}
    low, high = (np.broadcast_to(side, y.shape)[kept] for side in line.band)
    return [edge | {"y": low}, edge | {"y": high, "fill": "tonexty", "fillcolor": f"{colour}2b"}, trace]


def _zone(panel: Panel) -> tuple[list[dict[str, Any]], list[float] | None]:
    """Return the traces of the limits, and a y range that takes in a limit only if it is near the data."""
    if not panel.lines or all(side is None for side in panel.zone):
        return [], None
    x = np.asarray(max((line.x for line in panel.lines), key=len))
    sides = [np.broadcast_to(np.asarray(side, dtype=float), x.shape) for side in panel.zone]
    data = np.concatenate([np.asarray(line.y, dtype=float) for line in panel.lines])
    with np.errstate(all="ignore"):
        data, limits = (np.log10(v) if panel.log else v for v in (data, np.concatenate(sides)))
    data, limits = data[np.isfinite(data)], limits[np.isfinite(limits)]
    if not len(data):
        return [], None
    reach = max(np.ptp(data), 0.3 if panel.log else 0.05 * np.abs(data).max()) or 1.0
    seen = np.r_[data, limits[(limits > data.min() - reach) & (limits < data.max() + reach)]]
    margin = 0.08 * max(np.ptp(seen), 0.1 * reach)
    span = [seen.min() - margin, seen.max() + margin]
    beyond = np.array([span[0] - reach, span[1] + reach])
    beyond = 10**beyond if panel.log else beyond
    filled = [np.where(np.isfinite(side), side, far) for side, far in zip(sides, beyond, strict=True)]
    filled[0] = np.maximum(filled[0], beyond[0])
    changes = np.r_[True, np.any(np.diff(filled, axis=1) != 0, axis=0)]
    changes[-1] = True
    quiet = {"x": x[changes], "mode": "lines", "showlegend": False, "hoverinfo": "skip"}
    hidden = {**quiet, "line": {"width": 0, "shape": "hv"}}
    traces = [hidden | {"y": filled[0][changes]}]
    traces.append(hidden | {"y": filled[1][changes], "fill": "tonexty", "fillcolor": _ZONE})
    return traces + [quiet | {"y": side[changes], "line": _LIMIT | {"shape": "hv"}} for side in sides], span


def _axis(title: str, **more: Any) -> dict[str, Any]:
    look = {"gridcolor": "#e9edf2", "linecolor": "#b9c4cf", "zerolinecolor": "#c9d2db", "showline": True}
    return {"title": {"text": plain(title), "standoff": 6, "font": {"size": 12}}, **look, **more}


def _rule(x0: Any, x1: Any, n: object, **look: Any) -> dict[str, Any]:
    return {"xref": f"x{n}", "yref": f"y{n} domain", "x0": x0, "x1": x1, "y0": 0, "y1": 1, **look}


def chart(
    panels: Sequence[Panel],
    *,
    columns: int = 3,
    x_title: str = "",
    row_height: int = 230,
    shared_x: bool = True,
    marks: Sequence[Any] = (),
) -> dict[str, Any]:
    """Lay panels out row by row under one legend. ``marks`` are x values to rule, such as events."""
    columns = max(1, min(columns, len(panels)))
    rows = max(1, math.ceil(len(panels) / columns))
    names = list(dict.fromkeys(line.name for panel in panels for line in panel.lines if not line.colour))
    labelled = any(panel.x_title for panel in panels)
    between_rows = 78 if labelled else 58
    between_columns = 0.068 if any(panel.y_title for panel in panels) and columns < 5 else 0.048
    height = rows * row_height - 58 + (rows - 1) * (between_rows - 58)
    row_step, column_step = (height + between_rows) / rows / height, (1 + between_columns) / columns
    data: list[dict[str, Any]] = []
    listed = {""}
    layout: dict[str, Any] = {"annotations": [], "shapes": []}
    for i, panel in enumerate(panels):
        n = i + 1 if i else ""
        left, top = i % columns * column_step, 1 - i // columns * row_step
        traces, span = _zone(panel)
        for line in panel.lines:
            colour = line.colour or COLOURS[names.index(line.name) % len(COLOURS)]
            traces += _traces(line, colour, line.name not in listed)
            listed.add(line.name)
        data += [trace | {"xaxis": f"x{n}", "yaxis": f"y{n}"} for trace in traces]
        layout[f"xaxis{n}"] = _axis(
            panel.x_title or (x_title if i + columns >= len(panels) else ""),
            domain=[left, min(1, left + column_step - between_columns)],
            anchor=f"y{n}",
            automargin=True,
            **({"matches": "x"} if shared_x and i else {}),
        )
        layout[f"yaxis{n}"] = _axis(
            panel.y_title,
            domain=[max(0, top - row_step + between_rows / height), top],
            anchor=f"x{n}",
            type="log" if panel.log else "linear",
            exponentformat="e",
            minexponent=5,
            minorloglabels="complete",
            nticks=6,
            hoverformat=".5~g",
            **({"range": span} if span else {}),
        )
        title = {"text": plain(panel.title), "font": {"size": 13 if columns < 5 else 11, "color": "#1b2733"}}
        place = {
            "xref": "paper",
            "yref": "paper",
            "x": left,
            "y": top,
            "xanchor": "left",
            "yanchor": "bottom",
        }
        layout["annotations"].append({**title, **place, "showarrow": False, "yshift": 2})
        dotted = {"color": GREY, "width": 1, "dash": "dot"}
        layout["shapes"] += [_rule(x, x, n, type="line", line=dotted) for x in marks]
        shade = {"type": "rect", "fillcolor": "rgba(201,54,74,0.13)", "line": {"width": 0}}
        layout["shapes"] += [_rule(start, end, n, **shade) for start, end in panel.spans]
    above = 30 + (26 * math.ceil((len(listed) - 1) / 6) if len(listed) > 2 else 0)
    layout |= {
        "height": height + above + 46,
        "margin": {"l": 62, "r": 14, "t": above, "b": 46},
        "font": {"family": "system-ui, Segoe UI, Helvetica, Arial, sans-serif", "size": 11, "color": GREY},
        "showlegend": len(listed) > 2,
        "legend": {
            "orientation": "h",
            "y": 1 + 28 / height,
            "yanchor": "bottom",
            "x": 0,
            "font": {"size": 13},
        },
        "hovermode": "x",
        "hoverlabel": {"namelength": -1},
    }
    return {"data": data, "layout": layout}


def response_matrix(
    responses: Mapping[str, tuple[ArrayLike, ArrayLike]],
    outputs: Sequence[str],
    inputs: Sequence[str],
    *,
    x_title: str = "min",
) -> dict[str, Any]:
    """Plot step responses, an output a row and an input a column.

    ``responses`` gives each model's times, and its values indexed [time, output, input]. The first is drawn
    solid and the others dashed, so that lines which agree can both be seen.
    """
    arrays = [(name, times, np.asarray(values)) for name, (times, values) in responses.items()]
    panels = [
        Panel(
            f"{input_} → {output}",
            [Line(name, t, y[:, i, j], "dash" if k else "solid") for k, (name, t, y) in enumerate(arrays)],
        )
        for i, output in enumerate(outputs)
        for j, input_ in enumerate(inputs)
    ]
    return chart(panels, columns=len(inputs), x_title=x_title, row_height=190 if len(inputs) < 5 else 140)
