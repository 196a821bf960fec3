"""Transfer functions from step-response curves, for the controllers that need poles."""

from dataclasses import replace

import numpy as np

from traywise.linear.blocks import Block, StepResponse
from traywise.linear.identification.channels import Channel
from traywise.linear.identification.noise import Noise, Whitener
from traywise.linear.identification.problem import Problem
from traywise.linear.identification.regression import Regression
from traywise.linear.identification.search import ChannelSearch
from traywise.linear.model import LinearModel
from traywise.linear.transfer import realise


def fit_curve(curve: np.ndarray, integrating: bool) -> tuple[Channel, np.ndarray] | None:
    """Fit the response at samples 1, 2, ... after a unit step. It is taken to go on as it ends."""
    size = np.abs(curve).max()
    if not size:
        return None
    slope = (curve[-1] - np.append(0.0, curve)[-2]) * integrating
    y = np.concatenate([[0.0], curve, curve[-1] + slope * np.arange(1, 2 * len(curve) + 20)]) / size
    rows = np.arange(len(y))
    problem = Problem(np.ones((1, len(y))), y, rows, [0], np.zeros(1, bool), integrating=integrating)
    regression = Regression(problem, Whitener(Noise(), rows), np.empty((0, len(y))))
    # A further parameter must take a tenth off the error.
    channel = ChannelSearch(regression, 0, 0.2 * len(y)).run(None)
    if channel is None:
        return None
    coefficients = regression.solve([channel]).coefficients[0] * size
    wanted, got = slope if integrating else curve[-1], coefficients @ channel.gain_weights
    coefficients[np.flatnonzero(channel.gain_weights)[-1]] += wanted - got
    return channel, coefficients


def with_transfer_functions(model: LinearModel) -> LinearModel:
    """Replace each step-response curve by a transfer function of at most third order with the same gain."""
    blocks: list[Block] = []
    for block in model.blocks:
        if not isinstance(block, StepResponse):
            blocks.append(block)
            continue
        for i, j in np.ndindex(block.delays.shape):
            if fitted := fit_curve(block.coefficients[:, i, j], block.outputs[i] in block.ramps):
                for function in fitted[0].transfer_functions(fitted[1], block.sample_time):
                    part = realise(function, block.outputs[i], block.inputs[j])
                    blocks.append(replace(part, delays=part.delays + block.delays[i, j]))
    return replace(model, blocks=blocks)
