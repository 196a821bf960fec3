"""What must hold on any plant."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

KINDS = ["ihmpc-opom", "ihmpc-realigned", "finite-horizon", "qdmc", "dmc"]
seeds = st.integers(0, 10**6)


def random_rows(random, outputs, inputs, integrating):
    """Single, repeated and complex poles with dead time. The first output may integrate."""

    def channel(i, j):
        lag, gain = random.uniform(2, 12), random.uniform(-1, 1) + 2 * (i == j)
        poles = [{"lags": [lag]}, {"lags": [lag / 2] * 2}, {"denominator": [lag**2 / 4, lag / 2, 1]}][
            random.integers(3)
        ]
        ramp = integrating and i == 0
        return poles | {
            "gain": gain / (10 if ramp else 1),
            "delay": random.uniform(0, 5),
            "integrating": ramp,
        }

    return [[channel(i, j) for j in range(inputs)] for i in range(outputs)]


def input_limits(random, model):
    return {name: {"min": -1, "max": 1, "max_move": random.uniform(0.05, 0.3)} for name in model.inputs}


@given(
    seeds,
    st.sampled_from(KINDS),
    st.sampled_from(["ranked", "none", "calculation", "economic"]),
    st.booleans(),
)
def test_every_sample_is_solved_within_the_input_limits(loop, lags, seed, kind, layer, integrating):
    random = np.random.default_rng(seed)
    model = lags(random_rows(random, random.integers(1, 5), random.integers(2, 5), integrating), 1)
    limits = input_limits(random, model)
    zones = {
        name: {"min": (low := random.normal(0, 3)), "max": low + random.choice([0, 1])}
        for name in model.outputs
    }
    table = {"type": kind, "target_layer": {"type": layer}, "moves": [3, [1, 2, 4]][seed % 2]}
    plant = model.scaled(random.uniform(0.5, 2, model.gains().shape))
    system = loop(model, table, plant=plant, **limits, **zones)
    system.controller.set_targets({"u1": random.normal()})
    system.values["d1"] = random.normal()
    trend = system.run(40, lambda _, true: {"y1": true["y1"] + random.normal(0, 0.02)})
    assert {result.status for result in system.results} == {"ok"}
    for name, limit in limits.items():
        assert trend[name].abs().max() <= 1
        assert abs(np.diff(trend[name], prepend=0)).max() <= limit["max_move"] + 1e-12


@given(seeds, st.sampled_from(KINDS[:2]), st.sampled_from(["ranked", "none"]), st.booleans())
def test_the_nominal_cost_does_not_rise(loop, lags, seed, kind, layer, integrating):
    random = np.random.default_rng(seed)
    model = lags(random_rows(random, random.integers(1, 4), random.integers(1, 4), integrating))
    zones = {name: {"min": (low := random.normal(0, 2)), "max": low + 0.5} for name in model.outputs}
    table = {"type": kind, "moves": int(random.integers(2, 6)), "target_layer": {"type": layer}}
    system = loop(model, table, **input_limits(random, model), **zones)
    system.controller.set_targets({"u1": random.uniform(-1, 1)})
    system.run(40)
    costs = np.array([result.cost for result in system.results])
    assert np.diff(costs).max() <= 1e-6 * costs[0] + 1e-12


@pytest.mark.slow
@given(seeds, st.sampled_from(KINDS), st.booleans())
def test_a_reachable_zone_is_reached_without_offset(loop, lags, seed, kind, integrating):
    """The plant's gains are a tenth off, and a disturbance is not measured."""
    random = np.random.default_rng(seed)
    model = lags(random_rows(random, 2, 3, integrating), 1)
    plant = model.scaled(random.choice([0.9, 1.1], 3))
    gains, inputs = plant.gains().to_numpy(), np.r_[random.uniform(-0.3, 0.3, 2), 0.2]
    if integrating:
        inputs[0] = -gains[0, 1:] @ inputs[1:] / gains[0, 0]
    centres = gains @ inputs + [integrating, 0]
    zones = {
        name: {"min": centre - 0.1, "max": centre + 0.1}
        for name, centre in zip(model.outputs, centres, strict=True)
    }
    system = loop(
        model, {"type": kind, "disturbances": []}, plant=plant, **input_limits(random, model), **zones
    )
    system.values["d1"] = 0.2
    assert system.run(300)[["y1", "y2"]].to_numpy()[-1] == pytest.approx(centres, abs=0.1 + 1e-3)
