"""The models of a plant of many units: one for each local controller, and one for their coordinator."""

from typing import TYPE_CHECKING

import numpy as np

from traywise.base.errors import InputError, SolveError
from traywise.base.signals import Input, Signals
from traywise.linear import LinearModel
from traywise.mpc import ControllerSettings
from traywise.mpc.coordinator import CoordinatorSettings
from traywise.mpc.settings import require
from traywise.operation.instruments import Instruments
from traywise.operation.loop import Loop
from traywise.operation.system import ControlSystem

if TYPE_CHECKING:
    from traywise.operation.process import Process

#: A test step is this share of the input's range, or this many of its largest moves if that is more.
_STEP_SHARE, _STEP_MOVES = 0.05, 5
#: A test ends when its last third moves nothing by more than this share of the largest response.
_SETTLED = 0.02
#: A response below this share of its output's largest is taken to be none.
_NEGLIGIBLE = 0.01
_FEWEST_SAMPLES, _MOST_SAMPLES = 9, 400


def local_signals(signals: Signals, settings: ControllerSettings) -> Signals:
    """Return a controller's own signals. Any other signal of the plant may be one of its disturbances."""
    if not (settings.inputs and settings.outputs):
        raise InputError('with model = "local", list its inputs and its outputs')
    own, disturbances = [*settings.inputs, *settings.outputs], settings.disturbances or []
    require("inputs", settings.inputs, list(signals.inputs), "an input")
    require("outputs", settings.outputs, list(signals.outputs), "an output")
    require("disturbances", disturbances, [name for name in signals.all if name not in own], "a disturbance")
    return Signals(
        {name: signals.inputs[name] for name in settings.inputs},
        {name: signals.outputs[name] for name in settings.outputs},
        {name: signals.all[name] for name in disturbances},
    )


def _step_size(signal: Input, present: float) -> float:
    """Return a step that stays within the input's limits, towards the farther of them."""
    up = np.inf if signal.max is None else signal.max - present
    down = np.inf if signal.min is None else present - signal.min
    span = up + down if np.isfinite(up + down) else abs(present) or 1.0
    size = min(max(_STEP_SHARE * span, _STEP_MOVES * (signal.max_move or 0.0)), span / 4)
    return float(min(size, up) if up >= down else -min(size, down))


class _StepTests:
    """The plant under its local controllers, read at the coordinator's pace."""

    def __init__(self, process: "Process", system: ControlSystem, settings: CoordinatorSettings) -> None:
        self.loop = Loop(process.plant(), Instruments(process.signals), system)
        self._settings = settings
        self._every = max(round(settings.sample_time / system.sample_time), 1)
        self.sample_time = self._every * system.sample_time
        self._most = round(settings.horizon / self.sample_time) if settings.horizon else _MOST_SAMPLES

    def _capacity(self, unit: str) -> float:
        capacity = self.loop.system.controllers[unit].capacity(self._settings.units[unit].feed)
        if not capacity.available:
            raise SolveError(f"'{unit}' reports no capacity: {capacity.reason}")
        return capacity.remaining

    def record(self, least: np.ndarray | float = 0.0) -> np.ndarray:
        """Return rows of the capacities and the other outputs, until all have settled.

        A change that is below ``least`` for each output counts as none.
        """
        rows: list[list[float]] = []
        for k, sample in enumerate(self.loop.march(self._most * self.sample_time)):
            if k % self._every == 0 and sample.decision:
                rows.append([*map(self._capacity, self._settings.units)])
                rows[-1] += [sample.readings[name] for name in self._settings.outputs]
                values = np.array(rows)
                band = np.maximum(_SETTLED * np.ptp(values, axis=0).max(), least)
                if len(rows) >= _FEWEST_SAMPLES and (np.ptp(values[-len(rows) // 3 :], axis=0) <= band).all():
                    self.loop.plant.advance(self.loop.system.sample_time)
                    return values
        raise SolveError(f"the capacities have not settled in {self._most * self.sample_time:g} min")


def tested_network(process: "Process", system: ControlSystem) -> LinearModel:
    """Return the coordinator's model, from a step in each of its inputs with the local controllers closed.

    ``system`` holds those controllers. An output that has a unit's name is its remaining capacity.
    """
    signals = process.signals
    settings: CoordinatorSettings = process.case.section("coordinator", CoordinatorSettings)
    try:
        settings.check(system.controllers, signals)
    except InputError as error:
        raise process.case.error("coordinator", str(error)) from None
    tests, name = _StepTests(process, system, settings), ""
    loop, steps = tests.loop, {}
    feeds = [unit.feed for unit in settings.units.values()]
    measured = [*feeds, *settings.outputs]
    least = 1e-4 * np.abs([loop.plant.read()[signal] for signal in measured])
    try:
        rest = tests.record(10 * least)[-1]
        start, plant, controllers = loop.plant.read(), loop.snapshot(), system.snapshot()
        for name in settings.inputs:
            loop.restore(plant)
            system.restore(controllers)
            size = _step_size(signals.inputs[name], start[name])
            if not size:
                raise process.case.error(f"inputs.{name}", "its limits leave no room for a step test")
            loop.plant.write({name: start[name] + size})
            steps[size, name] = tests.record(least)[1:] - rest
    except SolveError as error:
        raise SolveError(
            f"the coordinator's step test {f'of {name!r} ' if name else ''}failed: {error}"
        ) from None
    length = max(len(rows) for rows in steps.values())
    changes = np.dstack([np.pad(rows, [(0, length - len(rows)), (0, 0)], "edge") for rows in steps.values()])
    peaks = np.abs(changes).max(axis=0)
    changes *= peaks > _NEGLIGIBLE * peaks.max(axis=1, keepdims=True)
    outputs = [*settings.units, *settings.outputs]
    described = zip([*settings.inputs, *outputs], [*settings.inputs, *measured], strict=True)
    return LinearModel.from_step_response(
        changes / [size for size, _ in steps],
        tests.sample_time,
        inputs=settings.inputs,
        outputs=outputs,
        units={own: signals.all[signal].unit or "" for own, signal in described},
        operating_point={name: start[name] for name in settings.inputs}
        | dict(zip(outputs, rest.tolist(), strict=True)),
    )
