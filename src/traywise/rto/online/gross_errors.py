"""Gross errors, found by serial elimination on the measurement test."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from traywise.rto.online.statistics import INTERVAL, Precision, critical_score

#: A squared score must lead another by this much for its meter to be told from the other: odds of e² to 1.
_LEAD = 4.0

#: Solves without the named readings, and returns the result with the name of each of its rows.
Solve = Callable[[frozenset[str]], tuple[Precision, Sequence[str]]]


@dataclass(frozen=True)
class Suspect:
    """A reading that the others contradict. An error in any of its ``rivals`` would explain that as well."""

    name: str
    score: float
    rivals: tuple[str, ...] = ()


def _scores(precision: Precision, names: Sequence[str]) -> dict[str, float]:
    """Return the largest score under each name that can be checked, positive if it reads high."""
    ranked = sorted(
        (abs(s), name, -s) for name, s in zip(names, precision.scores, strict=True) if np.isfinite(s)
    )
    return {name: float(score) for _, name, score in ranked}


def find_suspects(
    solve: Solve, significance: float, most: int, earlier: Collection[str] = ()
) -> list[Suspect]:
    """Leave out the worst reading and solve again, until all pass or there are ``most`` suspects.

    A reading that was suspect ``earlier`` is tested on its own, and has a lead on its rivals. The last call
    of ``solve`` leaves out all that are returned.
    """
    suspects: list[Suspect] = []
    precision, names = solve(frozenset())
    while len(suspects) < most:
        critical = critical_score(significance, int(np.isfinite(precision.scores).sum()))
        scores = _scores(precision, names)
        failing = {
            name: score**2 + 2 * _LEAD * (name in earlier)
            for name, score in scores.items()
            if abs(score) > (min(INTERVAL, critical) if name in earlier else critical)
        }
        if not failing:
            break
        worst = max(failing, key=failing.__getitem__)
        precision, names = solve(frozenset([worst, *(suspect.name for suspect in suspects)]))
        after = _scores(precision, names)
        rivals = [
            name
            for name, score in scores.items()
            if name != worst
            and abs(score) > critical
            and score**2 + 2 * _LEAD * (name in earlier) > failing[worst] - _LEAD
            and abs(after.get(name, 0.0)) < INTERVAL
        ]
        suspects.append(Suspect(worst, scores[worst], tuple(rivals)))
    return suspects
