"""The coordinator MPC of Aske et al. (2007): the most throughput that the units' capacities allow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field

from traywise.base.case import Case, load_case
from traywise.base.errors import InputError, suggest
from traywise.base.schema import Table, parse
from traywise.base.signals import Output, Signals
from traywise.linear import LinearModel, TransferFunction
from traywise.mpc.capacity import Capacity
from traywise.mpc.controller import Controller
from traywise.mpc.result import ControlResult
from traywise.mpc.settings import ControllerSettings, Duration, Sensor, require
from traywise.mpc.tuning import Dynamics, samples_to

#: Its local controller vouches for a capacity, so no value or repetition makes one suspect.
_TRUSTED = Sensor(min=-1e29, max=1e29, resolution=1e29, timeout=1e12)


class UnitSettings(Table):
    """A unit of the network. Its name is that of its local controller."""

    feed: str
    """The unit's feed: a disturbance of its local controller."""
    back_off: float = Field(default=0.0, ge=0)
    """The capacity to keep in hand, in the unit of the feed."""
    flows: dict[str, TransferFunction] = {}
    """How the unit's feed follows each input of the coordinator. Not needed if a model has this unit."""


class CoordinatorSettings(Table):
    """A slow controller above the local ones, which moves feeds, crossovers and splits."""

    sample_time: Duration
    """No shorter than that of any local controller."""
    horizon: Duration | None = None
    """The prediction horizon. Default: until the network has settled."""
    inputs: list[str] = Field(min_length=1)
    """The throughput manipulators, among the case's inputs."""
    prices: dict[str, float] = Field(min_length=1)
    """Profit per unit of each input. For the most throughput, give each feed 1."""
    units: dict[str, UnitSettings] = Field(min_length=1)
    """The units that can be a bottleneck."""
    outputs: dict[str, dict[str, TransferFunction]] | list[str] = []
    """Other outputs with limits: their responses to each input, or their names if a model has them."""
    model: str | None = None
    """A stored model from step tests with the local controllers closed, or "steptest" for a run to make them.
    An output with a unit's name is its remaining capacity."""
    controller: ControllerSettings = ControllerSettings()
    """Tuning, as for any controller. Default: QDMC, slower than the local controllers and the flows."""

    def check(self, controllers: Mapping[str, Controller], signals: Signals) -> None:
        """Refuse settings that do not fit the local controllers and the signals."""
        require("inputs", self.inputs, list(signals.inputs), "an input")
        require("outputs", list(self.outputs), list(signals.outputs), "an output")
        for name, unit in self.units.items():
            if name not in controllers:
                raise InputError(f"units.{name}: no controller has this name. {suggest(name, controllers)}")
            local = controllers[name]
            require(f"units.{name}.feed", [unit.feed], local.disturbances, "a disturbance")
            if shared := [each for each in self.inputs if each in local.inputs]:
                raise InputError(f"inputs: '{shared[0]}' is already moved by the controller '{name}'")
            if self.sample_time < local.sample_time:
                raise InputError(f"sample_time: shorter than the {local.sample_time:g} min of '{name}'")


@dataclass(frozen=True)
class CoordinatorResult(ControlResult):
    """One sample of a coordinator. Among its outputs, a unit's name stands for its remaining capacity."""

    capacities: dict[str, Capacity]
    """What each local controller reported."""
    bottlenecks: tuple[str, ...]
    """The units and other outputs whose limits stop the throughput from rising."""

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "capacities": {name: vars(c).copy() for name, c in self.capacities.items()}
        }


def _network(settings: CoordinatorSettings, model: LinearModel | None) -> LinearModel:
    """Return the model from the inputs to the remaining capacities and the other outputs."""
    outputs = [*settings.units, *settings.outputs]
    tested = [name for name in outputs if model and name in model.outputs]
    functions = {}
    for name in (name for name in outputs if name not in tested):
        if name in settings.units:
            key, flows = f"units.{name}.flows", settings.units[name].flows
            functions[name] = {n: flow.model_copy(update={"gain": -flow.gain}) for n, flow in flows.items()}
        else:
            key = f"outputs.{name}"
            functions[name] = settings.outputs[name] if isinstance(settings.outputs, dict) else {}
        if not functions[name]:
            raise InputError(f"{key}: give its response to the inputs, or a model that has '{name}'")
        require(key, functions[name], settings.inputs, "an input")
    network = LinearModel.from_transfer_functions(functions, inputs=settings.inputs, outputs=outputs)
    if not (model and tested):
        return network
    part = model.select(inputs=settings.inputs, outputs=tested, disturbances=[])
    return replace(part, blocks=[*part.blocks, *network.blocks], outputs=outputs)


