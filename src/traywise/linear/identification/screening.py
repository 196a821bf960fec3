"""Values that a file calls good but that no plant produced: drop-outs, spikes and frozen signals."""

import numpy as np
from scipy.ndimage import median_filter


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the end, exclusive, of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _scatter(x: np.ndarray) -> float:
    """Return a standard deviation that ignores outliers."""
    return float(np.quantile(np.abs(x - np.median(x)), 0.9)) / 1.645


def excursions(x: np.ndarray) -> np.ndarray:
    """Flag brief trips far outside the range in which a signal otherwise moves, and rare falls to zero."""
    smooth = median_filter(x, 31, mode="mirror")
    span, noise = np.ptp(smooth), _scatter(x - smooth)
    beyond = np.maximum(x - smooth.max(), smooth.min() - x)
    flags = (beyond > 0.5 * span) & (np.abs(x - smooth) > 10 * noise)
    if span <= 3 * noise:  # nothing else happens, so a pulse may be the test itself
        flags &= ((x == 0) | (beyond > 10 * np.abs(smooth).max() + 100 * noise)) & (noise > 0)
    flags &= ~np.minimum.accumulate(flags & (beyond < 10 * np.abs(smooth).max()))  # where the test began
    if flags.mean() > 0.02:
        flags[:] = False
    rest = np.abs(x[(x != 0) & ~flags])
    if x[0] != 0 and 0 < (x == 0).mean() < 0.1 and len(rest) and 0 < np.ptp(rest) < rest.min():
        flags |= x == 0
    return flags


def frozen(x: np.ndarray) -> np.ndarray:
    """Flag long repeats of one value in a signal that is otherwise noisy."""
    steps = np.diff(x)
    flags = np.zeros(len(x), bool)
    for start, end in runs(steps == 0):
        flags[start + 1 : end + 1] = start > 0 and end - start >= 15
    rest = steps[~flags[1:]]
    noisy = len(rest) > 30 and np.mean(rest == 0) < 0.2 and np.mean(rest[1:] * rest[:-1] < 0) > 0.15
    return flags & (noisy and flags.mean() < 0.4)


def analyser_repeats(x: np.ndarray) -> np.ndarray:
    """Flag the samples at which a slow analyser only repeats its last result."""
    fresh = np.diff(x, prepend=np.nan) != 0
    lengths = np.diff(np.flatnonzero(fresh))
    period = np.median(lengths) if len(lengths) > 15 else 0
    regular = period >= 2 and np.mean(np.abs(lengths - period) <= period // 5) > 0.8
    return ~fresh & regular


def spikes(residual: np.ndarray) -> np.ndarray:
    """Flag the rare residuals that stand far off their neighbours. The output's own spread is 1."""
    off = residual - median_filter(residual, 7, mode="mirror")
    flags = np.abs(off) > max(7 * _scatter(off), 0.3)
    return flags & (flags.mean() < 0.03)
