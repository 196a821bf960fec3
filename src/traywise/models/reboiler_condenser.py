"""The exchanger of a heat pump: vapour condenses on one side and heats a column's stage on the other."""

from typing import Any

from idaes.core import declare_process_block_class
from pyomo.network import Port

from traywise.models.column import ColumnData
from traywise.properties.maths import Value

ReboilerCondenser: Any


@declare_process_block_class("ReboilerCondenser")
class ReboilerCondenserData(ColumnData):
    """One total condenser, whose condensate covers part of the area.

    ``Q = UA (1 - flooded_area · level) (T_condensing - T_cold)``. Drawing more condensate lowers the level
    and bares more area, so the level regulates itself. The port ``cold_side`` joins a column's heat port.
    """

    def build(self) -> None:
        super().build()
        self.variable("conductance", "number")
        self.variable("flooded_area", "number")
        members = {
            "heat": self.variable("heat", "power"),
            "temperature": self.variable("cold_temperature", "temperature"),
        }
        self.cold_side = Port(initialize=members)
        self.equations("heat_transfer", self._heat_transfer)

    def _heat_transfer(self, t: float) -> dict[str, Value]:
        bare = 1 - self.flooded_area[t] * self.level_0[t]
        approach = self.temperature[t, 0] - self.cold_temperature[t]
        return {
            "rate": self.heat[t] - self.conductance[t] * bare * approach,
            "energy": self.heat[t] + self.duty_0[t],
        }
