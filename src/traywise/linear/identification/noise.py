"""What the inputs do not explain: a wandering disturbance plus white measurement noise.

Weighting a fit by this model keeps drift from bending the gains, and keeps feedback from biasing them.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft, linalg, optimize

#: The least share of white noise. It keeps a fit from being decided by the highest frequencies alone.
WHITE_FLOOR = 0.25
#: Nor is a model chosen for its fit at frequencies whose residual is below this share of the average.
QUIET_BANDS = 0.5
FEWEST_IN_BAND = 16
DRIFT_WAVES = 24
LEAST_DRIFT = 6.0


@dataclass(frozen=True)
class Noise:
    """The disturbance is first order, with a time constant of ``memory`` samples.

    On top of it, a random walk may dominate the slowest ``drift`` half-waves that fit into the record.
    """

    memory: float = 1.0
    white_share: float = 1.0
    drift: float = 0.0


@lru_cache(maxsize=2)
def _half_waves(count: int) -> np.ndarray:
    waves = np.cos(
        np.outer(np.arange(1, min(DRIFT_WAVES, count // 4) + 1), np.pi * (np.arange(count) + 0.5) / count)
    )
    return waves * math.sqrt(2 / count)


def _drift_powers(drift: float, waves: int) -> np.ndarray:
    return 1 + (drift / np.arange(1, waves + 1)) ** 2


class Whitener:
    """Turns signals into independent innovations at the samples ``rows``, exactly, whatever the gaps."""

    def __init__(self, noise: Noise, rows: np.ndarray) -> None:
        self.rows, self.is_white = rows, noise.white_share == 1
        whole = rows[-1] - rows[0] == len(rows) - 1
        self._taken = slice(rows[0], rows[-1] + 1) if whole else rows
        # Less the decayed last value, the noise has a tridiagonal covariance.
        self._carry = np.exp(-np.diff(rows) / noise.memory)
        carried, white = np.append(0.0, self._carry) ** 2, noise.white_share
        bands = np.array(
            [(1 - white) * (1 - carried) + white * (1 + carried), np.append(-white * self._carry, 0)]
        )
        self._factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(self._factor[0]).sum())
        self._waves = _half_waves(len(rows)) if noise.drift else np.empty((0, len(rows)))
        self._shrink = 1 - _drift_powers(noise.drift, len(self._waves)) ** -0.5
        self.log_determinant -= 2 * float(np.log1p(-self._shrink).sum())
        self._unit_factor = np.asfortranarray(self._factor / self._factor[0])

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        """Whiten ``signals[..., sample]``."""
        white = self._innovations(signals[..., self._taken])
        return white - (white @ self._waves.T * self._shrink) @ self._waves if len(self._waves) else white

    def _innovations(self, taken: np.ndarray) -> np.ndarray:
        if self.is_white or not taken.size:
            return taken
        differences = np.array(taken, ndmin=2, order="C")
        differences[:, 1:] -= self._carry * taken[..., :-1]
        solved, _ = linalg.lapack.dtbtrs(
            self._unit_factor, differences.T, uplo="L", diag="U", overwrite_b=True
        )
        return (solved.T / self._factor[0]).reshape(taken.shape)


def fit_noise(residual: np.ndarray, rows: np.ndarray) -> Noise:
    """Estimate the noise from ``residual[rows]`` by maximum likelihood, its level being unknown."""
    signals = np.array([residual - residual[rows].mean(), np.ones(len(residual))])

    def deviance(noise: Noise) -> float:
        whiten = Whitener(noise, rows)
        white, level = whiten(signals)
        squares = white @ white - (white @ level) ** 2 / (level @ level)
        restricted = whiten.log_determinant + math.log(level @ level)
        return (len(rows) - 1) * math.log(max(squares, 1e-300)) + restricted

    def of(point: np.ndarray) -> Noise:
        return Noise(math.exp(point[0]), math.exp(point[1]))

    bounds = [(math.log(0.3), math.log(len(residual))), (math.log(WHITE_FLOOR), math.log(0.995))]
    memories = np.log(np.geomspace(2, max(len(residual) / 4, 3), 4))
    starts = [np.array([memory, math.log(share)]) for memory in memories for share in (0.3, 0.9)]
    start = min(starts, key=lambda point: deviance(of(point)))
    best = optimize.minimize(
        lambda point: deviance(of(point)),
        start,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": 45, "eps": 1e-5},
    )
    noise = of(best.x) if best.fun < deviance(Noise()) - 6 else Noise()
    white = Whitener(noise, rows)(signals[0])
    slow = _half_waves(len(rows)) @ white
    powers = {drift: _drift_powers(drift, len(slow)) for drift in (0.0, 2.0, 4.0, 8.0, 16.0, 32.0)}
    costs = {
        d: np.sum(np.log(p) + slow**2 / p / (np.median(white**2) / 0.455 + 1e-300)) + 2 * (d > 0)
        for d, p in powers.items()
    }
    drift = min(costs, key=costs.__getitem__)
    return replace(noise, drift=max(drift, LEAST_DRIFT * (noise.white_share < 0.5)))


def _band_edges(count: int) -> np.ndarray:
    """Split a cosine transform into octaves, the lowest wide enough that a few parameters cannot empty it."""
    edges = FEWEST_IN_BAND * 2 ** np.arange(max(int(math.log2(count / FEWEST_IN_BAND)), 0))
    return np.concatenate([[0], edges, [count]])


def _cosines(signals: np.ndarray) -> np.ndarray:
    count = signals.shape[-1]
    size = fft.next_fast_len(count, real=True)
    return fft.dct(signals, n=size, norm="ortho") * math.sqrt(size / count)


def _band_powers(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cosines = _cosines(residual)
    edges = _band_edges(len(cosines))
    return np.add.reduceat(cosines**2, edges[:-1]) / np.diff(edges), edges


def banded_deviance(residual: np.ndarray, floor: float) -> float:
    """Return -2 log likelihood for noise whose power is free in each octave (Whittle's approximation).

    Models are compared by this. One that merely follows a drift lowers a few of the slowest components, and
    gains little, however much it takes off the sum of squares. Power below ``floor`` earns no credit.
    """
    powers, edges = _band_powers(residual)
    floor += QUIET_BANDS * np.mean(residual**2)
    return float(np.diff(edges) @ np.log(powers + floor)) * len(residual) / edges[-1]


def variance_of_sums(weights: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return the variance of each ``weights[i] @ noise``, for noise like ``residual``: white, or worse."""
    powers, edges = _band_powers(residual)
    mean = np.mean(residual**2)
    powers = np.where(powers > mean * (1 + 1.5 * np.sqrt(2 / np.diff(edges))), powers, mean)
    return _cosines(weights) ** 2 @ np.repeat(powers, np.diff(edges)) * len(residual) / edges[-1]
