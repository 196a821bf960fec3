from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from traywise.base.errors import SolveError
from traywise.operation import Advice, Process, run


class FollowsTheLoad:
    """Asks for as much less of hot as it has been told that the load has risen."""

    def advise(self, situation):
        load = situation.changes.get("load", 0)
        if load > 5:
            raise SolveError("no optimum")
        return Advice({"hot": 11 - load, "cold": 10}, detail=situation)


def with_rto(case):
    return run(case, optimizer=lambda process: FollowsTheLoad()).runs[-1]


def test_the_rto_runs_at_the_start_and_at_what_it_is_told_of(mixer):
    result = with_rto(
        mixer(
            {"at": 20, "set": {"load": 1}},
            {"at": 40, "set": {"load": 2}, "known": False},
            {"at": 60, "limits": {"level": {"max": 70}}},
            {"at": 80, "faults": {"cold": "manual"}},
        )
    )
    assert list(result.advice) == [0, 20, 60, 80]
    assert result.targets.loc[[0, 200], "hot"].tolist() == [11, 10]
    held = result.trend.loc[80, "cold"]
    assert result.advice[80].detail.limits == {"level": (20, 70), "cold": (held, held)}


def test_a_steady_rto_waits_for_the_plant_to_come_to_rest(mixer):
    case = mixer({"at": 100, "set": {"load": 1}}, scenario={"rto": "steady"}, control={"rto_interval": 20})
    _, second = with_rto(case).advice.values()
    warmth = second.detail.readings["warmth"]
    assert second.detail.time > 120
    assert abs(warmth.iloc[-1] - warmth.iloc[0]) < 0.01 * 20 * 1.1


def test_a_periodic_rto_leaves_its_interval_between_runs(mixer):
    times = list(with_rto(mixer(duration=400, scenario={"rto": "periodic", "noise": True})).advice)
    assert times[0] == 60
    assert times[-1] - times[-2] == 60


def test_a_failed_rto_leaves_the_last_targets(mixer):
    result = with_rto(mixer({"at": 20, "set": {"load": 6}}, duration=40))
    assert (result.targets["hot"] == 11).all()
    assert result.score.failed_solves == 1
    assert (20, "RTO: failed, so the last targets stay: no optimum") in result.log


@pytest.mark.parametrize("earlier", ["off", "events"])
def test_the_rto_knows_what_happened_in_the_scenario_before(mixer, earlier):
    first = {"name": "a", "duration": 10, "rto": earlier, "events": [{"set": {"load": 2}}]}
    result = with_rto(mixer(scenarios=[first, {"name": "b", "duration": 10, "after": "a"}]))
    assert (result.targets["hot"] == 9).all()


def test_a_structure_can_do_without_the_rto(mixer):
    alone = {"alone": {"controllers": ["mpc"], "rto": False}}
    assert with_rto(mixer(duration=10, control={"structures": alone})).advice == {}


def test_a_slow_rto_delays_no_sample(mixer):
    release = Event()

    class Slow(FollowsTheLoad):
        def advise(self, situation):
            release.wait(10)
            return super().advise(situation)

    process = Process.of(mixer())
    readings = process.plant().read()
    with ThreadPoolExecutor(1) as executor:
        system = process.control_system(optimizer=Slow(), executor=executor)
        assert [system.step(time, readings).advice for time in (0, 2)] == [None, None]
        release.set()
    assert system.step(4, readings).advice.targets["hot"] == 11
