"""Whether the inputs moved enough, and independently enough, for their effects to be told apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import fft, linalg, signal

#: Below this share of movement of its own an input earns a warning; below the second it gets no gain.
ENTANGLED, INSEPARABLE = 0.1, 1e-3
HIGHEST_ORDER = 50


@dataclass(frozen=True)
class Excitation:
    table: pd.DataFrame
    """By input: standard deviation, moves, order of excitation, share of independent movement, feedback."""
    still: list[str]
    partners: dict[str, list[str]]
    """For each input that moved with others, those others."""

    @property
    def inseparable(self) -> list[str]:
        return [name for name in self.partners if self.table["independent"][name] < INSEPARABLE]


def order_of_excitation(u: np.ndarray) -> int:
    """Return how many lags of a signal are independent in practice: the covariance test.

    It is the largest Toeplitz covariance matrix whose least eigenvalue is above 1e-6 of the variance.
    """
    centred = u - u.mean()
    lags = min(HIGHEST_ORDER, len(u) // 4)
    if not centred.any() or not lags:
        return 0
    windows = np.lib.stride_tricks.sliding_window_view(centred, lags)
    covariance = windows.T @ windows / len(windows)
    least = (linalg.eigvalsh(covariance[:order, :order])[0] for order in range(1, lags + 1))
    return max(sum(value > 1e-6 * centred.var() for value in least), 1)


def spectrum(u: np.ndarray, sample_time: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in rad/min and the power spectral density, by Welch's method."""
    cycles, power = signal.welch(u, 1 / sample_time, nperseg=max(len(u) // 4, 8))
    return 2 * np.pi * cycles[1:], power[1:]


def _lagged(signals: np.ndarray, lags: int) -> np.ndarray:
    """Return the past of ``signals[signal, sample]`` as rows, for the samples from ``lags`` on."""
    return np.vstack([signals[:, lags - lag : -lag] for lag in range(1, lags + 1)])


def _unexplained(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    terms, target = terms - terms.mean(axis=1, keepdims=True), target - target.mean()
    return target - np.linalg.lstsq(terms @ terms.T, terms @ target, rcond=1e-12)[0] @ terms


def _feedback(u: np.ndarray, y: np.ndarray) -> list[bool]:
    """Flag the inputs whose moves follow from earlier outputs (Granger's test), set-point jumps aside."""
    count = u.shape[1]
    lags = min(8, count // (10 * (len(u) + len(y))), 80 // (len(u) + len(y)) + 1)
    if not lags:
        return [False] * len(u)
    past, own, flags = (
        _lagged(np.vstack([u, y]), lags),
        np.tile(np.arange(len(u) + len(y)) < len(u), lags),
        [],
    )
    for target in u[:, lags:]:
        surprise = np.abs(_unexplained(past[own], target))
        calm = surprise <= np.quantile(surprise, 0.95)
        without, given = (
            np.sum(_unexplained(x[:, calm], target[calm]) ** 2) + 1e-6 for x in (past[own], past)
        )
        flags.append(bool(1 - given / without > max(0.03, 4 * lags * len(y) / count)))
    return flags


def _echoes(u: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of inputs of which one repeats the other's moves, shortly afterwards."""
    reach, size = u.shape[1] // 50, fft.next_fast_len(2 * u.shape[1], real=True)
    moves = np.diff(u)
    spectra = fft.rfft(moves / np.linalg.norm(moves, axis=1, keepdims=True), size)
    return [
        (i, j)
        for i, j in combinations(range(len(u)), 2)
        if np.abs(fft.irfft(spectra[i] * spectra[j].conj(), size)[np.arange(-reach, reach + 1)]).max() > 0.95
    ]


def noise_like(inputs: pd.DataFrame) -> list[str]:
    """Return the inputs that may be steady, and show only a meter's white noise."""
    white = inputs.diff().var() > 1.6 * inputs.var()
    return list(inputs.columns[white & (inputs.std() < 0.02 * inputs.mean().abs())])


def examine(inputs: pd.DataFrame, outputs: pd.DataFrame, steady: Sequence[str] = ()) -> Excitation:
    """Judge inputs without gaps, some known to be ``steady``. The outputs serve only to detect feedback."""
    still = [name for name, u in inputs.items() if name in steady or np.ptp(u) <= 1e-9 * u.abs().max()]
    moving = inputs.drop(columns=still)
    u = ((moving - moving.mean()) / moving.std(ddof=0)).to_numpy().T
    y = ((outputs - outputs.mean()) / outputs.std()).ffill().fillna(0.0).to_numpy().T
    table = pd.DataFrame(index=inputs.columns)
    table["deviation"] = inputs.std()
    table["moves"] = (inputs.diff().abs() > 0.1 * inputs.std()).sum()
    table["order"] = [0 if name in still else order_of_excitation(inputs[name].to_numpy()) for name in inputs]
    table["independent"], table["feedback"] = np.nan, False
    partners = {}
    if len(u):
        precision = np.linalg.inv(u @ u.T / u.shape[1] + 1e-10 * np.eye(len(u)))
        table.loc[moving.columns, "independent"] = np.minimum(1 / precision.diagonal(), 1)
        table.loc[moving.columns, "feedback"] = _feedback(u, y)
        for i in np.flatnonzero(precision.diagonal() > 1 / ENTANGLED):
            weights = np.abs(precision[i]) * (np.arange(len(u)) != i)
            partners[moving.columns[i]] = list(moving.columns[weights > 0.2 * weights.max()])
        for first, second in _echoes(u):
            for one, other in ((first, second), (second, first)):
                partners.setdefault(moving.columns[one], [moving.columns[other]])
    return Excitation(table, still, partners)
