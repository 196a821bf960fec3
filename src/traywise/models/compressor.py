"""An adiabatic compressor with an isentropic efficiency."""

from typing import Any

from idaes.core import declare_process_block_class
from pyomo.common.config import ConfigValue

from traywise.models.unit import UnitData, mixture, root_residuals
from traywise.properties.maths import Value

Compressor: Any


@declare_process_block_class("Compressor")
class CompressorData(UnitData):
    """Mixes its inlets, as vapour at ``suction_pressure``, and raises them to the outlet's pressure."""

    CONFIG = UnitData.CONFIG()
    CONFIG.declare("inlets", ConfigValue(default=("inlet",), description="The names of the inlet ports"))

    def build(self) -> None:
        super().build()
        for name in (*self.config.inlets, "outlet"):
            self.declare_port(name)
        for state in ("suction", "isentropic", "outlet"):
            self.variable(f"{state}_roots", "root", self.root_list)
        self.variable("suction_temperature", "temperature")
        self.variable("suction_pressure", "pressure")
        self.variable("isentropic_temperature", "temperature")
        self.variable("efficiency", "number")
        self.variable("work_per_mole", "enthalpy")
        self.equations("compression", self._compression)

    def _compression(self, t: float) -> dict[str, Value]:
        inlet, outlet = (
            mixture([self.stream(name, t) for name in self.config.inlets]),
            self.stream("outlet", t),
        )
        pressures = {
            "suction": self.suction_pressure[t],
            "isentropic": outlet.pressure,
            "outlet": outlet.pressure,
        }
        residuals, states = self.same_material(outlet, inlet), []
        for state, pressure in pressures.items():
            at = self.method.at(self.component(f"{state}_temperature")[t], pressure)
            states.append(self.phase(at, outlet.composition, False, self.component(f"{state}_roots"), t))
            residuals |= root_residuals(state, states[-1])
        suction, isentropic, discharge = states
        work = self.work_per_mole[t]
        return residuals | {
            "suction": suction.enthalpy - inlet.enthalpy,
            "entropy": isentropic.entropy - suction.entropy,
            "efficiency": self.efficiency[t] * work - (isentropic.enthalpy - inlet.enthalpy),
            "energy": outlet.enthalpy - inlet.enthalpy - work,
            "discharge": discharge.enthalpy - outlet.enthalpy,
        }
