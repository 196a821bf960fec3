"""Between ASTM D86 and true boiling point (TBP) curves. Temperatures are in K, at volume percents."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from scipy.interpolate import PchipInterpolator

from traywise.base import units
from traywise.base.errors import InputError
from traywise.properties.maths import Value

Conversion = Literal["riazi-daubert", "daubert"]

#: Riazi and Daubert (1986): ``TBP = a D86^b``.
_PERCENTS = (0, 10, 30, 50, 70, 90, 95)
_A = (0.9177, 0.5564, 0.76517, 0.9013, 0.8821, 0.9552, 0.8177)
_B = (1.0019, 1.09, 1.0425, 1.0176, 1.0226, 1.011, 1.0355)
#: Daubert (1994), in °F: ``a x^b`` for the 50 % point, and for the rise between two of its percents.
_EDGES = np.array([0, 10, 30, 50, 70, 90, 100])
_MIDDLE = (0.87180, 1.0258)
_RISES = (
    *((7.4012, 0.60244), (4.9004, 0.71644), (3.0305, 0.80076)),
    *((2.5282, 0.82002), (3.0419, 0.75497), (0.11798, 1.6606)),
)
_Law = Callable[[Value, float, float], Value]


def _forward(x: Value, a: float, b: float) -> Value:
    return a * x**b


def _inverse(x: Value, a: float, b: float) -> Value:
    return (x / a) ** (1 / b)


def _riazi_daubert(law: _Law, percent: float, temperature: Value) -> Value:
    """Between two published percents, a weighted mean of their results. Past 95 %, that of 95 %."""
    weights = [float(np.interp(percent, _PERCENTS, row)) for row in np.eye(len(_PERCENTS))]
    return sum(w * law(temperature, a, b) for w, a, b in zip(weights, _A, _B, strict=True) if w)


def d86_point(percent: float, tbp: Value) -> Value:
    """Return one D86 point from the TBP at the same percent, by Riazi and Daubert (1986)."""
    return _riazi_daubert(_inverse, percent, tbp)


def _daubert(law: _Law, percents: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
    """Convert at the method's own percents, and shift the other points as their neighbours are shifted."""
    fahrenheit = units.unit("degF")
    given = fahrenheit.from_si(temperatures)
    within = np.flatnonzero((percents[0] <= _EDGES) & (percents[-1] >= _EDGES))
    edges = _EDGES[within]
    if len(edges) < 2 or 50 not in edges:
        raise InputError("Daubert's conversion needs a curve that takes in 50 %, and 30 % or 70 %")
    at_edges, middle = PchipInterpolator(percents, given)(edges), edges.tolist().index(50)
    if at_edges[middle] <= 0:
        raise InputError("Daubert's conversion needs a 50 % point above 0 °F")
    rises = np.cumsum([0, *(law(x, *_RISES[k]) for k, x in zip(within, np.diff(at_edges), strict=False))])
    converted = law(at_edges[middle], *_MIDDLE) + rises - rises[middle]
    return fahrenheit.to_si(given + np.interp(given, at_edges, converted - at_edges))


def _convert(law: _Law, percents: Sequence[float], values: Sequence[float], method: str) -> np.ndarray:
    if method == "daubert":
        return _daubert(law, np.array(percents, dtype=float), np.array(values, dtype=float))
    if method != "riazi-daubert":
        raise InputError(f"the conversion must be 'riazi-daubert' or 'daubert', but is '{method}'")
    return np.array([_riazi_daubert(law, p, t) for p, t in zip(percents, values, strict=True)])


def d86_to_tbp(
    percents: Sequence[float], temperatures: Sequence[float], method: Conversion = "riazi-daubert"
) -> np.ndarray:
    """Return the TBP at each point of a D86 curve, by Riazi and Daubert (1986) or by Daubert (1994)."""
    return _convert(_forward, percents, temperatures, method)


def tbp_to_d86(
    percents: Sequence[float], temperatures: Sequence[float], method: Conversion = "riazi-daubert"
) -> np.ndarray:
    """Return the D86 temperature at each point of a TBP curve: the inverse of ``d86_to_tbp``."""
    return _convert(_inverse, percents, temperatures, method)
