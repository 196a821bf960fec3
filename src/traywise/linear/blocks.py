"""The parts whose sum is a linear model. Each joins some named inputs to some named outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from traywise.base.errors import InputError

#: A pole nearer to zero than this, in 1/min, is an integrator: its time constant exceeds a century.
INTEGRATOR = 1e-8


def _checked(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if array.size == 0 and 0 in shape:
        array = array.reshape(shape)
    if array.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, but has {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a number that is not finite")
    return array


def _positions(names: Sequence[str], kept: Sequence[str]) -> list[int]:
    return [i for i, name in enumerate(names) if name in kept]


class Modes(NamedTuple):
    """The step response ``level + slope t + c exp(a t) b``, with t counted from the end of the dead time."""

    level: np.ndarray
    slope: np.ndarray
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray


@dataclass(frozen=True, eq=False)
class StateSpace:
    """``dx/dt = a x + b u`` and ``y = c x + d u``, with a dead time for each pair of output and input."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    delays: np.ndarray

    def __post_init__(self) -> None:
        n, ny, nu = len(self.a), len(self.outputs), len(self.inputs)
        shapes = {"a": (n, n), "b": (n, nu), "c": (ny, n), "d": (ny, nu), "delays": (ny, nu)}
        for name, shape in shapes.items():
            object.__setattr__(self, name, _checked(name, getattr(self, name), shape))
        if (self.delays < 0).any():
            raise InputError("a dead time cannot be negative")

    @cached_property
    def modes(self) -> Modes:
        """Split the integrators from the other poles, by an ordered Schur form."""
        a, b, c = self.a, self.b, self.c
        slope = np.zeros_like(self.d)
        if len(a) > 1:
            a, (scale, _) = linalg.matrix_balance(a, permute=False, separate=True)
            b, c = b / scale[:, None], c * scale
        if len(a) and (abs(np.linalg.eigvals(a)) < INTEGRATOR).any():
            t, z, k = linalg.schur(a, sort=lambda re, im: np.hypot(re, im) < INTEGRATOR)
            b, c = z.T @ b, c @ z
            if abs(t[:k, :k]).max() > 10 * INTEGRATOR:
                raise InputError(f"{', '.join(self.outputs)}: two integrators in series are not supported")
            x = linalg.solve_sylvester(t[:k, :k], -t[k:, k:], -t[:k, k:]) if k < len(t) else t[:k, k:]
            slope = c[:, :k] @ (b[:k] - x @ b[k:])
            # Rounding leaks a trace of each integrator into the channels that have none.
            slope[abs(slope) < 1e-11 * np.outer(abs(c).max(axis=1), abs(b).max(axis=0))] = 0
            a, b, c = t[k:, k:], b[k:], c[:, k:] + c[:, :k] @ x
        b = np.linalg.solve(a, b)
        return Modes(self.d - c @ b, slope, a, b, c)

    @property
    def asymptote(self) -> tuple[np.ndarray, np.ndarray]:
        """The line that each step response tends to: its value at time zero, and its slope."""
        return self.modes.level - self.modes.slope * self.delays, self.modes.slope

    def selected(self, outputs: Sequence[str], inputs: Sequence[str]) -> Self:
        rows, columns = _positions(self.outputs, outputs), _positions(self.inputs, inputs)
        pairs = np.ix_(rows, columns)
        names = tuple(self.outputs[i] for i in rows), tuple(self.inputs[j] for j in columns)
        return type(self)(*names, self.a, self.b[:, columns], self.c[rows], self.d[pairs], self.delays[pairs])

    def scaled(self, factors: np.ndarray) -> list[Self]:
        """Multiply each channel by its factor. That takes a copy of the states for each output."""
        rows = [self.selected([name], self.inputs) for name in self.outputs]
        return [replace(row, b=row.b * f, d=row.d * f) for row, f in zip(rows, factors, strict=True)]


@dataclass(frozen=True, eq=False)
class StepResponse:
    """Responses to a unit step, ``coefficients[k, output, input]`` at ``k + 1`` samples after the dead time.

    Between samples a response is a straight line. After the last it stays level, or for an output among
    ``ramps`` keeps its last slope.
    """

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    coefficients: np.ndarray
    sample_time: float
    ramps: tuple[str, ...]
    delays: np.ndarray

    def __post_init__(self) -> None:
        pairs = (len(self.outputs), len(self.inputs))
        shape = (max(len(self.coefficients), 1), *pairs)
        object.__setattr__(self, "coefficients", _checked("coefficients", self.coefficients, shape))
        object.__setattr__(self, "delays", _checked("delays", self.delays, pairs))
        if not 0 < self.sample_time < np.inf or (self.delays < 0).any():
            raise InputError("the sample time must be positive, and no dead time negative")

    @property
    def duration(self) -> float:
        return len(self.coefficients) * self.sample_time

    @property
    def asymptote(self) -> tuple[np.ndarray, np.ndarray]:
        """The line that each step response tends to: its value at time zero, and its slope."""
        last = np.diff(self.coefficients, axis=0, prepend=0)[-1] / self.sample_time
        slope = last * np.isin(self.outputs, self.ramps)[:, None]
        return self.coefficients[-1] - slope * (self.duration + self.delays), slope

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the responses as an array [time, output, input]."""
        knots = np.arange(len(self.coefficients) + 1) * self.sample_time
        since = times[:, None, None] - self.delays
        result = self.asymptote[1] * np.maximum(since - self.duration, 0)
        for i, j in np.ndindex(self.delays.shape):
            result[:, i, j] += np.interp(since[:, i, j], knots, np.r_[0, self.coefficients[:, i, j]])
        return result

    def selected(self, outputs: Sequence[str], inputs: Sequence[str]) -> Self:
        rows, columns = _positions(self.outputs, outputs), _positions(self.inputs, inputs)
        return replace(
            self,
            outputs=tuple(self.outputs[i] for i in rows),
            inputs=tuple(self.inputs[j] for j in columns),
            coefficients=self.coefficients[:, rows][:, :, columns],
            delays=self.delays[np.ix_(rows, columns)],
        )

    def scaled(self, factors: np.ndarray) -> list[Self]:
        return [replace(self, coefficients=self.coefficients * factors)]


Block = StateSpace | StepResponse
_KINDS: dict[str, type[Block]] = {"state space": StateSpace, "step response": StepResponse}


def block_to_dict(block: Block) -> dict[str, Any]:
    kind = next(name for name, cls in _KINDS.items() if isinstance(block, cls))
    fields = {name: np.asarray(getattr(block, name)).tolist() for name in block.__dataclass_fields__}
    return {"kind": kind, **fields}


def block_from_dict(content: Mapping[str, Any]) -> Block:
    fields: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in content.items()}
    return _KINDS[fields.pop("kind")](**fields)
