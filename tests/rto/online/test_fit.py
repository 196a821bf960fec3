import tomllib

import pandas as pd
import pytest
import tomlkit

from traywise.base.case import load_case
from traywise.base.errors import InputError
from traywise.flowsheets import Flowsheet
from traywise.rto import Economics
from traywise.rto.online import fit

MOVES = [{}, {"feed": 9.3}, {"reflux": 15.5, "duty": 1800}]


def point(state, **more):
    values = state.signals()
    return {
        "set": {name: values[name] for name in ("feed", "reflux", "duty")},
        "measured": {"top": values["top"], "AI-8": values["bottom"]},
        **more,
    }


def test_fit_finds_the_plant_and_changes_only_its_numbers(cli, column_file, plant, tmp_path):

    profit = Economics(plant().flowsheet, {"feed": 480}).profit_per_h(plant())
    points = [point(plant(), profit_per_h=profit), *(point(plant(move)) for move in MOVES[1:])]
    table = {
        "parameters": {"main.efficiency": {}, "feed.x[propane]": {}},
        "prices": ["feed"],
        "points": points,
    }
    before = column_file.read_text() + tomlkit.dumps({"calibration": table})
    (file := tmp_path / "mine.toml").write_text(before)
    result = cli("fit", file, "--out", file, "--json").json
    assert result["parameters"]["main.efficiency"]["value"] == pytest.approx(0.72, abs=1e-5)
    assert result["redundancy"] == 4
    changed = [
        new for old, new in zip(before.splitlines(), file.read_text().splitlines(), strict=True) if old != new
    ]
    assert [line.split()[0] for line in changed] == ["composition", "efficiency", "feeds"]
    assert changed[1].endswith("   # from the vendor")
    assert tomllib.loads(changed[0])["composition"] == pytest.approx(
        {"propane": 46, "n-butane": 54}, abs=1e-3
    )
    state = Flowsheet(file).solve(points[0]["set"])
    assert state.signals() == pytest.approx(plant().signals(), rel=1e-4)
    assert Economics(state.flowsheet).profit_per_h(state) == pytest.approx(profit, rel=1e-4)


def test_one_factor_and_a_spec_are_written_in_the_cases_units(column, online):
    state = online.flowsheet.solve({"main.efficiency": 0.76, "duty": 1610})
    parameters = {"trays": {"scales": ["main.efficiency"]}, "main.reboiler_duty": {}}
    points = [{"measured": {name: state.value(name) for name in ("top", "bottom")}}]
    result = fit(column.merged({"calibration": {"parameters": parameters, "points": points}}))
    written = tomllib.loads(result.text)
    assert result.parameters[0].value == pytest.approx(0.95, abs=1e-4)
    assert written["columns"]["main"]["efficiency"] == pytest.approx(0.76, abs=1e-4)
    number, unit = written["specs"]["main.reboiler_duty"].split()
    assert (float(number), unit) == (pytest.approx(1.61, abs=1e-4), "MW")


def test_a_factor_on_components_rewrites_the_composition(column, online):
    top = online.flowsheet.solve({"feed.composition": {"propane": 52, "n-butane": 48}}).value("top")
    light = {"light": {"scales": ["feed.amount[propane]"]}}
    result = fit(
        column.merged({"calibration": {"parameters": light, "points": [{"measured": {"top": top}}]}})
    )
    assert result.parameters[0].value == pytest.approx(52 / 48, rel=1e-4)
    assert tomllib.loads(result.text)["feeds"]["feed"]["composition"]["propane"] == pytest.approx(
        52, rel=1e-4
    )


def test_a_value_that_only_shares_a_setting_does_not_move_it(column, online):
    points = [{"measured": {"top": online.flowsheet.solve().value("top"), "main.reflux_ratio": 2.0}}]
    result = fit(column.merged({"calibration": {"parameters": {"main.efficiency": {}}, "points": points}}))
    assert result.states[0].value("reflux") == pytest.approx(12)
    assert any("misses the data" in warning for warning in result.warnings)


def test_a_history_gives_its_steady_windows_less_a_faulty_meter(column, plant, readings):
    states = [plant(), plant({"feed.x[propane]": "47 mol %"}), plant(MOVES[2])]
    hours = [readings(state, 0.005, k, {"FI-2": 1.1}) for k, state in enumerate(states) for _ in range(2)]
    history = pd.concat(hours, ignore_index=True)
    history.index *= 2.0
    calibration = {"parameters": {"main.efficiency": {}}, "varying": {"feed.x[propane]": {}}}
    result = fit(column.merged({"calibration": calibration}), history)
    assert result.warnings == ["FI-2 disagrees with the rest, and is not used"]
    assert result.parameters[0].low < 0.72 < result.parameters[0].high < 0.73
    assert {round(100 * state.value("feed.x[propane]")) for state in result.states} == {46, 47}


def test_a_table_of_points(cli, column_file, plant, readings, tmp_path):
    rows = pd.concat([readings(plant(move)).iloc[:1] for move in MOVES])
    rows.set_axis(["May", "June", "July"]).to_csv(tmp_path / "runs.csv", index_label="run")
    outcome = cli("fit", column_file, "--points", tmp_path / "runs.csv")
    assert outcome.status == 0
    assert "July" in outcome.out
    assert "main.efficiency   0.720" in outcome.out


def test_more_parameters_than_the_data_can_tell_apart(column, plant):
    parameters = {name: {} for name in ("main.efficiency", "feed.x[propane]", "main.pressure")}
    result = fit(column.merged({"calibration": {"parameters": parameters, "points": [point(plant())]}}))
    assert "main.efficiency is unobservable" in result.warnings


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        ({}, "calibration.points: give at least one"),
        (
            {"points": [{"measured": {"topp": 1}}]},
            "calibration.points.1.measured.topp: .* Did you mean 'top'",
        ),
        (
            {"points": [{"set": {"main.efficiency": 0.7}}]},
            "calibration.points.1.set: 'main.efficiency' is a param",
        ),
        ({"prices": ["feed"], "points": [{"measured": {"top": 1}}]}, "calibration.prices: "),
    ],
)
def test_mistakes_name_their_key(column, calibration, message):
    with pytest.raises(InputError, match=message):
        fit(column.merged({"calibration": calibration}))


@pytest.mark.slow
def test_the_splitters_calibration_repeats_from_other_values():

    case = load_case("pp-splitter")
    start = {"columns": {"splitter": {"efficiency": 0.85}}, "economics": {"feeds": {"feed": "300 $/t"}}}
    start["units"] = {"reboiler": {"conductance": "3000 kW/K", "subcooling": "2.2 K"}}
    for calibrated in (case, tomllib.loads(fit(case.merged(start)).text)):
        state = Flowsheet(calibrated).solve()
        assert list(state.signals().values()) == pytest.approx([302, 30, 268, 42, 0.27, 1], rel=0.01)
        assert Economics(state.flowsheet).profit_per_h(state) == pytest.approx(14300, rel=1e-3)
