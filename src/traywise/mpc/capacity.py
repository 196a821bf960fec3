"""How much more feed a unit can take within its controller's limits (Aske et al., 2007, equation 18)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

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


def _most_feed(
    gains: np.ndarray, room: np.ndarray, travel: np.ndarray, outputs: Sequence[str], sources: Sequence[str]
) -> tuple[float, tuple[str, ...]] | None:
    """Return the largest rise of the last source, and the limits that bind; None if no feed meets them.

    ``room`` and ``travel`` are the limits [low, high] on the changes of the outputs and of the sources.
    """
    ceilings = np.r_[-room[0], room[1]]
    finite = np.isfinite(ceilings)
    feed = -np.eye(len(sources))[-1]
    answer = optimize.linprog(feed, np.vstack([-gains, gains])[finite], ceilings[finite], bounds=travel.T)
    if not answer.success:
        return None
    labels = np.array([f"{name}.{edge}" for edge in ("min", "max") for name in outputs])[finite].tolist()
    labels += [f"{name}.{edge}" for edge in ("min", "max") for name in sources]
    prices = np.r_[answer.ineqlin.marginals, answer.lower.marginals, answer.upper.marginals]
    return float(answer.x[-1]), tuple(n for n, price in zip(labels, prices, strict=True) if abs(price) > 1e-9)


def remaining(
    model: LinearModel, engine: Engine, now: Situation, feed: str, signal: Signal | None
) -> Capacity:
    """Solve the LP from the predicted steady state. The feed may fall to zero, and at most double."""
    demands, predictor, column = now.demands, engine.predictors[0], model.sources.index(feed)
    limited = np.isfinite(demands.steady_zone).any(axis=0) | engine.ramps
    for i in np.flatnonzero(limited & ~now.controlled).tolist():
        return Capacity(0.0, available=False, reason=f"'{model.outputs[i]}' is not being controlled")
    if np.isnan(engine.sources[column]):
        return Capacity(0.0, available=False, reason=f"'{feed}' has not been measured")
    scale = engine.scaling.source[column]
    present = engine.sources[column] * scale + engine.scaling.source_origin[column]
    span = max(abs(present), scale) if engine.scaling.source_origin[column] else _ANY_DEVIATION
    high = min(span, np.inf if signal is None or signal.max is None else signal.max - present)
    travel = np.column_stack([now.travel(EVER), np.array([min(-span, high), high]) / scale])
    columns = [*range(len(model.inputs)), column]
    slopes = predictor.model.slope[:, columns]
    per_slope = 1 / np.where(engine.ramps, abs(predictor.model.slope).max(axis=1), 1)
    gains = np.where(engine.ramps[:, None], slopes * per_slope[:, None], predictor.model.level[:, columns])
    room = np.where(engine.ramps, -predictor.slope * per_slope, demands.steady_zone - predictor.steady)
    answer = _most_feed(gains, room, travel, model.outputs, [*model.inputs, feed])
    if answer is None:
        return Capacity(0.0, available=False, reason="no feed rate meets its limits")
    return Capacity(answer[0] * float(scale), answer[1])
