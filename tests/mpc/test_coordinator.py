"""Remaining capacity and the coordinator, on a linear network.

Train a has two columns in series and train b has one, with a crossover from the middle of a to b. In each
column the impurity rises with the feed and falls with the reflux, and both raise the pressure drop.
"""

import numpy as np
import pytest
from scipy import optimize

from traywise.base.errors import InputError
from traywise.linear import LinearModel
from traywise.mpc import Controller, Coordinator

FLOWS = {"a1": {"feed_a": 1}, "a2": {"feed_a": 0.6, "crossover": -1}, "b": {"feed_b": 1, "crossover": 1}}
START = {"feed_a": 100.0, "feed_b": 50.0, "crossover": 5.0}
PRESSURE_DROP = {"a1": 42, "a2": 13.5, "b": 28}


def most_feed(limit, impurity=0.0):
    """By hand: the impurity limit needs reflux = 2 feed - 10 (1 - impurity), and dp = feed + 0.5 reflux."""
    return (limit + 5 * (1 - impurity)) / 2


def network_case():
    case = {"format": 1, "inputs": {}, "outputs": {}, "disturbances": {}, "controllers": {}}
    case["inputs"] |= {
        "feed_a": {"min": 0, "max": 200, "max_move": 1},
        "feed_b": {"min": 0, "max": 60, "max_move": 1},
    }
    case["inputs"]["crossover"] = {"min": 0, "max": 20, "max_move": 0.5}
    functions, units = {}, {}
    for unit, flows in FLOWS.items():
        reflux, feed, impurity, dp = (f"{unit}_{name}" for name in ("reflux", "feed", "impurity", "dp"))
        case["inputs"][reflux] = {"min": -50, "max": 80, "max_move": 2}
        case["disturbances"][feed] = {}
        case["outputs"] |= {impurity: {"max": 1}, dp: {"max": PRESSURE_DROP[unit]}}
        functions[impurity] = {
            reflux: {"gain": -0.1, "lags": [15], "delay": 2},
            feed: {"gain": 0.2, "lags": [20], "delay": 3},
        }
        functions[dp] = {reflux: {"gain": 0.5, "lags": [2]}, feed: {"gain": 1, "lags": [3]}}
        case["controllers"][unit] = {
            "inputs": [reflux],
            "outputs": [impurity, dp],
            "disturbances": [feed],
            "setpoints": {impurity: 0},
            "target_layer": {"limit_ranks": {dp: 1, impurity: 2}},
        }
        units[unit] = {
            "feed": feed,
            "back_off": 0.5,
            "flows": {n: {"gain": g * 1.15, "lags": [8]} for n, g in flows.items()},
        }
    case["coordinator"] = {"sample_time": "3 min", "horizon": "3 h", "inputs": list(START), "units": units}
    case["coordinator"]["prices"] = {"feed_a": 1, "feed_b": 0.9}
    return case, LinearModel.from_transfer_functions(functions, disturbances=list(case["disturbances"]))


class Network:
    """The coordinator's gains are 15 % off, and its lags are 8 min for the true 10."""

    def __init__(self, loop):
        self.case, model = network_case()
        self.plant, self.inputs, self.shift = loop(model), dict(START), {}
        self.local = {unit: Controller.from_case(self.case, unit, model, 1) for unit in FLOWS}
        self.coordinator = Coordinator.from_case(self.case, self.local)

    def run(self, minutes):
        rows = []
        for minute in range(minutes):
            for unit, flows in FLOWS.items():
                steady = sum(gain * (self.inputs[name] - START[name]) for name, gain in flows.items())
                self.plant.values[f"{unit}_feed"] += (steady - self.plant.values[f"{unit}_feed"]) / 10
            values = {name: value + self.shift.get(name, 0) for name, value in self.plant.read().items()}
            moves = {
                name: u for local in self.local.values() for name, u in local.step(values).inputs.items()
            }
            self.plant.apply(moves)
            if minute % 3 == 0:
                self.last = self.coordinator.step(values | self.inputs)
                self.inputs |= self.last.inputs
            rows.append(values | self.inputs)
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def best(self, capacities):
        matrix = np.array([[flows.get(name, 0) for name in START] for flows in FLOWS.values()])
        room = np.array(capacities) - 0.5 + matrix @ list(START.values())
        return optimize.linprog([-1, -0.9, 0], matrix, room, bounds=[(0, 200), (0, 60), (0, 20)]).x


