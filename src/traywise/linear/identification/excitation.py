"""Whether the inputs moved enough, and independently enough, for their effects to be told apart."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, signal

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

    It is the largest Toeplitz covariance matrix whose least eigenvalue is above 1e-5 of the variance.
    """
    centred = u - u.mean()
    lags = min(HIGHEST_ORDER, len(u) // 4)
    if not centred.any() or not lags:
        return 0
    windows = np.lib.stride_tricks.sliding_window_view(centred, lags)
    covariance = windows.T @ windows / len(windows)
    least = (linalg.eigvalsh(covariance[:order, :order])[0] for order in range(1, lags + 1))
    return max(sum(value > 1e-5 * centred.var() for value in least), 1)


def spectrum(u: np.ndarray, sample_time: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in rad/min and the power spectral density, by Welch's method."""
    cycles, power = signal.welch(u, 1 / sample_time, nperseg=max(len(u) // 4, 8))
    return 2 * np.pi * cycles[1:], power[1:]


def _lagged(signals: np.ndarray, lags: int) -> np.ndarray:
    """Return the past of ``signals[signal, sample]`` as rows, for the samples from ``lags`` on."""
    return np.vstack([signals[:, lags - lag : -lag] for lag in range(1, lags + 1)])


def _unexplained(terms: np.ndarray, targets: np.ndarray) -> np.ndarray:
    terms, targets = (x - x.mean(axis=1, keepdims=True) for x in (terms, targets))
    weights = np.linalg.lstsq(terms @ terms.T, terms @ targets.T, rcond=1e-12)[0]
    return ((targets - weights.T @ terms) ** 2).sum(axis=1)


def _feedback(u: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Flag the inputs whose moves follow from earlier outputs (Granger's test)."""
    lags = min(8, u.shape[1] // (10 * (len(u) + len(y))))
    if not lags:
        return np.zeros(len(u), bool)
    own = _lagged(u, lags)
    without, given = (_unexplained(past, u[:, lags:]) for past in (own, np.vstack([own, _lagged(y, lags)])))
    return 1 - (given + 1e-9) / (without + 1e-9) > max(0.03, 4 * lags * len(y) / u.shape[1])


def _is_still(u: np.ndarray) -> bool:
    """An input is still if it is constant, or shows only a meter's white noise."""
    if np.ptp(u) <= 1e-9 * np.abs(u).max():
        return True
    white = np.diff(u).var() > 1.6 * u.var()
    return bool(white and u.std() < 1e-3 * abs(u.mean()) and len(np.unique(u)) > 5)


def examine(inputs: pd.DataFrame, outputs: pd.DataFrame) -> Excitation:
    """Judge inputs without gaps. The outputs serve only to detect feedback."""
    still = [name for name in inputs if _is_still(inputs[name].to_numpy())]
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
    return Excitation(table, still, partners)
