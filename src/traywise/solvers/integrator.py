"""Time stepping of an index-1 system ``F(z, ż) = 0``.

The method is Alexander's (1977) three-stage SDIRK: third order, L-stable and stiffly accurate. It needs no
consistent start, so inputs may jump between calls. Steps are the interval divided by a power of two, so that
the factors of one step length serve many steps and many calls.
"""

import numpy as np

from traywise.solvers.equations import Equations, Factors, SingularError
from traywise.solvers.newton import ConvergenceError

_GAMMA = 0.4358665215084590
_WEIGHTS = np.array([-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4, _GAMMA])
_STAGES = (np.zeros(0), np.array([(1 - _GAMMA) / 2]), _WEIGHTS[:2])
_TIMES = (_GAMMA, (1 + _GAMMA) / 2, 1.0)
_ERROR = _WEIGHTS - np.array([_GAMMA / (1 - _GAMMA), (1 - 2 * _GAMMA) / (1 - _GAMMA), 0.0])
_DEEPEST = 18


class Integrator:
    """Marches ``equations``, keeping each state's local error within ``tolerance`` of its size."""

    def __init__(self, equations: Equations, tolerance: float = 1e-4) -> None:
        self.equations, self.tolerance = equations, tolerance
        self.step = np.inf
        self.counts = {"steps": 0, "rejected": 0, "iterations": 0, "factorisations": 0}
        self._factors: dict[float, Factors] = {}
        self._states, self._rates = equations.derivatives[:, 0], equations.derivatives[:, 1]
        self._places = equations.position[self._states]

    def forget(self) -> None:
        """Drop the stored factors, so that what follows depends on the state and the step length alone."""
        self._factors.clear()

    def advance(self, z: np.ndarray, interval: float) -> np.ndarray:
        """Return the variables ``interval`` later."""
        level = int(np.clip(np.ceil(np.log2(interval / min(self.step, interval)) - 1e-9), 0, _DEEPEST))
        done, whole = 0, 2**_DEEPEST
        while done < whole:
            new, error = self._try(z, interval / 2**level)
            if new is None or error > 1:
                self.counts["rejected"] += 1
                level += 2 if error > 30 else 1
                if level > _DEEPEST:
                    raise ConvergenceError("the plant's equations have no solution just ahead", z)
                continue
            z, done = new, done + (whole >> level)
            self.counts["steps"] += 1
            for threshold in (0.1, 0.01):
                if error < threshold and level > 0 and done % (whole >> (level - 1)) == 0:
                    level -= 1
        self.step = interval / 2**level
        return z

    def _try(self, z: np.ndarray, step: float) -> tuple[np.ndarray | None, float]:
        """Take one step. Returns its end and its error as a share of the tolerance, or None."""
        sizes = self.equations.scales.of(z)
        slopes = np.zeros((3, len(self._states)))
        stage, free = z, self.equations.unknowns
        known: list[np.ndarray] = []
        for i, row in enumerate(_STAGES):
            base = z[self._states] + step * (row @ slopes[:i])
            guess = stage.copy()
            if i == 2:
                guess[free] += (known[1] - known[0]) * (_TIMES[2] - _TIMES[1]) / (_TIMES[1] - _TIMES[0])
            elif i == 1:
                guess[self._states] += step * (_TIMES[1] - _TIMES[0]) * slopes[0]
            solved = self._solve_stage(guess, stage, base, step, sizes[free])
            if solved is None:
                return None, 2.0
            stage, slopes[i] = solved, solved[self._rates]
            known.append(stage[free])
        # Passing the estimate through the iteration matrix damps the stiff modes, as the method does.
        probe = stage.copy()
        probe[self._rates] += (_ERROR @ slopes) / _GAMMA
        system = self.equations.system
        estimate = self._factors[step].solve(system.residual(probe) - system.residual(stage))[self._places]
        return stage, float(np.sqrt(np.mean(np.square(estimate / sizes[self._states])))) / self.tolerance

    def _solve_stage(
        self, guess: np.ndarray, fallback: np.ndarray, base: np.ndarray, step: float, sizes: np.ndarray
    ) -> np.ndarray | None:
        equations, rate = self.equations, 1 / (_GAMMA * step)
        z, previous, renewals = guess, np.inf, 0
        for _ in range(16):
            z[self._rates] = (z[self._states] - base) * rate
            if step not in self._factors:
                if (renewals := renewals + 1) > 4:
                    return None
                try:
                    self._factors[step] = equations.factorise(z, rate)
                except SingularError:
                    return None
                if len(self._factors) > 8:
                    del self._factors[next(iter(self._factors))]
                self.counts["factorisations"] += 1
                previous = np.inf
            self.counts["iterations"] += 1
            correction = self._factors[step].solve(equations.system.residual(z))
            size = float(np.abs(correction / sizes).max()) / self.tolerance
            if not size < 2 * previous or not np.isfinite(size):
                del self._factors[step]
                z = fallback.copy()
                continue
            z[equations.unknowns] -= correction
            contraction = size / previous if previous < np.inf else 0.5
            if size * min(contraction, 0.5) < 0.15:
                z[self._rates] = (z[self._states] - base) * rate
                return z
            if contraction > 0.4 and previous < np.inf:
                del self._factors[step]
            previous = size
        self._factors.pop(step, None)
        return None
