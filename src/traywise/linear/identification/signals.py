"""Test signals, as levels of about plus and minus one at each sample."""

import math

import numpy as np
from scipy.signal import max_len_seq


def gbn(samples: int, count: int, mean_hold: float, seed: int = 0) -> np.ndarray:
    """Return ``count`` generalised binary noises [signal, sample] (Tulleken, 1990).

    Each switches at random, on average every ``mean_hold`` samples. Of twenty draws the one is taken whose
    signals are least alike and least one-sided.
    """
    random = np.random.default_rng(seed)

    def draw() -> np.ndarray:
        switches = random.random((count, samples)) < 1 / max(mean_hold, 1.0)
        return (-1.0) ** (switches.cumsum(axis=1) + random.integers(2, size=(count, 1)))

    def likeness(signals: np.ndarray) -> float:
        with_level = np.vstack([signals, np.ones(samples)])
        return float(np.abs(np.triu(with_level @ with_level.T, 1)).max())

    return min((draw() for _ in range(20)), key=likeness)


def prbs(samples: int, count: int, clock: int) -> np.ndarray:
    """Return ``count`` evenly shifted copies of one maximum-length sequence, each bit ``clock`` samples long.

    One whole period is returned: the shortest that has at least ``samples`` samples.
    """
    bits = max_len_seq(max(math.ceil(math.log2(samples / clock + 1)), 3))[0] * 2.0 - 1
    return np.array([np.roll(bits, i * len(bits) // count) for i in range(count)]).repeat(clock, axis=1)
