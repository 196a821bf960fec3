"""Transfer functions from responses that start at rest and have no noise: step tests and stored curves."""

from dataclasses import replace

import numpy as np

from traywise.linear.blocks import Block, StateSpace, StepResponse
from traywise.linear.identification.channels import Channel
from traywise.linear.identification.noise import Noise, Whitener
from traywise.linear.identification.problem import Problem
from traywise.linear.identification.regression import Regression, Solution
from traywise.linear.identification.search import ChannelSearch
from traywise.linear.model import LinearModel
from traywise.linear.transfer import realise

Fitted = tuple[Channel, np.ndarray]

#: A curve is fitted well enough once the error is this share of its peak.
CLOSE_ENOUGH = 1e-3
#: A stored curve is kept if no transfer function stays within this share of its peak.
TOO_FAR = 0.1


class _LeastSquares(Regression):
    def merit(self, solution: Solution) -> float:
        return self.deviance(solution.squares + len(self.target) * CLOSE_ENOUGH**2)


def fit_response(u: np.ndarray, y: np.ndarray, integrating: bool) -> Fitted | None:
    """Fit one channel to deviations from rest. A further parameter must take 5 % off the error."""
    size, rows = np.abs(y).max(), np.arange(len(y))
    if not size:
        return None
    # Silence before the test gives the search room for long dead times and lags.
    quiet = np.zeros(2 * len(y))
    u, y = np.append(quiet, u), np.append(quiet, y / size)
    problem = Problem(
        u[None],
        y,
        rows + len(quiet),
        [0],
        np.zeros(1, bool),
        integrating=integrating,
        required=frozenset([0]),
    )
    regression = _LeastSquares(problem, Whitener(Noise(), problem.rows), np.empty((0, len(rows))))
    channel = ChannelSearch(regression, 0, 0.1 * len(rows)).run(None)
    return (channel, regression.solve([channel]).coefficients[0] * size) if channel else None


def fit_curve(curve: np.ndarray, integrating: bool) -> Fitted | None:
    """Fit the response at samples 1, 2, ... after a unit step. It is taken to go on as it ends."""
    slope = (curve[-1] - np.append(0.0, curve)[-2]) * integrating
    y = np.concatenate([[0.0], curve, curve[-1] + slope * np.arange(1, len(curve) + 20)])
    if fitted := fit_response(np.ones(len(y)), y, integrating):
        channel, coefficients = fitted
        missing = (slope if integrating else curve[-1]) - coefficients @ channel.gain_weights
        coefficients[np.flatnonzero(channel.gain_weights)[-1]] += missing
    return fitted


def blocks_of(fitted: Fitted | None, sample_time: float, output: str, source: str) -> list[StateSpace]:
    functions = fitted[0].transfer_functions(fitted[1], sample_time) if fitted else []
    return [realise(function, output, source) for function in functions]


def with_transfer_functions(model: LinearModel) -> LinearModel:
    """Replace step-response curves by transfer functions of at most third order with the same gains.

    A curve is kept if the best of these strays from it by more than a tenth of its peak.
    """
    blocks: list[Block] = []
    for block in model.blocks:
        if not isinstance(block, StepResponse):
            blocks.append(block)
            continue
        for (i, j), delay in np.ndenumerate(block.delays):
            output, source, curve = block.outputs[i], block.inputs[j], block.coefficients[:, i, j]
            fitted = fit_curve(curve, output in block.ramps)
            response = fitted[0].response(np.ones(len(curve) + 1), fitted[1])[1:] if fitted else 0 * curve
            if np.abs(response - curve).max() > TOO_FAR * np.abs(curve).max():
                blocks.append(block.selected([output], [source]))
            else:
                parts = blocks_of(fitted, block.sample_time, output, source)
                blocks += [replace(part, delays=part.delays + delay) for part in parts]
    return replace(model, blocks=blocks)
