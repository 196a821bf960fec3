"""How much more feed a unit can take within its controller's limits (Aske et al., 2007, equation 18)."""

from dataclasses import dataclass

import highspy
import numpy as np

from traywise.base.signals import Signal
from traywise.linear import LinearModel
from traywise.mpc.engine import Engine
from traywise.mpc.targets import EVER
from traywise.mpc.variables import Situation

#: How far a feed may change if its operating point is zero, so that its values are deviations.
_ANY_DEVIATION = 1e6


@dataclass(frozen=True)
class Capacity:
    """A unit's remaining feed capacity, in the unit of its feed. It is negative when overloaded."""

    remaining: float
    limits: tuple[str, ...] = ()
    """The limits that stop the feed from rising further, such as "pressure_drop.max"."""
    available: bool = True
    """False when the controller cannot vouch for the unit. Then ``remaining`` is zero."""
    reason: str = ""


def _most_feed(gains: np.ndarray, room: np.ndarray, travel: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Return the largest rise of the last source, and the prices of the limits; None if no feed meets them.

    ``room`` and ``travel`` are the limits [low, high] on the changes of the outputs and of the sources. The
    prices are in that order, and positive at a lower limit.
    """
    rows, columns = gains.shape
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.addVars(columns, *travel)
    solver.changeColCost(columns - 1, -1.0)
    starts, indices = np.arange(rows) * columns, np.tile(np.arange(columns), rows)
    solver.addRows(rows, room[0], room[1], gains.size, starts, indices, gains.ravel())
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = solver.getSolution()
    return solution.col_value[-1], np.array([*solution.row_dual, *solution.col_dual])


def remaining(
    model: LinearModel, engine: Engine, now: Situation, feed: str, signal: Signal | None
) -> Capacity:
    """Solve the LP from the predicted steady state. The feed may at most treble from its operating point."""
    demands, predictor, column = now.demands, engine.predictors[0], model.sources.index(feed)
    limited = np.isfinite(demands.steady_zone).any(axis=0) | engine.ramps
    for i in np.flatnonzero(limited & ~now.controlled).tolist():
        return Capacity(0.0, available=False, reason=f"'{model.outputs[i]}' is not being controlled")
    if np.isnan(engine.sources[column]):
        return Capacity(0.0, available=False, reason=f"'{feed}' has not been measured")
    scale, origin = engine.scaling.source[column], engine.scaling.source_origin[column]
    span = 2 * abs(origin) or _ANY_DEVIATION
    highest = span if signal is None or signal.max is None else min(span, signal.max - origin)
    feeds = np.array([min(-span, highest), highest]) / scale - engine.sources[column]
    travel = np.column_stack([now.travel(EVER), feeds])
    columns = [*range(len(model.inputs)), column]
    slopes = predictor.model.slope[:, columns]
    per_slope = 1 / np.where(engine.ramps, abs(predictor.model.slope).max(axis=1), 1)
    gains = np.where(engine.ramps[:, None], slopes * per_slope[:, None], predictor.model.level[:, columns])
    room = np.where(engine.ramps, -predictor.slope * per_slope, demands.steady_zone - predictor.steady)
    answer = _most_feed(gains, room, travel)
    if answer is None:
        return Capacity(0.0, available=False, reason="no feed rate meets its limits")
    prices = zip([*model.outputs, *model.inputs, feed], answer[1], strict=True)
    limits = tuple(f"{name}.{'min' if price > 0 else 'max'}" for name, price in prices if abs(price) > 1e-9)
    return Capacity(answer[0] * float(scale), limits)
