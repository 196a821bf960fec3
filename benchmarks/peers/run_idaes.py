"""IDAES's TrayColumn on 40 trays of benzene and toluene. Runs in the peers' environment."""

import json
import os

import idaes.logger
import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.solvers import get_solver
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models_extra.column_models import TrayColumn
from idaes.models_extra.column_models.condenser import CondenserType, TemperatureSpec

began = sum(os.times()[:4])
m = pyo.ConcreteModel()
m.fs = FlowsheetBlock(dynamic=False)
m.fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
m.fs.column = column = TrayColumn(
    number_of_trays=40,
    feed_tray_location=20,
    condenser_type=CondenserType.totalCondenser,
    condenser_temperature_spec=TemperatureSpec.atBubblePoint,
    property_package=m.fs.properties,
)
column.feed.flow_mol.fix(40)
column.feed.temperature.fix(368)
column.feed.pressure.fix(101325)
column.feed.mole_frac_comp.fix(0.5)
column.condenser.reflux_ratio.fix(1.4)
column.condenser.condenser_pressure.fix(101325)
column.reboiler.boilup_ratio.fix(1.3)
column.initialize(outlvl=idaes.logger.CRITICAL)
pyo.assert_optimal_termination(get_solver().solve(m))
top = column.condenser.distillate
answer = {"purity": pyo.value(top.mole_frac_comp[0, "benzene"])}
print(json.dumps({"seconds": sum(os.times()[:4]) - began, **answer}))
