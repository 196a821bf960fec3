"""Inputs of kinds that break other simulators, and the ways in which engineers write them."""

import numpy as np
import pytest

from traywise.flowsheets import Flowsheet

PARAFFINS = [f"C{n}" for n in range(1, 11)]


def temperatures(state):
    return state.profile("main")["temperature_K"].to_numpy()


def test_a_stripper_keeps_the_balance_of_a_trace_of_methane(conserved):
    composition = [200e-6, 0.01, 0.08, 0.12, 0.15, 0.15, 0.14, 0.13, 0.12, 0.0998]
    case = {
        "format": 1,
        "thermo": {"components": PARAFFINS},
        "columns": {"main": {"stages": 12, "condenser": "none", "pressure": "6 bar"}},
        "feeds": {
            "feed": {
                "to": "main.1",
                "flow": "100 kmol/h",
                "composition": composition,
                "temperature": "40 degC",
            }
        },
    }
    first = Flowsheet(case | {"specs": {"bottoms.flow": "80 kmol/h"}}).solve()
    duty = f"{first.value('main.reboiler_duty', 'kW')} kW"
    second = Flowsheet(case | {"specs": {"main.reboiler_duty": duty}}).solve()
    for state in (first, second):
        conserved(state)
        assert state.value("distillate.flow[methane]", "kmol/h") == pytest.approx(0.02, rel=1e-6)
        assert state.value("bottoms.flow", "kmol/h") == pytest.approx(80, rel=1e-8)


def test_a_feed_just_below_at_and_just_above_its_bubble_point(depropanizer):
    boiling = Flowsheet(depropanizer()).solve()
    for shift in (-1e-3, 0.0, 1e-3):
        feed = {"vapour_fraction": None, "temperature": f"{boiling.value('lpg.temperature') + shift} K"}
        state = Flowsheet(depropanizer(lpg=feed)).solve()
        np.testing.assert_allclose(temperatures(state), temperatures(boiling), atol=2e-3)
        assert state.value("main.reboiler_duty") == pytest.approx(
            boiling.value("main.reboiler_duty"), rel=1e-4
        )
        assert (state.value("lpg.vapour_fraction") > 1e-6) == (shift > 0)


def test_a_partial_condenser_with_its_temperature_as_a_spec(depropanizer, conserved):
    specs = {"main.temperature[1]": "55 degC", "main.reflux_ratio": 3}
    state = Flowsheet(depropanizer(specs, {"condenser": "partial"})).solve()
    conserved(state)
    assert temperatures(state)[0] == pytest.approx(328.15)


def test_a_deethanizer_feeds_a_debutanizer_from_an_analysis_that_sums_to_107(conserved):
    analysis = dict(zip(PARAFFINS[:8], [3, 12, 25, 22, 17, 13, 9, 6], strict=True))
    columns = {
        "deethanizer": {
            "stages": 16,
            "condenser": "none",
            "pressure": "30 bar",
            "bottoms": {"to": "debutanizer.12"},
        },
        "debutanizer": {"stages": 24, "pressure": "13 bar"},
    }
    feed = {"to": "deethanizer.1", "flow": "500 kmol/h", "composition": analysis, "temperature": "10 degC"}
    specs = {
        "deethanizer.bottoms.x[C2]": "0.5 %",
        "debutanizer.reflux_ratio": 2,
        "debutanizer.bottoms.x[C4]": "1 %",
    }
    case = {"format": 1, "thermo": {"components": list(analysis)}, "columns": columns, "specs": specs}
    state = Flowsheet(case | {"feeds": {"feed": feed}}).solve()
    conserved(state)
    (warning,) = state.warnings
    assert "sums to 107" in warning


