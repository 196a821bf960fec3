"""How long a model takes to settle, by two measures.

``settling_time`` waits for the slowest channel, as a test or an exported curve must. ``response_time``
ignores the slowest tenth, so that one stray tail does not set the pace of a whole plant.
"""

import numpy as np

from traywise.linear.blocks import StepResponse
from traywise.linear.model import LinearModel

_SAMPLES = 200


def settling_time(model: LinearModel, within: float = 0.01) -> float:
    """Return about how many minutes the slowest response takes to come ``within`` its asymptote."""
    guess = 1e-3
    for block in model.blocks:
        if isinstance(block, StepResponse):
            length = block.duration
        else:
            length = 8 / np.abs(np.linalg.eigvals(block.modes.a).real).min(initial=np.inf)
        guess = max(guess, length + block.delays.max())
    count, ramps = _SAMPLES, np.isin(model.outputs, model.integrating)[:, None]
    for _ in range(3):  # a slow pole that no output shows makes the first guess far too long
        steps = model.step_response(guess / count, count)
        line = steps[-1] + np.multiply.outer(np.arange(-count, 1), (steps[-1] - steps[-2]) * ramps)
        unsettled = np.abs(steps - line) > within * np.abs(steps - line).max(axis=0) + 1e-9 * np.abs(
            steps[-1]
        )
        share = (np.flatnonzero(unsettled.any(axis=(1, 2))).max(initial=count // 10) + 1) / count
        guess *= share
        if share > 0.2:
            break
    return guess


def response_time(model: LinearModel) -> float:
    """Return the time after a step by which nine in ten channels are within 5 % of their asymptotes."""
    dead = max((float(block.delays.max()) for block in model.blocks), default=0.0)
    horizon = max(2 * dead, 1.0, *(getattr(block, "duration", 0.0) for block in model.blocks))
    while True:
        sampled = model.discretize(horizon / 100)
        later = np.arange(101)[:, None, None] - sampled.head
        left = np.abs(sampled.step_response(100) - sampled.level - later * sampled.slope)
        unsettled = left > 0.05 * left.max(axis=0) + 1e-12 * np.abs(sampled.level)
        counts = (101 - unsettled[::-1].argmax(axis=0))[unsettled.any(axis=0)]
        needed = float(np.quantile(counts, 0.9)) if counts.size else 100.0
        if needed <= 100 or horizon > 1e5:
            return needed * horizon / 100
        horizon *= 3
