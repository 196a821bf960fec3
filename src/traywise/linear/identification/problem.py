"""One output's identification problem, in scaled numbers and with time counted in samples."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from traywise.linear.identification.channels import Channel

#: No fit is credited for an error below this share of the output's spread, as on data without noise.
PRECISION = 2e-4


@dataclass(frozen=True)
class Problem:
    """``u[source, sample]`` has no gaps and was zero before it began; ``y`` counts only at ``rows``."""

    u: np.ndarray
    y: np.ndarray
    rows: np.ndarray
    sources: list[int]
    """The sources that may act on this output."""
    direct: np.ndarray
    """For each source, whether it may act within the sample in which it moves."""
    restarts: list[int] = field(default_factory=list)
    """The samples at which the plant's state is unknown: the first, and those after gaps in the inputs."""
    integrating: bool = False
    max_order: int = 3
    signs: Mapping[int, int] = field(default_factory=dict)
    required: frozenset[int] = frozenset()
    """Sources whose channel stays even if the others could do its work."""
    guesses: Mapping[int, Channel] = field(default_factory=dict)

    def longest_lag(self, order: int) -> float:
        """Only the simplest channel may be so slow that the record shows just the start of its response."""
        return max(len(self.y) * (1 / 15 if self.integrating else 2 if order < 2 else 0.5), 2.0)

    @property
    def longest_delay(self) -> float:
        return len(self.y) / 3

    @property
    def price(self) -> float:
        """What the Bayesian information criterion charges for a parameter."""
        return math.log(len(self.rows))

    def baseline(self) -> np.ndarray:
        """Return the terms of the output's level: a constant and, for an integrator, its imbalance."""
        return np.vander(np.linspace(-1, 1, len(self.y)), 1 + self.integrating, increasing=True).T

    def free_responses(self, poles: Iterable[complex], delay: float = 0.0) -> np.ndarray:
        """Return how each pole decays from each restart, after ``delay``. An integrator never does."""
        samples = np.arange(len(self.y))
        shapes = []
        for pole in poles:
            wave = np.exp(np.maximum(pole.real * np.maximum(samples - delay, 0), -40.0))
            angle = pole.imag * np.maximum(samples - delay, 0)
            shapes += [wave * np.sin(angle) if pole.imag > 0 else wave * np.cos(angle) if pole.imag else wave]
        responses = np.zeros((len(self.restarts), len(shapes) + self.integrating, len(samples)))
        for response, restart in zip(responses, self.restarts, strict=True):
            for row, shape in zip(
                response, [*shapes, np.full(len(samples), float(restart > 0))], strict=False
            ):
                row[restart:] = shape[: len(samples) - restart]
        return responses.reshape(-1, len(samples))
