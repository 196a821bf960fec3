"""What the runner asks of a linear model, and does to one."""

from dataclasses import replace

import numpy as np

from traywise.base.errors import InputError
from traywise.linear import LinearModel
from traywise.linear.blocks import StateSpace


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


def faded(model: LinearModel, time: float) -> LinearModel:
    """Return G(s + 1 / time): the same early response, with no time constant above ``time``."""
    blocks = [block for block in model.blocks if isinstance(block, StateSpace)]
    if len(blocks) < len(model.blocks) or model.integrating:
        raise InputError("a model with an integrator, or of step-response coefficients, cannot fade")
    return replace(
        model, blocks=[replace(block, a=block.a - np.eye(len(block.a)) / time) for block in blocks]
    )
