"""What the runner does to a linear model before the controllers get it."""

from dataclasses import replace

import numpy as np

from traywise.base.errors import InputError
from traywise.linear import LinearModel
from traywise.linear.blocks import StateSpace


def faded(model: LinearModel, time: float) -> LinearModel:
    """Return G(s + 1 / time): the same early response, with no time constant above ``time``."""
    blocks = [block for block in model.blocks if isinstance(block, StateSpace)]
    if len(blocks) < len(model.blocks) or model.integrating:
        raise InputError("a model with an integrator, or of step-response coefficients, cannot fade")
    return replace(
        model, blocks=[replace(block, a=block.a - np.eye(len(block.a)) / time) for block in blocks]
    )
