"""Units of a single stage: the flash drum and the reboiler-condenser."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from traywise.flowsheets.fields import Outlet
from traywise.flowsheets.nodes.column.node import ColumnNode
from traywise.flowsheets.nodes.column.tables import ColumnTable, DrumTable, ReboilerCondenserTable
from traywise.flowsheets.nodes.node import Level
from traywise.flowsheets.paths import Paths, Properties
from traywise.flowsheets.quantity import FRACTION, POSITIVE, Held, Hold, variable
from traywise.properties.method import Method


class _VesselNode(ColumnNode):
    def __init__(
        self, name: str, table: DrumTable | ReboilerCondenserTable, method: Method, **column: Any
    ) -> None:
        stage = ColumnTable(stages=1, reboiler=False, pressure=f"{table.pressure} Pa", **column)  # type: ignore[arg-type]
        super().__init__(name, stage, method, key=f"units.{name}")
        self.kind, self._volume = table.type, table.volume

    def settings(self, paths: Paths) -> Iterator[Hold]:
        yield from super().settings(paths)
        if self._volume is not None:
            yield paths.hold(f"{self.name}.volume", self._volume)


class DrumNode(_VesselNode):
    def __init__(self, name: str, table: DrumTable, method: Method) -> None:
        super().__init__(name, table, method, condenser="none")
        for port, phase in (("distillate", "vapour"), ("bottoms", "liquid")):
            outlet = getattr(table, phase)
            self.outlets[port] = outlet.model_copy(update={"name": outlet.name or f"{name}.{phase}"})

    def add_paths(self, paths: Paths) -> None:
        super().add_paths(paths)
        paths.add(self.name, {"temperature": lambda r: variable("temperature", self.v["temperature"][0])})


class ReboilerCondenserNode(_VesselNode):
    def __init__(self, name: str, table: ReboilerCondenserTable, method: Method) -> None:
        super().__init__(name, table, method, subcooling=table.subcooling)
        self.exchanger = table
        self.outlets["bottoms"] = Outlet(name=name, to=table.to)

    def unit_model(self) -> Any:
        from traywise.models.reboiler_condenser import ReboilerCondenser

        return ReboilerCondenser(method=self.method, topology=self.topology)

    def add_paths(self, paths: Paths) -> None:
        super().add_paths(paths)
        v = self.v
        properties: Properties = {
            "duty": lambda r: variable("power", v["heat"], limits=POSITIVE, quick=True),
            "conductance": lambda r: variable("conductance", v["conductance"], limits=POSITIVE),
            "flooded_area": lambda r: variable("number", v["flooded_area"], limits=FRACTION),
        }
        paths.add(self.name, properties)

    def settings(self, paths: Paths) -> Iterator[Hold]:
        yield from super().settings(paths)
        for word in ("conductance", "flooded_area"):
            yield paths.hold(f"{self.name}.{word}", getattr(self.exchanger, word))

    @property
    def levels(self) -> list[Level]:
        return [Level(f"{self.name}.level", ())]

    @property
    def handles(self) -> list[str]:
        return [f"{self.name}.flow"]

    def guess(self, z: np.ndarray, held: Held) -> None:
        super().guess(z, held)
        z[self.v["heat"]] = -z[self.v["duty_0"]]
        z[self.v["cold_temperature"]] = z[self.v["temperature"][0]] - 8

    def faults(self, z: np.ndarray) -> Iterator[str]:
        yield from super().faults(z)
        if z[self.v["temperature"][0]] <= z[self.v["cold_temperature"]]:
            yield f"'{self.name}' condenses below the temperature of the stage that it must heat"
        elif z[self.v["level_0"]] < -1e-6:
            yield f"'{self.name}' has too little area for its duty: its level would be below 0 %"
        elif z[self.v["level_0"]] > 1 + 1e-6:
            yield f"'{self.name}' has too much area for its duty: its level would be above 100 %"
