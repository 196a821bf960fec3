"""A first tuning from the model and the limits. Whatever the case file gives takes its place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from traywise.linear import LinearModel
from traywise.linear.sampled import SampledModel
from traywise.mpc.settings import MAX_MOVE_HORIZON, ControllerSettings
from traywise.mpc.variables import Scaling

#: An integrator is tuned as if it settled in this many samples.
_RAMP_SAMPLES = 30
_LONGEST_RESPONSE = 2000
#: The rules' factors, chosen by simulation of columns and of random plants with errors in gain and dead time.
_RESPONSE, _FILTER, _SPAN = 0.8, 0.5, 4.0
_MOVE, _OUTPUT_SLACK, _INPUT_SLACK = 0.6, 1.5, 0.25
_INPUT_INFINITE, _INPUT_FINITE = 0.03, 0.3


@dataclass(frozen=True)
class Dynamics:
    """What tuning needs of the step responses, in samples: ``envelope`` is the largest size so far."""

    envelope: np.ndarray
    delays: np.ndarray

    @classmethod
    def of(cls, model: SampledModel) -> "Dynamics":
        slowest = min(abs(np.linalg.eigvals(model.transition)).max(initial=0.5), 1 - 1e-9)
        samples = model.head + int(np.clip(-4 / np.log(slowest), _RAMP_SAMPLES, _LONGEST_RESPONSE))
        envelope = np.maximum.accumulate(abs(model.step_response(samples)))
        delays = np.maximum((envelope > 1e-3 * envelope[-1]).argmax(axis=0) - 1, 0)
        for i in np.flatnonzero(model.slope.any(axis=1)):
            end = min(delays[i].max() + _RAMP_SAMPLES, samples)
            envelope[end:, i] = envelope[end, i]
        return cls(envelope, delays)


def samples_to(share: float, envelope: np.ndarray) -> np.ndarray:
    """Return the sample at which each output has made ``share`` of its response."""
    size = np.linalg.norm(envelope, axis=2)
    return np.argmax(size >= share * size[-1], axis=0)


@dataclass(frozen=True)
class Tuning:
    """Horizons in samples, and weights on scaled signals."""

    response: float
    filter: float
    blocks: tuple[int, ...]
    horizon: int
    output_weights: np.ndarray
    input_weights: np.ndarray
    move_weights: np.ndarray
    output_slack_weights: np.ndarray
    input_slack_weights: np.ndarray
    zone_weights: np.ndarray

    def as_settings(self, model: LinearModel, scaling: Scaling, sample_time: float) -> dict[str, Any]:
        """Return the keys of a [controllers.NAME] table that give this tuning."""
        table: dict[str, Any] = {"response_time": self.response * sample_time, "horizon": self.horizon}
        table |= {"filter_time": self.filter * sample_time, "moves": list(self.blocks)}
        for key, weights in vars(self).items():
            if key.endswith("_weights") and weights.any():
                on_inputs = key.startswith(("input", "move"))
                names, scale = (model.inputs, scaling.input) if on_inputs else (model.outputs, scaling.output)
                table[key] = dict(zip(names, (weights / scale**2).tolist(), strict=True))
        return table


def weights(given: Mapping[str, float], names: Sequence[str], scale: np.ndarray, default: Any) -> np.ndarray:
    """Return weights on scaled signals: those ``given`` in engineering units, else the ``default``."""
    values = np.array([given.get(name, np.nan) for name in names]) * scale**2
    return np.where(np.isnan(values), default, values)


def _blocks(count: int, span: float) -> tuple[int, ...]:
    """Return ``count`` blocks that lengthen from one sample, and together cover about ``span``."""
    powers = np.arange(count)
    if span <= count:
        return (1,) * count
    growth = optimize.brentq(lambda ratio: (ratio**powers).sum() - span, 1, span)
    return tuple(np.round(growth**powers).astype(int).tolist())


def tune(
    settings: ControllerSettings, model: LinearModel, scaling: Scaling, dynamics: Dynamics, sample_time: float
) -> Tuning:
    """Give every output an equal say per unit of its scale, and suppress moves to fit the response time."""
    inputs = len(model.inputs)
    envelope = (dynamics.envelope * scaling.channels)[:, :, :inputs]
    delays = dynamics.delays[:, :inputs]
    reach = np.linalg.norm(envelope[-1], axis=1)
    output_weights = weights(settings.output_weights, model.outputs, scaling.output, 1.0)
    delay = (delays * envelope[-1] ** 2).sum(axis=1) / reach**2
    lag = np.maximum(samples_to(0.63, envelope) - delay, 1)
    settling = samples_to(0.95, envelope)
    response = max(2.0, _RESPONSE * float(np.quantile(delay + np.sqrt(lag) / 2, 0.75)))
    if settings.response_time:
        response = max(settings.response_time / sample_time, 0.5)

    if settings.moves is None:
        span = min(_SPAN * response, 0.9 * MAX_MOVE_HORIZON, (settings.horizon or np.inf) / 2)
        count = min(int(np.clip(64 // inputs, 3, 20)), max((settings.horizon or 1000) // 2, 1))
        blocks = _blocks(count, span)
    else:
        blocks = (1,) * settings.moves if isinstance(settings.moves, int) else tuple(settings.moves)
    horizon = settings.horizon or int(sum(blocks) + max(settling.max(), delays.max() + 1))

    # A loop whose output has moved by s, a time t after a unit move, has the bandwidth 1/t if R = Q (s t)².
    soon = np.minimum(delays + int(np.ceil(response)), len(envelope) - 1)
    early = np.take_along_axis(envelope, soon[None], axis=0)[0]
    effect = output_weights @ early**2
    effect[effect == 0] = effect[effect > 0].min()
    suppression = _MOVE * response**2 * effect
    if settings.type == "dmc":
        # DMC cannot foresee its move limits, so an error of one scale may ask for half of a largest move.
        suppression = np.maximum(suppression, 4 * output_weights.max() / scaling.max_move**2)
    move_weights = weights(settings.move_weights, model.inputs, scaling.input, suppression)

    input_share = _INPUT_INFINITE if settings.type.startswith("ihmpc") else _INPUT_FINITE
    input_weights = input_share * move_weights / response**2
    output_slack = _OUTPUT_SLACK * output_weights * (lag + delay)
    input_slack = _INPUT_SLACK * move_weights / response
    if settings.target_layer.type == "none" or settings.type == "ihmpc-robust":
        # Targets may now conflict with zones. An input must overcome its own transient, and zones must win.
        input_slack = input_slack + (output_weights * lag) @ envelope[-1] ** 2
        output_slack = np.maximum(output_slack, 1e4 * input_slack.max() / reach**2)
    zone_weights = output_weights * (settings.type == "qdmc")
    return Tuning(
        response,
        settings.filter_time / sample_time if settings.filter_time else response * _FILTER,
        blocks,
        horizon,
        output_weights,
        weights(settings.input_weights, model.inputs, scaling.input, input_weights),
        move_weights,
        weights(settings.output_slack_weights, model.outputs, scaling.output, output_slack),
        weights(settings.input_slack_weights, model.inputs, scaling.input, input_slack),
        weights(settings.zone_weights, model.outputs, scaling.output, zone_weights),
    )