@pytest.fixture
def network(loop):
    return Network(loop)


def test_capacity_gives_up_set_points_and_counts_what_is_still_to_come(network):
    local, values = network.local["a2"], network.plant.read()
    assert not local.capacity("a2_feed").available
    local.set_limits("a2_dp", max=-4)
    local.step(values | {"a2_feed": 50})
    first = local.capacity("a2_feed")
    assert (first.remaining, first.limits) == (pytest.approx(most_feed(-4)), ("a2_impurity.max", "a2_dp.max"))
    local.step(values | {"a2_feed": 53})
    assert local.capacity("a2_feed").remaining == pytest.approx(most_feed(-4) - 3)


def test_an_input_in_manual_gives_no_capacity(network):
    local = network.local["a1"]
    local.set_mode("a1_reflux", "no-increase")
    local.step(network.plant.read() | {"a1_feed": 100})
    assert local.capacity("a1_feed").remaining == pytest.approx(1 / 0.2)
    local.set_mode("a1_reflux", "manual")
    local.step(network.plant.read())
    assert (local.capacity("a1_feed").remaining, local.capacity("a1_feed").available) == (0, False)


@pytest.mark.slow
def test_the_coordinator_finds_the_most_throughput_and_follows_the_bottleneck(network):
    capacities = [most_feed(limit) for limit in PRESSURE_DROP.values()]
    trend = network.run(450)
    assert list(network.inputs.values())[:2] == pytest.approx(network.best(capacities)[:2], abs=0.1)
    assert "a1" in network.last.bottlenecks
    assert network.inputs["crossover"] > START["crossover"] + 3
    assert all(trend[f"{unit}_dp"].max() < limit + 1 for unit, limit in PRESSURE_DROP.items())

    network.shift["a2_impurity"], capacities[1] = 6, most_feed(PRESSURE_DROP["a2"], 6)
    trend = network.run(600)
    assert list(network.inputs.values()) == pytest.approx(network.best(capacities), abs=0.2)
    assert network.last.bottlenecks == ("a2", "b")
    assert trend["a2_impurity"][-1] <= 1


@pytest.mark.parametrize("fault", [("a1_reflux", "manual", "auto"), ("a1_dp", "off", "on")])
def test_a_local_controller_that_is_out_is_not_free_capacity(network, fault):
    network.run(12)
    network.local["a1"].set_mode(*fault[:2])
    before = network.inputs["feed_a"]
    assert network.run(60)["feed_a"].max() < before + 0.3
    assert network.last.faults["a1"].startswith("given no more feed")
    assert network.inputs["feed_b"] > 57

    state = network.coordinator.snapshot()
    network.coordinator = Coordinator.from_case(network.case, network.local)
    network.coordinator.restore(state)
    network.local["a1"].set_mode(*fault[::2])
    assert network.run(60)["feed_a"][-1] > before + 8


def test_a_step_test_model_and_other_outputs_take_part(network):
    table = network.case["coordinator"] | {"outputs": {"sump": {"crossover": {"gain": -2, "lags": [5]}}}}
    del table["units"]["a1"]["flows"]
    network.case["outputs"]["sump"] = {"min": 20}
    tested = LinearModel.from_step_response(
        [[[-0.5, 0, 0]], [[-1, 0, 0]]], 3, inputs=list(START), outputs=["a1"]
    )
    coordinator = Coordinator.from_case(network.case | {"coordinator": table}, network.local, tested)
    network.run(1)
    result = coordinator.step(START | {"sump": 22})
    assert result.targets["crossover"] == pytest.approx(6)
    assert "sump" in result.bottlenecks
    assert coordinator.model.gains().loc["a1", "feed_a"] == -1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample_time": "30 s"}, "shorter than the 1 min of 'a1'"),
        ({"inputs": ["feed_a", "a1_reflux"]}, "already moved by the controller 'a1'"),
        ({"units": {"c": {"feed": "x"}}}, "units.c: no controller"),
        ({"units": {"b": {"feed": "a1_feed"}}}, "units.b.feed"),
        ({"units": {"b": {"feed": "b_feed"}}}, "units.b.flows: give its response"),
    ],
)
def test_a_wrong_network_is_refused(network, change, message):
    case = network.case | {"coordinator": network.case["coordinator"] | change}
    with pytest.raises(InputError, match=message):
        Coordinator.from_case(case, network.local)
