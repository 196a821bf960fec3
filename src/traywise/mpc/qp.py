"""Least squares under linear limits: the one kind of problem that every layer solves."""

import daqp
import numpy as np
from scipy import linalg, optimize

from traywise.base.errors import SolveError

#: How far past a limit an accepted answer may be. Callers scale their limits to about one.
TOLERANCE = 1e-7
_UNBOUNDED = 1e30


class LeastSquares:
    """Minimise ``|matrix x + residual|²`` subject to ``low <= limits x <= high``.

    A QR factor of ``matrix`` turns this into finding the shortest vector in a polyhedron, without ever
    squaring the spread of the weights. DAQP solves that from the last active set. Every answer is checked
    against the limits; one that fails is solved again as the non-negative least squares of Lawson and
    Hanson (1974).
    """

    def __init__(self, matrix: np.ndarray, limits: np.ndarray) -> None:
        self.matrix, self.limits = matrix, limits
        basis, self.factor = linalg.qr(matrix, mode="economic", check_finite=False)
        self.projection = np.ascontiguousarray(basis.T)
        self._inverse, singular = linalg.lapack.dtrtri(self.factor)
        if singular or not np.isfinite(self._inverse).all():
            raise SolveError("the weights leave a move undetermined")
        rows = limits @ self._inverse
        lengths = np.linalg.norm(rows, axis=1)
        self._used = np.flatnonzero(lengths)
        self._lengths = lengths[self._used]
        self._rows = np.ascontiguousarray(rows[self._used] / self._lengths[:, None])
        self._workspace: daqp.Model | None = None

    def solve(
        self, residual: np.ndarray, low: np.ndarray, high: np.ndarray, *, persist: bool = True
    ) -> np.ndarray | None:
        """Return the minimiser, or None if the limits conflict. Without ``persist``, None is only a hint."""
        free = -self._inverse @ (self.projection @ residual)
        reached = self.limits @ free
        below, above = low - reached, high - reached
        if not np.isfinite(reached).all():
            raise SolveError("the prediction is not finite")
        if below.max() <= 0 <= above.min():
            return free
        lower, upper = below[self._used] / self._lengths, above[self._used] / self._lengths
        size = max(lower.max(initial=0), -upper.min(initial=0)) or 1.0
        lower, upper = np.maximum(lower / size, -_UNBOUNDED), np.minimum(upper / size, _UNBOUNDED)
        for method in (self._by_daqp, self._by_nnls) if persist else (self._by_daqp,):
            if (answer := method(lower, upper)) is None:
                continue
            x = free + self._inverse @ answer[0] * size
            if not self._within(x, low, high):
                x = self._polished(answer[1], residual, low, high)
            if self._within(x, low, high):
                return x
        self._workspace = None
        return None

    def _within(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
        reached = self.limits @ x
        return bool(np.maximum(low - reached, reached - high).max() <= TOLERANCE)

    def _by_daqp(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the shortest vector, and multipliers that are positive at an upper limit."""
        if self._workspace is None:
            workspace, size = daqp.Model(), self._rows.shape[1]
            wide = np.full(len(lower), _UNBOUNDED)
            workspace.setup(np.eye(size), np.zeros(size), self._rows, wide, -wide)
            workspace.settings = {"primal_tol": 1e-12, "iter_limit": 20 * (size + len(lower))}
            self._workspace = workspace
        if self._workspace.update(bupper=upper, blower=lower) >= 0:
            shortest, _, flag, info = self._workspace.solve()
            if flag == 1 and np.isfinite(shortest).all():
                return shortest, info["lam"]
        self._workspace = None
        return None

    def _by_nnls(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        rows, floors = np.vstack([self._rows, -self._rows]), np.r_[lower, -upper]
        kept = floors > -_UNBOUNDED
        goal, weights = np.r_[np.zeros(rows.shape[1]), 1.0], np.zeros(len(rows))
        size = 1.0
        # The method is accurate for an answer of about unit length, which the first pass finds.
        for _ in range(2):
            system = np.vstack([rows[kept].T, floors[kept] / size])
            try:
                weights[kept], distance = optimize.nnls(system, goal, maxiter=20 * len(rows))
            except (RuntimeError, ValueError):
                return None
            if distance < 1e-13:
                return None
            shortest = rows.T @ weights / distance**2 * size
            size = size / distance
        return shortest, weights[len(lower) :] - weights[: len(lower)]

    def _polished(
        self, sides: np.ndarray, residual: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Solve again with the active limits as equations, which rounding cannot then move."""
        active = self._used[sides != 0]
        rows, values = self.limits[active], np.where(sides[sides != 0] > 0, high[active], low[active])
        if not np.isfinite(values).all():
            return np.full(len(self.factor), np.nan)
        x, directions = np.linalg.lstsq(rows, values)[0], linalg.null_space(rows)
        remainder = self.factor @ x + self.projection @ residual
        return x - directions @ np.linalg.lstsq(self.factor @ directions, remainder, rcond=1e-15)[0]
