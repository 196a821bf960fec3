"""Every option of a column, and every unit, converges with no guess."""

import tomllib
from pathlib import Path

import pytest

from traywise.base import units
from traywise.flowsheets import Flowsheet

CASES = tomllib.loads(Path(__file__).with_name("options.toml").read_text(encoding="utf-8"))


def solved(name):
    return Flowsheet({"format": 1} | CASES[name]).solve()


@pytest.mark.parametrize("name", CASES)
def test_a_plant_meets_its_specs_and_conserves_each_component(name, conserved):
    state = solved(name)
    conserved(state)
    assert state.closure["energy"] < 1e-8
    for path, given in CASES[name].get("specs", {}).items():
        if given != "free":
            number, unit = units.split(given)
            assert state.value(path, unit.text) == pytest.approx(number, rel=1e-6)


def test_a_dilute_absorber_follows_kremser():
    volatilities = {"gas": 1e6, "solute": 1.0, "oil": 1e-6}
    thermo = {"method": "constant-volatility", "components": list(volatilities)}
    feeds = {
        "oil": {"to": "main.1", "flow": "120 kmol/h", "composition": {"oil": 1}, "temperature": "373.15 K"},
        "gas": {"to": "main.6", "flow": "100 kmol/h", "composition": [1, 1e-7, 0], "temperature": "373.15 K"},
    }
    column = {"stages": 6, "condenser": "none", "reboiler": False, "pressure": "1 atm"}
    case = {"format": 1, "thermo": thermo | {"relative_volatility": volatilities}, "feeds": feeds}
    state = Flowsheet(case | {"columns": {"main": column}}).solve()
    profile = state.profile("main")
    factors = (
        profile["liquid_kmol_h"] * profile["x[solute]"] / (profile["vapour_kmol_h"] * profile["y[solute]"])
    )
    escaping = 1 / (1 + factors[::-1].cumprod().sum())
    assert state.value("distillate.recovery[solute]") == pytest.approx(escaping, rel=1e-6)


def test_subcooled_reflux_leaves_below_its_bubble_point(depropanizer):
    boiling, cooled = (Flowsheet(depropanizer(main={"subcooling": f"{k} K"})).solve() for k in (0, 10))
    assert boiling.value("distillate.temperature") - cooled.value("distillate.temperature") == pytest.approx(
        10, abs=0.2
    )
    assert cooled.value("main.liquid[2]") > 1.05 * boiling.value("main.liquid[2]")
