"""A linear model at one sample time, in the output-prediction-oriented (OPOM) form.

The form is exact for inputs that are held between samples. A unit move gives the response ``head[k]`` for
the first ``N`` samples, which cover every dead time, and then ``level + l slope + c F^l modes`` at ``N + l``.
The state has the same four parts, and so is the prediction itself. Each output has its own row of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from traywise.base.errors import InputError
from traywise.linear.blocks import Block, StateSpace, StepResponse

MAX_HEAD = 5000
#: A dead time within this many samples of a whole number is that number.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class SampledModel:
    """``effect[output, :, input]`` is what a unit move adds to the state [head, level, slope, modes].

    An output is read just before the move of its sample, so direct feedthrough shows one sample later.
    ``transition`` is F and ``readout`` is c, by output. ``onset`` holds the modes of a unit move at the first
    sample after its dead time.
    """

    sample_time: float
    head: int
    effect: np.ndarray
    transition: np.ndarray
    readout: np.ndarray
    onset: np.ndarray

    @property
    def level(self) -> np.ndarray:
        """The steady-state gains; for an integrating channel, its asymptote at sample ``head``."""
        return self.effect[:, self.head]

    @property
    def slope(self) -> np.ndarray:
        """The final change per sample."""
        return self.effect[:, self.head + 1]

    def rest(self) -> np.ndarray:
        """Return the state at rest. Column 0 of any state holds the present outputs, as deviations."""
        return np.zeros(self.effect.shape[:2])

    def advance(self, state: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Return the state one sample after ``moves``, the changes of the inputs and disturbances."""
        return self.shift((state + self.effect @ moves)[..., None])[..., 0]

    def shift(self, states: np.ndarray) -> np.ndarray:
        """Let one sample pass for states stacked along the last axis."""
        n = self.head
        modes = states[:, n + 2 :]
        result = np.empty_like(states)
        result[:, : n - 1] = states[:, 1:n]
        result[:, n - 1] = states[:, n] + (self.readout[:, None] @ modes)[:, 0]
        result[:, n] = states[:, n] + states[:, n + 1]
        result[:, n + 1] = states[:, n + 1]
        result[:, n + 2 :] = self.transition @ modes
        return result

    def outlook(self, samples: int) -> np.ndarray:
        """Return the rows [output, l, :] that turn [level, slope, modes] into the output at ``head + l``."""
        rows = np.ones((len(self.readout), max(samples, 0), 2 + self.readout.shape[1]))
        readout = self.readout[:, None]
        for later in range(samples):
            rows[:, later, 1], rows[:, later, 2:] = later, readout[:, 0]
            readout = readout @ self.transition
        return rows

    def step_response(self, samples: int) -> np.ndarray:
        """Return the responses [sample, output, input] from sample 0 to ``samples``."""
        late = self.outlook(samples + 1 - self.head) @ self.effect[:, self.head :]
        return np.hstack([self.effect[:, : self.head], late]).swapaxes(0, 1)[: samples + 1]

    def scaled(self, factors: np.ndarray) -> Self:
        """Multiply each channel by its factor. States stay valid, so that gains can change in a run."""
        return replace(self, effect=self.effect * factors[:, None], onset=self.onset * factors[:, None])


def _first_sample(delays: np.ndarray, sample_time: float) -> np.ndarray:
    return np.floor(delays / sample_time + _ROUNDING) + 1


def discretize(
    blocks: Sequence[Block], outputs: Sequence[str], inputs: Sequence[str], sample_time: float
) -> SampledModel:
    """Sample the sum of ``blocks``."""
    if not 0 < sample_time < np.inf:
        raise InputError(f"the sample time must be positive, but is {sample_time!r}")
    row_of, column_of = ({name: i for i, name in enumerate(names)} for names in (outputs, inputs))
    spans = [b.delays.max() + (b.duration if isinstance(b, StepResponse) else 0) for b in blocks]
    if (longest := max(spans, default=0.0)) > MAX_HEAD * sample_time:
        raise InputError(
            f"a dead time or step response of {longest:g} min spans more than the limit of {MAX_HEAD} "
            f"samples of {sample_time:g} min: use a longer sample time"
        )
    head = int(_first_sample(np.array(longest), sample_time))
    orders = np.zeros(len(outputs), int)
    for block in blocks:
        if isinstance(block, StateSpace):
            orders[[row_of[name] for name in block.outputs]] += len(block.modes.a)
    order = orders.max()
    model = SampledModel(
        sample_time,
        head,
        np.zeros((len(outputs), head + 2 + order, len(inputs))),
        np.zeros((len(outputs), order, order)),
        np.zeros((len(outputs), order)),
        np.zeros((len(outputs), order, len(inputs))),
    )
    times = np.arange(head + 1) * sample_time
    firsts = np.zeros(model.onset.shape)
    used = np.zeros(len(outputs), int)
    for block in blocks:
        rows = [row_of[name] for name in block.outputs]
        columns = [column_of[name] for name in block.inputs]
        level, slope = block.asymptote
        if isinstance(block, StepResponse):
            response = block.at(times)
        else:
            first = _first_sample(block.delays, sample_time)
            response = (level + slope * times[:, None, None]) * (np.arange(head + 1)[:, None, None] >= first)
            _, _, a, b, c = block.modes
            waits = first * sample_time - block.delays
            exponentials = {wait: linalg.expm(a * wait) for wait in {sample_time, *waits.flat}}
            for i, row in enumerate(rows):
                own = slice(used[row], used[row] + len(a))
                used[row] = own.stop
                model.transition[row, own, own], model.readout[row, own] = exponentials[sample_time], c[i]
                for j, column in enumerate(columns):
                    model.onset[row, own, column] = exponentials[waits[i, j]] @ b[:, j]
                    firsts[row, own, column] = first[i, j]
        for i, row in enumerate(rows):
            model.effect[row][: head + 2, columns] += np.vstack([response[:, i], slope[i] * sample_time])
    modes = np.zeros_like(model.onset)
    for sample in range(1, head + 1):
        modes = model.transition @ modes + model.onset * (firsts == sample)
        if sample < head:
            model.effect[:, sample] += (model.readout[:, None] @ modes)[:, 0]
    model.effect[:, head + 2 :] = modes
    return model
