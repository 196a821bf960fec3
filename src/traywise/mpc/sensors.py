"""Screening of the measured outputs: missing, bad, spiking and frozen readings, and slow analysers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from traywise.base.signals import Signals
from traywise.linear import LinearModel
from traywise.mpc.settings import ControllerSettings, Sensor
from traywise.mpc.variables import Panel, Scaling

#: A reading that stays the same while the model expects this much change, in output scales, is frozen.
_FROZEN = 0.05


class Screened(NamedTuple):
    """``outputs`` are the new results, scaled, and NaN elsewhere. ``lost`` ones have timed out.

    A result is ``regular`` unless it follows a gap or repeats the last, which says nothing of the trend.
    """

    outputs: np.ndarray
    regular: np.ndarray
    lost: np.ndarray
    faults: dict[str, str]


def plausible_sources(model: LinearModel, signals: Signals) -> np.ndarray:
    """Return the range [low, high] outside which a source's reading is taken for a meter's error code.

    It reaches ten times the span of the limits past them, and further by the signal's own size.
    """
    edges = np.empty((2, len(model.sources)))
    for j, name in enumerate(model.sources):
        signal, origin = signals.all.get(name), model.operating_point[name]
        if signal and signal.min is not None and signal.max is not None and signal.min < signal.max:
            margin = 10 * (signal.max - signal.min) + abs(origin)
            edges[:, j] = signal.min - margin, signal.max + margin
        else:
            edges[:, j] = origin + np.array([-1, 1]) * (max(20 * abs(origin), 1000) if origin else np.inf)
    return edges


class Sensors:
    """The recent history of each measurement. Ages are in samples."""

    _STATE = ("previous", "age", "missed")

    def __init__(
        self, panel: Panel, scaling: Scaling, settings: ControllerSettings, sample_time: float
    ) -> None:
        self._names, self._scaling = panel.outputs, scaling
        sensors = [settings.sensors.get(name, Sensor()) for name in self._names]
        self.periods = np.array([max(round(output.period / sample_time), 1) for output in panel.described])
        self._low, self._high, self._jump, resolution, timeouts = np.array(
            [[s.min, s.max, s.max_jump, s.resolution, s.timeout] for s in sensors], float
        ).T
        # Without a stated range, a reading is bad if nothing explains its distance from the prediction.
        absurd = np.where(scaling.log, np.log(1000), np.maximum(20 * scaling.output, 2 * scaling.reach))
        self._absurd = np.where(np.isnan(self._high - self._low), absurd / scaling.output, np.inf)
        self._resolution = np.where(np.isnan(resolution), _FROZEN, resolution / scaling.unit)
        self._low = np.fmax(self._low, np.where(scaling.log, 1e-300, -1e30))
        self._high = np.fmin(self._high, 1e30)
        self._timeouts = np.where(np.isnan(timeouts), np.maximum(5, 3 * self.periods), timeouts / sample_time)
        self._timeouts = np.maximum(self._timeouts, self.periods)
        self.critical = np.array([sensor.critical for sensor in sensors])
        self.previous = np.full(len(sensors), np.nan)  # the last reading within range
        self.age = np.full(len(sensors), np.inf)  # since a reading was last used
        self.missed = np.zeros(len(sensors))  # the prediction errors since it last changed, summed

    def screen(self, readings: np.ndarray, expected: np.ndarray) -> Screened:
        """Judge one sample's readings, given the scaled outputs that the model ``expected``."""
        scaled = self._scaling.outputs_in(readings)
        absurd = (abs(scaled - expected) > self._absurd) & ~np.isnan(self.previous)
        valid = (readings >= self._low) & (readings <= self._high) & ~absurd
        changed = valid & (readings != self.previous)
        spike = valid & (abs(readings - self.previous) > self._jump)
        self.previous = np.where(valid, readings, self.previous)
        self.age = self.age + 1
        self.missed = np.where(changed, 0, self.missed)
        frozen = abs(self.missed) > self._resolution
        # An analyser repeats its result until the next, which may also happen to be the same.
        due = self.age >= self.periods + (self.periods > 1)
        used = valid & ~spike & ~frozen & (changed | due)
        outputs = np.where(used, scaled, np.nan)
        self.missed = np.where(used & ~changed, self.missed + outputs - expected, self.missed)
        regular = changed & (self.age <= 1.5 * self.periods)
        self.age = np.where(used, 0, self.age)
        lost = self.age > self._timeouts
        missing = np.isnan(readings)
        faults = {}
        for i in np.flatnonzero(lost | spike | frozen | (~valid & (~missing | due))).tolist():
            fault = "missing" if missing[i] else "frozen" if frozen[i] else "spike" if spike[i] else "bad"
            faults[self._names[i]] = f"{fault}: {'not controlled' if lost[i] else 'controlled on prediction'}"
        return Screened(outputs, regular, lost, faults)

    def snapshot(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self._STATE}

    def restore(self, content: Mapping[str, Any]) -> None:
        for key in self._STATE:
            setattr(self, key, np.array(content[key], float).reshape(len(self._names)))
        self.age[np.isnan(self.age)] = np.inf
