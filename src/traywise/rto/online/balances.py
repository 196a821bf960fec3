"""Reconciliation on linear balances alone, for a network that has no rigorous model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from traywise.base.errors import InputError
from traywise.rto.online.gross_errors import Suspect, find_suspects
from traywise.rto.online.statistics import Precision


@dataclass(frozen=True, eq=False)
class Balance:
    """``table`` has a row for each flow. It and ``chi_square`` are without the readings of ``suspects``."""

    table: pd.DataFrame
    chi_square: float
    chi_square_limit: float
    redundancy: int
    suspects: list[Suspect]


def reconcile_balances(
    matrix: ArrayLike,
    measured: ArrayLike,
    sd: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    significance: float = 0.05,
    most_suspects: int = 2,
) -> Balance:
    """Adjust flows so that ``matrix @ flows = 0``. NaN stands for one not measured, or unobservable."""
    rows, values = np.atleast_2d(np.asarray(matrix, dtype=float)), np.asarray(measured, dtype=float)
    labels = np.array([str(k + 1) for k in range(values.size)] if names is None else names)
    if (
        values.shape != rows.shape[1:]
        or len(set(labels)) != len(values)
        or np.size(sd) not in (1, len(values))
    ):
        raise InputError(
            f"the matrix has {rows.shape[1]} columns: give as many values, sds and distinct names"
        )
    spread, known = np.broadcast_to(np.asarray(sd, dtype=float), values.shape), np.isfinite(values)
    if not (known.any() and (spread[known] > 0).all() and np.isfinite(rows).all()):
        raise InputError("give a finite matrix, at least one measured value, and for each an sd above zero")
    basis, size = null_space(rows), 1e3 * float((np.abs(values) + spread)[known].max())
    basis[np.abs(basis) < 1e-12] = 0.0
    solved = []

    def solve(left_out: frozenset[str]) -> tuple[Precision, list[str]]:
        used = known & ~np.isin(labels, list(left_out))
        jacobian, wanted = basis[used] / spread[used, None], values[used] / spread[used]
        position = np.linalg.lstsq(jacobian, wanted, rcond=1e-10)[0]
        precision = Precision.of(jacobian, jacobian @ position - wanted, np.full(len(position), size))
        solved.append((precision, used, basis @ position))
        return precision, labels[used].tolist()

    suspects = find_suspects(solve, significance, most_suspects)
    precision, used, flows = solved[-1]
    sds = np.array([precision.sd(gradient) for gradient in basis])
    columns = {"measured": values, "reconciled": np.where(np.isinf(sds), np.nan, flows), "sd": sds}
    table = pd.DataFrame(columns, index=labels).assign(score=pd.Series(-precision.scores, labels[used]))
    limit = precision.chi_square_limit(significance)
    return Balance(table, precision.chi_square, limit, precision.redundancy, suspects)
