import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from traywise.report import cycle_page
from traywise.rto import Economics, optimize
from traywise.rto.online import Cycle, OnlineOptimizer


@pytest.fixture
def export(tmp_path):
    """Return a writer of hours of readings as a historian's export."""

    def write(*hours, **options):
        table = pd.concat([hours[0].iloc[:1], *(hour.iloc[1:] for hour in hours)])
        table.index = pd.date_range("2024-03-01", periods=len(table), freq="2min", name="Timestamp")
        table.to_csv(tmp_path / "export.csv", **options)
        return tmp_path / "export.csv"

    return write


def test_a_cycle_is_shown_stored_and_run_again(cli, column_file, plant, readings, export, tmp_path):
    case = Path(shutil.copy(column_file, tmp_path))
    data = export(readings(plant(), 0.01, factors={"FI-4": 1.08}), sep=";", decimal=",")
    first = cli("rto", case, "--data", data, "--out", tmp_path / "out", "--price", "feed=510", "--json").json
    assert (first["status"], first["suspects"], first["time"]) == ("sent", ["FI-4"], "2024-03-01 01:00")
    page = Path(first["report"]).read_text()
    assert all(words in page for words in ("New targets", "FI-4 reads", "feed.max", "main.efficiency"))
    case.unlink()
    data.unlink()
    again = cli("rto", "--again", tmp_path / "out" / "cycle-2024-03-01-010000.json", "--json").json
    assert again["targets"] == pytest.approx(first["targets"], rel=1e-7)
    assert again["gain_per_h"] == pytest.approx(first["gain_per_h"], rel=1e-7)


def test_the_folder_remembers_the_last_targets(cli, column_file, plant, readings, export, tmp_path):
    data = export(readings(plant()), readings(plant(), factors={"FI-5": 1.2, "QI-6": 0.8, "TI-10": 1.2}))
    arguments = "rto", column_file, "--data", data, "--out", tmp_path
    first = cli(*arguments, "--at", "2024-03-01 01:00", "--json").json
    second = cli(*arguments, "--json")
    assert (second.status, second.json["status"], second.json["targets"]) == (1, "doubtful", first["targets"])
    assert "The last targets stay" in Path(second.json["report"]).read_text()
    assert "doubtful: too many readings disagree" in cli(*arguments).out


def test_a_replay_totals_the_profit_that_was_missed(cli, column_file, plant, readings, export, tmp_path):
    best = optimize(plant())
    gap = best.profit_per_h - Economics(plant().flowsheet).profit_per_h(plant())
    below, at = readings(plant(), 0.002), readings(best.state, 0.002)
    moving = below + (at - below).mul(below.index / 60, axis=0)
    data = export(below, below, moving, at)
    result = cli("rto", column_file, "--data", data, "--replay", "--out", tmp_path, "--json").json
    assert [cycle["status"] for cycle in result["cycles"]] == ["sent", "sent", "unsteady", "held"]
    assert result["missed_profit"] == pytest.approx(2 * gap, rel=0.02)
    assert (result["hours"], result["hours_judged"], len(list(tmp_path.glob("cycle-*.json")))) == (4, 3, 4)
    assert "Profit missed" in (tmp_path / "replay.html").read_text()


def test_columns_named_after_paths_need_no_section_and_units_are_converted(column, plant, readings, export):
    names = {"FI-1": "feed (kg/h)", "FI-2": "reflux", "QI-3": "duty (MW)", "FI-4": "distillate.flow (t/h)"}
    names |= {"AI-7": "top", "AI-8": "bottom", "FI-5": "ambient"}
    data = export(readings(plant(), factors={"FI-1": 1e3, "QI-3": 1e-3})[list(names)].rename(columns=names))
    cycle = OnlineOptimizer(column.merged({"measurements": None, "economics": None})).cycle(data)
    assert (len(cycle.meters), cycle.suspects) == (6, [])
    assert cycle.parameters[0].value == pytest.approx(0.72, abs=0.005)


def test_a_laboratory_result_serves_until_it_is_too_old(column, plant, readings):
    online = OnlineOptimizer(column.merged({"measurements": {"AI-9": {"max_age": "3 h"}}, "economics": None}))
    data = pd.concat([readings(plant())] * 4, ignore_index=True)
    data.index *= 2.0
    data.loc[2:, "AI-9"] = None
    assert [online.cycle(data, at).table("meters").status["AI-9"] for at in (170, 190)] == [
        "ok",
        "no reading",
    ]


def test_users_text_stays_text_on_the_page(column, plant, readings):

    case = column.merged({"measurements": {"FI-1": {"description": "<img src=x>"}}, "economics": None})
    page = cycle_page(OnlineOptimizer(case).cycle(readings(plant()))).html()
    assert "&lt;img src=x&gt;" in page
    assert "<img" not in page


def test_a_stored_cycle_of_format_1_opens_and_runs():
    stored = Cycle.load(Path(__file__).with_name("cycle-format-1.json"))
    assert OnlineOptimizer.again(stored).targets == pytest.approx(stored.targets, rel=1e-3)


def test_bad_input(cli, column_file, plant, readings, export, tmp_path):
    stored = json.loads(Path(__file__).with_name("cycle-format-1.json").read_text())
    stored["cycle"]["request"]["samples"]["FI-1"]["values"].pop()
    (tmp_path / "cut.json").write_text(json.dumps(stored))
    data = ["--data", export(readings(plant())), "--out", tmp_path]
    for arguments, message in [
        ([column_file], "give CASE and --data"),
        ([column_file, *data, "--at", "2025-01-01 00:00"], "outside the data"),
        ([column_file, *data, "--replay", "--start", "2024-03-01 00:30"], "no whole window"),
        ([column_file, *data, "--limit", "topp.max=3"], "Did you mean 'top'"),
        (["--again", column_file], "not a Traywise RTO cycle file"),
        (["--again", tmp_path / "cut.json"], "not as many times as values"),
    ]:
        outcome = cli("rto", *arguments)
        assert outcome.status == 2
        assert message in outcome.err
    wrong = export(readings(plant()).rename(columns={"FI-4": "FI-4 (kmol/h)"}))
    assert "FI-4 is in kmol/h, but the case has it in t/h" in cli("rto", column_file, "--data", wrong).err