class Coordinator(Controller):
    """Keeps each unit's remaining capacity above its back-off, and spends the rest on throughput.

    Call ``step`` every ``sample_time``, after the local ``controllers``. While one of them is off or failing,
    its unit is given no more feed than it had.
    """

    def __init__(
        self,
        controllers: Mapping[str, Controller],
        settings: CoordinatorSettings | Mapping[str, Any],
        signals: Signals,
        model: LinearModel | None = None,
    ) -> None:
        table: CoordinatorSettings = parse(CoordinatorSettings, settings, "coordinator")
        self._units, self._controllers = table.units, controllers
        table.check(controllers, signals)
        own = table.controller
        network = _network(table, model)
        lag = np.quantile(samples_to(0.63, Dynamics.of(network.discretize(table.sample_time)).envelope), 0.75)
        slowest = max(controllers[name].tuning["response_time"] for name in table.units)
        defaults = {
            "type": "qdmc",
            "feedback": "kalman",
            "response_time": max(2 * slowest, max(lag, 3) * table.sample_time),
        }
        given = own.model_dump(exclude_unset=True)
        if table.horizon:
            given["horizon"] = max(round(table.horizon / table.sample_time), 1)
        given["target_layer"] = given.get("target_layer", {}) | {"prices": table.prices}
        given["sensors"] = dict.fromkeys(table.units, _TRUSTED) | own.sensors
        outputs = signals.outputs | {name: Output(min=unit.back_off) for name, unit in table.units.items()}
        super().__init__(network, table.sample_time, defaults | given, replace(signals, outputs=outputs))
        #: Where each capacity was heading at the last sample, and the back-offs of the units that are out.
        self._heading: dict[str, float] = {}
        self._set_aside: dict[str, float] = {}

    @classmethod
    def from_case(  # type: ignore[override]
        cls,
        case: Case | Path | str | Mapping[str, Any],
        controllers: Mapping[str, Controller],
        model: LinearModel | None = None,
    ) -> Self:
        """Build the [coordinator] of a case. ``model`` takes the place of the one that it names."""
        case = load_case(case)
        table: CoordinatorSettings = case.section("coordinator", CoordinatorSettings)
        signals = Signals.of(case)
        try:
            if model is None and table.model == "steptest":
                raise InputError("model: step tests need a plant: build it with Process.control_system")
            if model is None and table.model:
                model = LinearModel.load(case.folder / table.model)
            return cls(controllers, table, signals, model)
        except InputError as error:
            raise case.error("coordinator", str(error)) from None

    def step(self, values: Mapping[str, Any], *, move: bool = True) -> CoordinatorResult:
        """Advance one sample, given the present inputs and the other outputs."""
        capacities = {name: self._controllers[name].capacity(unit.feed) for name, unit in self._units.items()}
        readings = {name: self._reading(name, capacity) for name, capacity in capacities.items()}
        result = super().step({**values, **readings}, move=move)
        out = {name: f"given no more feed: {c.reason}" for name, c in capacities.items() if not c.available}
        scaling = self._engine.scaling
        sent = np.array([result.moves.get(name, 0.0) for name in self.inputs]) / scaling.input
        self._heading = dict(
            zip(self._units, scaling.outputs_out(self._engine.ends(sent)).tolist(), strict=False)
        )
        binding = {label.rpartition(".")[0] for label in result.active + result.given_up}
        fields: dict[str, Any] = vars(result) | {"faults": result.faults | out}
        bottlenecks = tuple(name for name in self.outputs if name in binding)
        return CoordinatorResult(**fields, capacities=capacities, bottlenecks=bottlenecks)

    def _reading(self, name: str, capacity: Capacity) -> float | None:
        """Return a unit's capacity. Without one, the model runs alone, and may predict no fall in it."""
        if capacity.available:
            if name in self._set_aside:
                self.set_limits(name, min=self._set_aside.pop(name))
            return capacity.remaining
        back_off = self.limits(name)["min"]
        if name not in self._set_aside:
            self._set_aside[name] = back_off
            self.set_limits(name, min=max(back_off, self._heading.get(name, back_off)))
        return None if name in self._heading else back_off

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"heading": dict(self._heading), "set_aside": dict(self._set_aside)}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        heading: dict[str, float] = parse(dict[str, float], snapshot.get("heading"), "state", "heading")
        set_aside: dict[str, float] = parse(dict[str, float], snapshot.get("set_aside"), "state", "set_aside")
        super().restore(snapshot)
        self._heading, self._set_aside = heading, set_aside
