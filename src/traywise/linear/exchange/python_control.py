"""Models as python-control systems, which have no dead time and whose time unit is here the minute."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from traywise.base.errors import InputError
from traywise.linear.blocks import StateSpace, StepResponse
from traywise.linear.model import LinearModel

PADE_ORDER = 5
MOST_STATES = 5000

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def _control() -> Any:
    try:
        import control
    except ImportError:
        raise InputError("python-control is needed: pip install 'traywise[control]'") from None
    return control


def _parts(model: LinearModel) -> list[StateSpace]:
    """Split the state-space blocks until each input of a part has one dead time."""
    parts = []
    for block in model.blocks:
        if isinstance(block, StateSpace):
            groups = np.unique(block.delays, axis=0, return_inverse=True)[1].ravel()
            for group in range(groups.max() + 1):
                parts.append(block.selected(np.array(block.outputs)[groups == group].tolist(), block.inputs))
    return parts


def _picker(names: Sequence[str], among: Sequence[str]) -> np.ndarray:
    return np.eye(len(among))[[among.index(name) for name in names]]


def _continuous(model: LinearModel) -> Any:
    control = _control()
    total = control.ss([], [], [], np.zeros((len(model.outputs), len(model.sources))), 0)
    for part in _parts(model):
        waits = control.append(
            *(control.ss(control.tf(*control.pade(d, PADE_ORDER))) for d in part.delays[0])
        )
        system = control.ss(part.a, part.b, part.c, part.d, 0) * waits * _picker(part.inputs, model.sources)
        total += _picker(part.outputs, model.outputs).T * system
    return total


def _discrete(model: LinearModel, step: float) -> Matrices:
    """Return matrices that are exact for held inputs. The first states remember the inputs' past."""
    parts, count = _parts(model), len(model.sources)
    curves = [block for block in model.blocks if isinstance(block, StepResponse)]
    spans = [block.delays.max() + getattr(block, "duration", 0.0) for block in model.blocks]
    lags = math.ceil(max(spans, default=0.0) / step - 1e-9) + any(block.ramps for block in curves)
    ramps = [name for block in curves for name in block.ramps]
    size = lags * count + len(ramps) + sum(len(part.a) for part in parts)
    if size > MOST_STATES:
        raise InputError(f"that would take {size:,} states, above {MOST_STATES:,}: give a longer sample time")
    # Both act on [u(k), u(k-1), ..., u(k-lags), the other states].
    moves, shows = np.eye(size, count + size), np.zeros((len(model.outputs), count + size))
    moves[lags * count :], at = 0.0, lags * count
    for block in curves:
        impulses = np.diff(block.at(step * np.arange(lags + 1)), axis=0, prepend=0)
        into, onto = _picker(block.inputs, model.sources), _picker(block.outputs, model.outputs).T
        shows[:, : (lags + 1) * count] += np.hstack(list(onto @ impulses @ into))
        for name in block.ramps:
            moves[at, lags * count : (lags + 1) * count] = impulses[-1, block.outputs.index(name)] @ into
            moves[at, count + at] = shows[model.outputs.index(name), count + at] = 1.0
            at += 1
    for part in parts:
        n, onto = len(part.a), _picker(part.outputs, model.outputs).T
        joint = np.block([[part.a, part.b], [np.zeros((len(part.inputs), n + len(part.inputs)))]])
        whole_step, own = linalg.expm(joint * step), slice(count + at, count + at + n)
        moves[at : at + n, own], shows[:, own] = whole_step[:n, :n], onto @ part.c
        for j, (name, delay) in enumerate(zip(part.inputs, part.delays[0], strict=True)):
            wait = math.ceil(delay / step - 1e-9)
            column, early = (
                wait * count + model.sources.index(name),
                linalg.expm(joint * (wait * step - delay)),
            )
            moves[at : at + n, column] += whole_step[:n, n + j] - early[:n, n + j]
            if wait:
                moves[at : at + n, column - count] += early[:n, n + j]
            shows[:, column] += onto @ part.d[:, j]
        at += n
    return moves[:, count:], moves[:, :count], shows[:, count:], shows[:, :count]


def to_control(model: LinearModel, sample_time: float | None = None) -> Any:
    """Return a ``control.StateSpace`` of the deviations. A dot in a signal's name becomes an underscore.

    With ``sample_time`` it is discrete, and exact for held inputs. Without, it is continuous, with Padé's
    approximation of each dead time; but a model with step-response curves keeps their sample time.
    """
    control = _control()
    own = [block.sample_time for block in model.blocks if isinstance(block, StepResponse)]
    step = min(own) if own and sample_time is None else sample_time
    if step is not None and not 0 < step < math.inf:
        raise InputError(f"the sample time must be positive, but is {step:g}")
    system = _continuous(model) if step is None else control.ss(*_discrete(model, step), step)
    inputs, outputs = ([name.replace(".", "_") for name in names] for names in (model.sources, model.outputs))
    return control.ss(system, inputs=inputs, outputs=outputs)


def _curves(system: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return a discrete system's step responses until they are straight lines, and which outputs ramp."""
    control = _control()
    for count in 64 * 4 ** np.arange(5):
        times = np.arange(count + 1) * system.dt
        with np.errstate(all="ignore"):
            steps = np.moveaxis(control.step_response(system, times, squeeze=False).outputs, -1, 0)[1:]
        if not np.isfinite(steps).all():
            break
        rates = np.diff(steps, axis=0, prepend=0)
        fastest = np.abs(rates).max(axis=(0, 2))[:, None]
        bending = (np.abs(rates - rates[-1]) > 1e-7 * fastest).any(axis=(1, 2))
        if count > len(system.poles()) and not bending[count // 2 :].any():
            length = np.flatnonzero(bending).max(initial=0) + 3
            return steps[:length], (np.abs(rates[-1]) > 1e-5 * fastest).any(axis=1)
    raise InputError("the system is unstable, or takes more than 8,000 samples to settle")


def from_control(system: Any, *, delays: Mapping[str, float] | None = None, **signals: Any) -> LinearModel:
    """Take a python-control transfer function or state space. ``delays`` adds dead times, by signal.

    Further keywords (``units``, ``operating_point``, ``log_outputs``) go to the LinearModel.
    """
    control = _control()
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError(f"expected a StateSpace or a TransferFunction, but got a {type(system).__name__}")
    signals |= {"inputs": system.input_labels, "outputs": system.output_labels}
    if system.dt is True:
        raise InputError("a discrete system needs its sample time, in minutes")
    if system.dt:
        steps, ramping = _curves(system)
        ramps = np.array(system.output_labels)[ramping].tolist()
        model = LinearModel.from_step_response(steps, system.dt, ramps=ramps, **signals)
    elif isinstance(system, control.StateSpace):
        model = LinearModel.from_state_space(system.A, system.B, system.C, system.D, **signals)
    else:
        functions = {
            output: {
                source: {"numerator": system.num[i][j].tolist(), "denominator": system.den[i][j].tolist()}
                for j, source in enumerate(system.input_labels)
            }
            for i, output in enumerate(system.output_labels)
        }
        model = LinearModel.from_transfer_functions(functions, **signals)
    return model.delayed(delays or {})
