"""One input's effect on one output: a continuous-time transfer function, simulated exactly on held inputs.

Time is counted in samples here. A channel is linear in its coefficients, one for each of its terms, and
nonlinear only in its dead time and poles.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.signal import lfilter

from traywise.linear.transfer import TransferFunction

#: A lag shorter than this many samples cannot be told from none.
FASTEST = 0.05
DAMPING = (0.03, 60.0)


def _second_order(tau: float, zeta: float, t: float) -> tuple[float, float]:
    """Return the step responses of 1/A and of tau s/A, where A = tau^2 s^2 + 2 zeta tau s + 1."""
    x, w = t / tau, math.sqrt(abs(zeta * zeta - 1)) or 1e-12
    if zeta >= 1:
        decay, rest = math.exp(-x / (zeta + w)), math.expm1(-2 * w * x)
        even, odd = decay * (1 + rest / 2), -decay * rest / (2 * w)
    else:
        decay = math.exp(-zeta * x)
        even, odd = decay * math.cos(w * x), decay * math.sin(w * x) / w
    return 1 - even - zeta * odd, odd


def _numerator(steps: list[float], a: list[float]) -> np.ndarray:
    """Return the numerator that, over the denominator ``a``, has a step response beginning with ``steps``."""
    first, second = steps[0], steps[1] - steps[0]
    numerator = [first, second + a[1] * first]
    if len(a) > 2:
        numerator.append(steps[2] - steps[1] + a[1] * second + a[2] * first)
    return np.array(numerator)


@dataclass(frozen=True)
class Channel:
    """Terms in parallel: ramp, second-order section, its zero, first-order lag; and an undelayed gain.

    ``shape`` is the dead time; then log tau and log zeta if ``order`` is 2 or 3; then, if it is 1 or 3, the
    log of the first-order lag.
    """

    source: int
    order: int
    shape: tuple[float, ...]
    zero: bool = False
    integrating: bool = False
    direct: bool = False

    @property
    def delay(self) -> float:
        return self.shape[0] if self.shape else 0.0

    @property
    def gain_weights(self) -> list[float]:
        """What each coefficient adds to the gain, or to an integrating channel's rate per sample."""
        stable = [1.0] * (self.order > 1) + [0.0] * self.zero + [1.0] * (self.order % 2 + self.direct)
        return [1.0] + [0.0] * len(stable) if self.integrating else stable

    @property
    def size(self) -> int:
        return len(self.shape) + len(self.gain_weights) - (self.shape[:1] == (0.0,))

    @property
    def poles(self) -> list[complex]:
        poles = [complex(-math.exp(-self.shape[-1]))] if self.order % 2 else []
        if self.order > 1:
            tau, zeta = math.exp(self.shape[1]), math.exp(self.shape[2])
            root = zeta + complex(zeta * zeta - 1) ** 0.5
            poles += [-1 / (root * tau), -root / tau]
        return poles

    @property
    def slowest(self) -> float:
        return max((-1 / pole.real for pole in self.poles), default=0.0)

    def moved(self, shape: np.ndarray) -> Self:
        return replace(self, shape=tuple(shape.tolist()))

    def bounds(self, longest_delay: float, longest_lag: float) -> tuple[np.ndarray, np.ndarray]:
        lag = (math.log(FASTEST), math.log(longest_lag))
        pairs = [(0.0, longest_delay)] * bool(self.shape)
        pairs += [lag, (math.log(DAMPING[0]), math.log(DAMPING[1]))] * (self.order > 1) + [lag] * (
            self.order % 2
        )
        return np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])

    def _filters(self) -> list[tuple[list[np.ndarray], list[float]]]:
        """Return the numerators and the denominator of each section, after the whole samples of dead time."""
        times = [k + 1 - self.delay % 1 for k in range(3)]
        sections = []
        if self.integrating:
            sections.append(([times[:2]], [1.0, -1.0]))
        if self.order > 1:
            tau, zeta = math.exp(self.shape[1]), math.exp(self.shape[2])
            first, second = map(cmath.exp, self.poles[-2:])
            steps = zip(*(_second_order(tau, zeta, t) for t in times), strict=True)
            denominator = [1.0, -(first + second).real, (first * second).real]
            sections.append(([list(step) for step in steps][: 1 + self.zero], denominator))
        if self.order % 2:
            rate = math.exp(-self.shape[-1])
            sections.append(([[-math.expm1(-rate * t) for t in times[:2]]], [1.0, -math.exp(-rate)]))
        return [([_numerator(step, a) for step in steps], a) for steps, a in sections]

    def terms(self, u: np.ndarray) -> np.ndarray:
        """Return the response of each term [term, sample] to ``u``, which was zero before it began."""
        terms = np.zeros((len(self.gain_weights), len(u)))
        wait = min(int(self.delay) + 1, len(u) - 1)
        filters = [(b, a) for numerators, a in self._filters() for b in numerators]
        for term, (b, a) in zip(terms, filters, strict=False):
            term[wait:] = lfilter(b, a, u[:-wait])
        if self.direct:
            terms[-1] = u
        return terms

    def response(self, u: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return ``coefficients @ terms(u)``, with one pass for each section."""
        y = coefficients[-1] * u if self.direct else np.zeros(len(u))
        wait, weights = min(int(self.delay) + 1, len(u) - 1), iter(coefficients)
        for numerators, a in self._filters():
            y[wait:] += lfilter(sum(next(weights) * b for b in numerators), a, u[:-wait])
        return y

    def transfer_functions(self, coefficients: np.ndarray, sample_time: float) -> list[TransferFunction]:
        """Return, in minutes, the delayed terms as one transfer function, and then the undelayed gain."""
        weights = iter(map(float, coefficients))
        parts = [([next(weights) / sample_time], [1.0, 0.0])] if self.integrating else []
        if self.order > 1:
            tau, zeta = math.exp(self.shape[1]) * sample_time, math.exp(self.shape[2])
            gain = next(weights)
            parts.append(
                ([next(weights) * tau, gain] if self.zero else [gain], [tau * tau, 2 * zeta * tau, 1.0])
            )
        if self.order % 2:
            parts.append(([next(weights)], [math.exp(self.shape[-1]) * sample_time, 1.0]))
        above, below = np.zeros(1), np.ones(1)
        for numerator, denominator in parts:
            above = np.polyadd(np.convolve(above, denominator), np.convolve(numerator, below))
            below = np.convolve(below, denominator)
        delayed = TransferFunction(
            numerator=np.trim_zeros(above, "f").tolist() or [0.0],
            denominator=below.tolist(),
            delay=self.delay * sample_time,
        )
        return [delayed] * bool(parts) + [TransferFunction(gain=gain) for gain in weights]


def first_order(source: int, delay: float, lag: float) -> Channel:
    return Channel(source, 1, (delay, math.log(max(lag, FASTEST))))


def two_lags(source: int, delay: float, first: float, second: float, zero: bool = False) -> Channel:
    first, second = max(first, FASTEST), max(second, FASTEST)
    tau = math.sqrt(first * second)
    return Channel(source, 2, (max(delay, 0.0), math.log(tau), math.log((first + second) / (2 * tau))), zero)
