"""A tee."""

from typing import Any

from idaes.core import declare_process_block_class
from pyomo.common.config import ConfigValue

from traywise.models.unit import UnitData
from traywise.properties.maths import Value

Splitter: Any


@declare_process_block_class("Splitter")
class SplitterData(UnitData):
    """Divides one inlet among outlets of the same state."""

    CONFIG = UnitData.CONFIG()
    CONFIG.declare("inlet", ConfigValue(default="inlet", description="The name of the inlet port"))
    CONFIG.declare("outlets", ConfigValue(description="The names of the outlet ports"))

    def build(self) -> None:
        super().build()
        for name in (self.config.inlet, *self.config.outlets):
            self.declare_port(name)
        self.equations("balance", self._balance)
        self.equations("state", self._state, range(len(self.config.outlets)))

    def _balance(self, t: float) -> dict[str, Value]:
        leaving = sum(self.stream(name, t).flow for name in self.config.outlets)
        return {"total": self.stream(self.config.inlet, t).flow - leaving}

    def _state(self, t: float, k: int) -> dict[str, Value]:
        return self.same_state(self.stream(self.config.outlets[k], t), self.stream(self.config.inlet, t))
