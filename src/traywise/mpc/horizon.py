"""Predictions along the horizon as linear functions of the state and of the planned moves."""

from functools import cached_property

import numpy as np

from traywise.linear.sampled import SampledModel
from traywise.mpc.feedback import gramian_root


class Horizon:
    """A plan is an array [block, input]: the move that is made at each sample of a block.

    Rows have the shape [output, row]. Their sensitivity to the plan has two more axes, [block, input].
    """

    def __init__(self, model: SampledModel, inputs: int, blocks: tuple[int, ...], samples: int) -> None:
        self.model, self.blocks, self.samples, self._inputs = model, np.array(blocks), samples, inputs
        self.block_of = np.repeat(np.arange(len(blocks)), blocks)
        #: The sample of the last move, and that from which only the modes still change an output.
        self._last = len(self.block_of) - 1
        self._settled = self._last + model.head
        self._outlook = model.outlook(max(samples + 1, self._settled) - model.head)
        #: [sample, block]: how many of a block's moves an input has had.
        self.accumulation = np.cumsum(self.block_of[:, None] == np.arange(len(blocks)), axis=0).astype(float)

    def trajectory(self, state: np.ndarray, samples: int) -> np.ndarray:
        """Return the outputs at ``samples`` samples from the present one, with no further moves."""
        head = self.model.head
        late = self._outlook[:, : max(samples - head, 0)] @ state[:, head:, None]
        return np.concatenate([state[:, : min(head, samples)], late[..., 0]], axis=1)

    def response(self, samples: np.ndarray) -> np.ndarray:
        """Return the sensitivity of the outputs at ``samples``."""
        ends = np.cumsum(self.blocks)
        since = [np.maximum(samples[:, None] - edge, 0) for edge in (ends - self.blocks, ends)]
        return self._ramp[:, since[0]] - self._ramp[:, since[1]]

    @cached_property
    def _ramp(self) -> np.ndarray:
        """The response [output, sample, input] to a unit move at every sample."""
        effect, head = self.model.effect[:, :, : self._inputs], self.model.head
        return np.cumsum(np.hstack([effect[:, :head], self._outlook @ effect[:, head:]]), axis=1)

    @cached_property
    def _tail(self) -> np.ndarray:
        """Rows whose squares sum to the infinite sum of squares that the modes add to each output."""
        return gramian_root(self.model.transition, self.model.readout[:, None])

    @cached_property
    def _free_tail(self) -> np.ndarray:
        return self._tail @ np.linalg.matrix_power(self.model.transition, self._last)

    @cached_property
    def _before_settled(self) -> np.ndarray:
        return np.arange(self._settled) - self._settled

    def infinite(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of each output's whole transient about its asymptote, and where that ends."""
        head = self.model.head
        slope = state[:, head + 1, None]
        end = state[:, head, None] + self._last * slope
        near = self.trajectory(state, self._settled) - end - self._before_settled * slope
        return np.concatenate([near, (self._free_tail @ state[:, head + 2 :, None])[..., 0]], axis=1), end[
            :, 0
        ]

    @cached_property
    def infinite_sensitivity(self) -> tuple[np.ndarray, np.ndarray]:
        """The sensitivities of what ``infinite`` returns."""
        effect = self.model.effect[:, self.model.head :, : self._inputs].copy()
        late = np.zeros((*effect.shape[:2], len(self.blocks), self._inputs))
        for block in self.block_of[::-1]:
            late[:, :, block] += effect
            effect[:, 0] += effect[:, 1]
            effect[:, 2:] = self.model.transition @ effect[:, 2:]
        asymptote = late[:, :1] + self._before_settled[:, None, None] * late[:, 1:2]
        tail = np.einsum("orm,ombi->orbi", self._tail, late[:, 2:], optimize=True)
        return np.hstack([self.response(np.arange(self._settled)) - asymptote, tail]), late[:, 0]

    def planned(self, state: np.ndarray, plan: np.ndarray) -> np.ndarray:
        """Return the outputs [output, sample] up to the horizon, if the plan is carried out."""
        outputs = self.trajectory(state, self.samples + 1)
        for sample, change in enumerate(np.diff(plan[self.block_of], axis=0, prepend=0, append=0)):
            if sample <= self.samples and change.any():
                outputs[:, sample:] += self._ramp[:, : self.samples + 1 - sample] @ change
        return outputs