@pytest.mark.parametrize(
    "paths",
    [
        {"distillate.x[iC4]": "wt %", "bottoms.x[propane]": "ppm"},
        {"distillate.recovery[C3]": "%", "bottoms.recovery[106-97-8]": ""},
        {"main.condenser_duty": "Gcal/h", "main.reboiler_duty": "MMBtu/h"},
        {"main.temperature[6]": "degF", "main.temperature[17]": "degC"},
        {"main.reflux": "bbl/d", "bottoms.flow": "lbmol/h"},
        {"main.boilup_ratio": "", "distillate.flow": "t/h"},
        {"main.reboiler_duty": "kW", "bottoms.temperature": "K"},
    ],
    ids=" and ".join,
)
def test_any_pair_of_its_own_results_gives_the_same_column(paths, depropanizer):
    first = Flowsheet(depropanizer({"main.reflux_ratio": 3, "distillate.flow": "49.5 kmol/h"})).solve()
    state = Flowsheet(
        depropanizer({p: f"{first.value(p, unit)} {unit}" for p, unit in paths.items()})
    ).solve()
    for path, unit in paths.items():
        assert state.value(path, unit) == pytest.approx(first.value(path, unit), rel=1e-7)
    # Two duties can be met on either side of the sharpest split.
    if "main.condenser_duty" not in paths:
        np.testing.assert_allclose(temperatures(state), temperatures(first), atol=1e-4)


def test_a_condenser_temperature_can_set_the_pressure(depropanizer):
    specs = {"main.reflux_ratio": 5, "distillate.x[propane]": 0.99, "main.temperature[1]": "40 degC"}
    state = Flowsheet(depropanizer(specs | {"main.pressure": "free"})).solve()
    # Propane boils at 13.7 bar at 40 °C.
    assert state.value("main.pressure", "bar") == pytest.approx(13.6, rel=0.01)


def test_a_component_with_no_flow_changes_nothing(depropanizer):
    thermo = {"components": ["methane", "propane", "isobutane", "n-butane"]}
    plain, more = (Flowsheet(case).solve() for case in (depropanizer(), depropanizer(thermo=thermo)))
    np.testing.assert_allclose(temperatures(more), temperatures(plain), atol=1e-6)
    assert more.to_dict()["streams"]["distillate"]["mole_fractions"]["methane"] == 0


def test_a_tall_column_cut_exactly_between_two_components(depropanizer, conserved):
    state = Flowsheet(depropanizer(main={"stages": 200, "pressure": "5 bar"}, lpg={"to": "main.100"})).solve()
    conserved(state)
    assert state.value("distillate.x[propane]") > 1 - 1e-8
    assert state.flowsheet.solve({"main.reflux_ratio": 5.5}).value("bottoms.x[propane]") < 1e-8


def test_ethanol_and_water_get_a_warning(depropanizer):
    case = depropanizer(
        main={"pressure": "1 atm"},
        lpg={"composition": [0.3, 0.7]},
        thermo={"components": ["ethanol", "water"]},
    )
    (warning,) = Flowsheet(case).solve().warnings
    assert "ethanol and water badly" in warning


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_notepad_reads_the_same(encoding, depropanizer_text, cli, tmp_path):
    (tmp_path / "plain.toml").write_text(depropanizer_text)
    (tmp_path / "notepad.toml").write_bytes(
        f"# 50 °C\n{depropanizer_text}".replace("\n", "\r\n").encode(encoding)
    )
    plain, notepad = cli("solve", tmp_path / "plain.toml", tmp_path / "notepad.toml", "--json").lines
    assert plain["converged"]
    assert notepad == plain


@pytest.mark.parametrize(
    ("old", "new", "status"), [("stages", "stagse", 2), ('"50 kmol/h"', '"150 kmol/h"', 1)]
)
def test_a_failed_case_gets_its_line_and_the_others_still_run(
    old, new, status, depropanizer_text, cli, tmp_path
):
    (tmp_path / "bad.toml").write_text(depropanizer_text.replace(old, new))
    (tmp_path / "good.toml").write_text(depropanizer_text)
    outcome = cli("solve", tmp_path / "bad.toml", tmp_path / "good.toml", "--json")
    bad, good = outcome.lines
    assert (outcome.status, bad["converged"], good["converged"]) == (status, False, True)
    assert bad["error"]
    assert good["columns"]["main"]["condenser_duty_kW"] < 0 < good["columns"]["main"]["reboiler_duty_kW"]
