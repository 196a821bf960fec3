"""Newton's method, and the two kinds of continuation that widen its reach."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from traywise.base.errors import SolveError
from traywise.solvers.equations import Equations, Factors, SingularError

TOLERANCE = 1e-12


class ConvergenceError(SolveError):
    """The iterations stopped short of a solution, at ``z``."""

    def __init__(self, message: str, z: np.ndarray) -> None:
        super().__init__(message)
        self.z = z


def _damping(equations: Equations, step: np.ndarray) -> float:
    return 1 / max(1.0, float(np.max(np.abs(step) / equations.scales.stride[equations.unknowns])))


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(np.minimum(np.abs(values), 1e100)))))


def newton(equations: Equations, z: np.ndarray, iterations: int = 15) -> np.ndarray:
    """Solve from a good start. Factors are kept for as long as they cut the residual tenfold."""
    residual = equations.system.residual(z)
    factors: Factors | None = None
    best, stalls = np.inf, 0
    for _ in range(4 * iterations):
        if not np.isfinite(residual).all():
            break
        if factors is None:
            if (iterations := iterations - 1) < 0:
                break
            try:
                factors = equations.factorise(z)
            except SingularError:
                break
        before = residual / factors.row_sizes
        if np.abs(before).max() < TOLERANCE:
            return z
        step = -factors.solve(residual)
        z = equations.stepped(z, step * _damping(equations, step))
        residual = equations.system.residual(z)
        after = _size(residual / factors.row_sizes)
        if not after < 0.1 * _size(before):
            factors = None
            best, stalls = (after, 0) if after < 0.9 * best else (best, stalls + 1)
            if stalls > 3:
                break
    raise ConvergenceError("Newton's method did not converge", z)


def pseudo_transient(
    equations: Equations,
    z: np.ndarray,
    throughputs: Callable[[np.ndarray], np.ndarray],
    repair: Callable[[np.ndarray], None],
    first_step: float = 1.0,
    steps: int = 150,
) -> np.ndarray:
    """Solve from a rough start by following the plant's start-up in ever longer implicit steps.

    Time is counted in residence times: ``throughputs(z)`` gives the flow through each place of the
    equations' inertia. ``repair(z)`` resets, in place, the variables that follow from the others.
    """
    length = first_step
    states = equations.position[equations.inertia[:, 1]]
    residual = equations.system.residual(z)
    for _ in range(steps):
        holdups = throughputs(z) / length
        sizes = equations.scales.of(z)
        sizes[equations.inertia[:, 1]] = 1.0
        try:
            factors = Factors(equations.jacobian(z, holdups=holdups), sizes[equations.unknowns])
        except SingularError:
            break
        step = -factors.solve(residual)
        moved = float(np.abs(step[states]).max(initial=0.0))
        damping = min(_damping(equations, step), 0.3 / max(moved, 1e-9))
        trial = equations.stepped(z, step * damping)
        repair(trial)
        trial_residual = equations.system.residual(trial)
        if not np.isfinite(trial_residual).all() or (damping < 0.2 and length > first_step):
            length /= 6
            if length < 1e-4 * first_step:
                break
            continue
        z, residual = trial, trial_residual
        change = float(np.abs(step / factors.sizes).max())
        if (length > 1e4 and change < 0.02) or change < 1e-6:
            try:
                return newton(equations, z, iterations=6)
            except ConvergenceError:
                pass
        length = min(
            length * (float(np.clip(0.15 / max(moved, 1e-9), 1.2, 10)) if damping == 1 else damping), 1e14
        )
    raise ConvergenceError("the start-up did not reach a steady state", z)


@dataclass(frozen=True)
class Progress:
    """The last solution of a continuation, and the share of the way that it had come."""

    z: np.ndarray
    share: float


def continuation(
    solve: Callable[[np.ndarray], np.ndarray],
    z: np.ndarray,
    variables: np.ndarray,
    path: Callable[[float], np.ndarray],
    attempts: int = 80,
) -> Progress:
    """Move the fixed ``variables`` of a solution from ``path(0)`` to ``path(1)``, in steps that ``solve`` can follow.

    ``solve`` raises a SolveError to refuse a step.
    """
    share, step = 0.0, 1.0
    for _ in range(attempts):
        ahead = min(share + step, 1.0)
        guess = z.copy()
        guess[variables] = path(ahead)
        try:
            z = solve(guess)
        except SolveError:
            step = (ahead - share) / 3
            if step < 1e-4:
                break
        else:
            share, step = ahead, 2 * step
            if share == 1:
                break
    return Progress(z, share)
