import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from traywise.base.errors import InputError
from traywise.operation import simulate

STORED = Path(__file__).parent / "plant-state-1.json"


def test_a_step_gives_the_analytic_response(mixer):
    trend = simulate(mixer(), 60, changes={"hot": "11000 kg/h"}).trend
    time = trend.index.to_numpy()
    assert trend["warmth"].to_numpy() == pytest.approx(53 - 3 * np.exp(-np.maximum(time - 2.5, 0) / 10))


def test_a_ramp_starts_from_the_present_value(mixer):
    trend = simulate(mixer(), 20, events=[{"at": 4, "ramp": 8, "set": {"hot": 14}}]).trend
    assert trend["hot"].tolist() == [10, 10, 10, 11, 12, 13, 14, 14, 14, 14, 14]


def test_a_restored_run_is_the_unbroken_one_with_its_noise_analyser_and_ramp(mixer, tmp_path):
    case = mixer(outputs={"warmth": {"delay": 5, "period": 6}})
    options = {"noise": True, "seed": 3, "events": [{"at": 10, "ramp": 30, "set": {"load": 2}}]}
    whole = simulate(case, 60, **options)
    simulate(case, 22, **options).save_state(tmp_path / "state.json")
    rest = simulate(case, 38, noise=True, restore=tmp_path / "state.json")
    pd.testing.assert_frame_equal(rest.table(), whole.table().loc[22:], check_exact=True)


def test_a_state_stored_by_the_first_release_opens(mixer):
    trend = simulate(mixer(), 10, restore=STORED).trend  # ten minutes after a step of 1 in cold
    assert trend.loc[20, "warmth"] == pytest.approx(48 + 2 * np.exp(-20 / 8))


@pytest.mark.parametrize(
    ("damage", "message"),
    [({"case": "other"}, "state of 'other'"), ({"plant": {}}, "damaged"), ({"format": 9}, "format 9")],
)
def test_a_wrong_state_is_refused(mixer, tmp_path, damage, message):
    (tmp_path / "state.json").write_text(json.dumps(json.loads(STORED.read_text()) | damage))
    with pytest.raises(InputError, match=message):
        simulate(mixer(), 10, restore=tmp_path / "state.json")


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (["step"], "n/a"),
        (["plant", "time"], float("nan")),
        (["plant", "sources", 0], None),
        (["instruments", "past", "warmth", 0, 0], "n/a"),
        (["instruments", "bias", "warmth"], "n/a"),
    ],
)
def test_a_state_with_a_damaged_number_is_refused_by_name(mixer, tmp_path, keys, value):
    part = state = json.loads(STORED.read_text())
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    (tmp_path / "state.json").write_text(json.dumps(state))
    with pytest.raises(InputError, match=r"state\.json: "):
        simulate(mixer(), 10, restore=tmp_path / "state.json")


def test_the_command_writes_a_table_and_json(cli, tmp_path):
    arguments = ["--duration", "20 h", "--set", "u1=303", "--at", "10 h:u1=301", "--out", tmp_path / "t.csv"]
    result = cli("simulate", "pp-splitter-linear", *arguments, "--json").json
    assert result["final"]["y1"] == pytest.approx(42 + 1.035467)  # Table 1's gain
    table = pd.read_csv(tmp_path / "t.csv", index_col="time_min")
    assert table.loc[[590, 600], "u1"].tolist() == [303, 301]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "u4=1"], "'u4' is no input"),
        (["--set", "u1=3 bar"], "u1: expected a mass flow"),
        (["--duration", "-1"], "duration: expected a positive time"),
        (["--duration", "1e9 h"], "limit of 200,000 samples"),
        (["--at", "u1=300"], "expected TIME:PATH=VALUE"),
        (["--at", "11 h:u1=300"], "not before the end"),
    ],
)
def test_the_command_refuses_bad_options(cli, arguments, message):
    outcome = cli("simulate", "pp-splitter-linear", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
