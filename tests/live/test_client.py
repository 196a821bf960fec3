"""The controller against another maker's server: its tags, and all that can go wrong with them."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from asyncua import ua

from traywise.base.errors import InputError

from .rigs import Relay, assert_moves_within_limits, history, journal

slow = pytest.mark.slow


def test_it_controls_through_float_tags_in_another_namespace(site):
    site.connect()
    site.plant.write({"feed": 0.34})
    site.pass_time(70)
    # The inputs that cancel the feed, from the published gains.
    needed = np.linalg.solve([[12.8, -18.9], [6.6, -19.4]], [-3.8 * 0.34, -4.9 * 0.34])
    assert site.dcs.get("FC101.SP") == pytest.approx(1.95 + needed[0], abs=0.005)
    assert site.dcs.get("FC102.SP") / 60 == pytest.approx(1.71 + needed[1], abs=0.005)
    assert_moves_within_limits(site.folder, site.inputs)
    moves = journal(site.folder, "move")
    assert len(moves) == len(site.moves())
    assert moves["text"].str.startswith("toward").all()
    assert moves["text"].str.contains("above its max 1").any()
    assert journal(site.folder, "refused", "alarm").empty
    beats = [value for name, value in site.dcs.writes if name == "APC.WATCHDOG"]
    assert len(beats) == 141
    assert np.diff(beats).all()


def test_by_default_it_only_advises(site):
    live = site.connect(write=False)
    site.plant.write({"feed": 0.34})
    site.pass_time(4)
    assert site.dcs.writes == []
    assert live.state()["advice"]["steam"] > 1.72
    assert len(journal(site.folder, "advice")) > 3
    with pytest.raises(InputError, match="--write"):
        live.set_writing(True)


@pytest.mark.parametrize(("average", "expected"), [(None, 96.3), (0, 96.4), ("1.5 min", 96.2)])
def test_readings_are_averaged_over_the_sample(site, average, expected):
    site.connect(write=False, average=average)
    for value in (96.2, 96.4):
        site.shown["top"] = {"value": value}
        site.pass_time(0.5)
    assert history(site.folder)["top"][1.0] == pytest.approx(expected)


FAULTS = {
    "quality BadSensorFailure": {"status": ua.StatusCodes.BadSensorFailure},
    "quality UncertainLastUsableValue": {"value": 90.0, "status": ua.StatusCodes.UncertainLastUsableValue},
    "not a number": {"value": math.nan},
    "stale: older": {"value": 90.0, "minutes_old": 5},
}


@pytest.mark.parametrize("problem", FAULTS)
def test_unusable_readings_cause_no_move_and_control_resumes(site, problem):
    live = site.connect()
    site.plant.write({"feed": 0.2})
    site.pass_time(2)
    site.shown = dict.fromkeys(("top", "bottom"), FAULTS[problem])
    before = len(site.moves())
    site.pass_time(4)
    assert len(site.moves()) == before > 0
    assert any(alarm["text"].startswith(problem) for alarm in live.state()["alarms"])
    assert history(site.folder)["top"].iloc[-4:].isna().all()
    site.shown = {}
    site.pass_time(2)
    assert len(site.moves()) > before
    assert not live.state()["alarms"]
    assert_moves_within_limits(site.folder, site.inputs)


def test_one_bad_output_is_left_out_while_the_other_is_controlled(site):
    site.connect()
    site.shown["top"] = {"value": 90.0, "status": ua.StatusCodes.UncertainSensorNotAccurate}
    site.pass_time(8)
    assert site.dcs.get("FC101.SP") == pytest.approx(1.95, abs=1e-4)
    site.plant.write({"feed": 0.2})
    site.pass_time(6)
    assert site.dcs.get("FC102.SP") / 60 > 1.72


@pytest.mark.parametrize(
    ("shown", "tag", "problem"),
    [
        (None, {}, "stale"),
        ({"value": 96.0}, {"frozen_after": "2 min"}, "frozen for 2 min"),
        pytest.param({"value": 96.0}, {}, "frozen", marks=slow),
    ],
)
def test_a_frozen_value_is_found_out(site, shown, tag, problem):
    live = site.connect({"opcua": {"tags": {"top": {"name": "AI101.PV", **tag}}}})
    site.shown["top"] = shown
    site.plant.write({"feed": 0.34})
    site.pass_time(25 if problem == "frozen" else 3)
    assert any(a["signal"] == "top" and problem in a["text"] for a in live.state()["alarms"])
    site.shown = {}
    site.pass_time(12)
    assert not live.state()["alarms"]
    assert_moves_within_limits(site.folder, site.inputs)


@pytest.mark.parametrize(
    ("how", "words"),
    [("refused", "BadUserAccessDenied"), pytest.param("ignored", "reads back 1.71", marks=slow)],
)
def test_an_input_that_does_not_follow_rests_and_does_not_wind_up(site, how, words):
    live = site.connect()
    getattr(site.dcs, how).add("FC102.SP")
    site.plant.write({"feed": 0.34})
    site.pass_time(8)
    refusals = journal(site.folder, "refused")
    assert refusals["text"].str.contains(words).all()
    assert 2 <= len(refusals) <= 4
    assert history(site.folder)["steam"].to_numpy() == pytest.approx(1.71)
    getattr(site.dcs, how).clear()
    site.pass_time(6)
    steam = [1.71, *(value / 60 for name, value in site.moves() if name == "FC102.SP")]
    assert max(steam) > 1.75
    assert abs(np.diff(steam)).max() <= 0.05 + 1e-7
    assert not live.state()["alarms"]


def test_a_loop_that_takes_no_remote_set_point_is_left_alone(site):
    site.dcs.put("FC101.MODE", "AUTO")
    site.connect()
    site.plant.write({"feed": 0.34})
    site.pass_time(3)
    assert {name for name, _ in site.moves()} == {"FC102.SP"}
    site.dcs.put("FC101.MODE", "RCAS")
    site.pass_time(2)
    assert "FC101.SP" in dict(site.moves())


def test_rounding_to_a_float_does_not_cross_a_limit(site):
    assert float(np.float32(1.96)) > 1.96
    alone = {"inputs": ["reflux"], "outputs": ["top"], "setpoints": {"top": 96.5, "bottom": None}}
    site.connect({"inputs": {"reflux": {"max": 1.96}}, "controllers": {"opom": alone}})
    site.pass_time(4)
    assert 1.96 - 1e-6 < max(value for name, value in site.moves() if name == "FC101.SP") <= 1.96


@pytest.mark.parametrize("meanwhile", ["time passes", "the set point is changed"])
def test_a_move_whose_grounds_have_gone_is_not_written(site, monkeypatch, meanwhile):
    live = site.connect()
    site.plant.write({"feed": 0.34})
    site.pass_time(0.5)
    system, before = live._scanner.system, len(site.moves())
    step = system.step

    def interrupted(*arguments, **options):
        if meanwhile == "time passes":
            site.minutes += 5
        else:
            site.dcs.put("FC101.SP", 2.2), site.dcs.put("FC102.SP", 120.0)
        return step(*arguments, **options)

    monkeypatch.setattr(system, "step", interrupted)
    site.pass_time(0.5)
    assert len(site.moves()) == before
    assert len(journal(site.folder, "alarm"))


@slow
def test_a_stalled_link_causes_no_move_and_control_resumes(site, stack):
    relay = Relay(site.dcs.endpoint)
    stack.callback(relay.close)
    live = site.connect({"opcua": {"timeout": "3 s"}}, relay.endpoint)
    site.plant.write({"feed": 0.34})
    site.pass_time(3)
    relay.stalled, before = True, len(site.moves())
    site.pass_time(0.5)
    assert "no answer in 3 s" in live.state()["alarms"][0]["text"]
    assert live.state()["values"] == {}
    site.pass_time(9.5, scan=False)
    relay.stalled = False
    site.pass_time(0.5)
    assert live.state()["connected"]
    assert len(site.moves()) == before  # the first sample after the gap only follows the plant
    site.pass_time(80)
    assert site.is_on_setpoints()
    assert_moves_within_limits(site.folder, site.inputs)


def test_a_restart_keeps_the_operators_settings_and_mends_the_log(site):
    live = site.connect()
    live.set_mode("reflux", "manual"), live.set_mode("top", "off"), live.set_limits("steam", max_move=0.002)
    site.plant.write({"feed": 0.34})
    site.pass_time(3)
    with pytest.raises(InputError, match="another controller"):
        site.connect()
    live.close()
    with open(site.folder / "history.csv", "a") as log:
        log.write("4.0,1.9")
    site.dcs.writes.clear()
    site.pass_time(4, scan=False)
    site.connect()
    site.pass_time(3)
    assert history(site.folder).index.tolist() == [0, 1, 2, 3, 7, 8, 9, 10]
    assert "FC101.SP" not in dict(site.moves())
    steps = np.diff(history(site.folder)["steam"])
    assert steps == pytest.approx([0.002] * 3 + [0] + [0.002] * 3, abs=1e-6)


def test_a_changed_case_overrides_the_stored_state(site):
    live = site.connect()
    live.set_limits("steam", max=2.0), live.set_limits("reflux", max=2.0), live.set_writing(False)
    live.close()
    state = site.connect({"inputs": {"steam": {"max": 1.8}}}).state()
    assert (state["limits"]["steam"]["max"], state["limits"]["reflux"]["max"]) == (1.8, 2.0)
    assert not state["writing"]


def test_a_clock_that_is_put_back_does_not_turn_the_history_back(site):
    site.connect()
    site.pass_time(2)
    site.minutes -= 60
    site.pass_time(2)
    times = history(site.folder).index
    assert len(times) == 5
    assert (np.diff(times) >= 1).all()


@pytest.mark.parametrize("content", [b"time,x\n1,2", b"time,x\r1,2\r"])
def test_another_file_of_the_logs_name_is_left_alone(site, content):
    site.folder.mkdir()
    (site.folder / "history.csv").write_bytes(content)
    with pytest.raises(InputError, match="not a log of this case"):
        site.connect()
    assert (site.folder / "history.csv").read_bytes() == content


def test_on_the_wall_clock_it_keeps_to_its_samples(site, monkeypatch):
    monkeypatch.undo()
    live = site.connect({"control": {"sample_time": "1.2 s"}, "opcua": {"scan": "0.6 s"}}, write=False)
    live.run(3 / 60)
    samples = history(site.folder).index / 0.02
    assert 1 <= len(samples) <= 3
    assert samples.to_numpy() == pytest.approx(samples.to_numpy().round())


def test_a_stored_folder_of_format_1_opens(site):
    shutil.copytree(Path(__file__).parent / "folder-1", site.folder)
    state = site.connect().state()
    assert (state["modes"]["top"], state["limits"]["steam"]["max"]) == ("off", 2.0)
    (site.folder / "state.json").write_text('{"kind": "live state", "format": 1}')
    site.live.close()
    with pytest.raises(InputError, match="state.json: damaged"):
        site.connect()


@pytest.mark.parametrize(
    ("opcua", "words"),
    [
        ({"tags": {"top": "AI999.PV"}}, "opcua.tags.top: the server has no variable 'AI999.PV'"),
        ({"tags": {"top": "FC101.MODE"}}, "opcua.tags.top: 'FC101.MODE' is String, not a number"),
        ({"tags": {"top": "ns=3;i=x"}}, "is no node identifier"),
        ({"tags": {"steam": "APC.WATCHDOG"}}, "must be Float or Double"),
        ({"tags": {"steam": "FC101.SP"}}, "another input is written to"),
        ({"tags": {"tpo": "AI101.PV"}}, "Did you mean 'top'"),
        ({"namespace": "http://vendor.example/dc"}, "Did you mean 'http://vendor.example/dcs'"),
        ({"heartbeat": "NOWHERE"}, "opcua.heartbeat: the server has no variable"),
        ({"scan": "25 s"}, "does not divide the sample time"),
        ({"password": "secret"}, "opcua.password: unknown key"),
    ],
)
def test_a_wrong_tag_map_is_named(site, opcua, words):
    with pytest.raises(InputError, match=words):
        site.connect({"opcua": opcua})
    assert site.dcs.writes == []


def test_a_real_plant_cannot_be_disturbed(site):
    with pytest.raises(InputError, match="only a virtual plant"):
        site.connect().inject({"set": {"feed": 1}})
