import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from traywise.base.errors import InputError
from traywise.linear import LinearModel

SAMPLE = Path(__file__).parent / "model_format_1.json"


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        ({"gain": 2, "lags": [10]}, lambda t: 2 * (1 - np.exp(-t / 10))),
        ({"lags": [4, 4]}, lambda t: 1 - (1 + t / 4) * np.exp(-t / 4)),
        ({"lags": [5], "leads": [-2]}, lambda t: 1 - 1.4 * np.exp(-t / 5)),
        ({"gain": 3}, lambda t: 3 + 0 * t),
        ({"gain": 0.1, "lags": [3], "integrating": True}, lambda t: 0.1 * (t - 3 * (1 - np.exp(-t / 3)))),
        (
            {"numerator": [1.01], "denominator": [1, 0.2, 1.01]},
            lambda t: 1 - np.exp(-t / 10) * (np.cos(t) + np.sin(t) / 10),
        ),
        ({"denominator": [10, -1]}, lambda t: np.exp(t / 10) - 1),
    ],
)
@pytest.mark.parametrize("delay", [0, 2.7, 3])
def test_the_sampled_step_response_is_the_textbook_one(function, exact, delay):
    model = LinearModel.from_transfer_functions({"y": {"u": function | {"delay": delay}}})
    since = 1.5 * np.arange(31) - delay
    assert model.step_response(1.5, 30)[:, 0, 0] == pytest.approx(
        np.where(since > 0, exact(since), 0), abs=1e-10
    )


@pytest.fixture
def state_space():
    """An integrator, complex poles and feedthrough, mixed by a change of basis."""
    random = np.random.default_rng(0)
    a = np.array([[0, 1, 0, 0], [0, -0.2, 0.5, 0], [0, -0.5, -0.2, 0], [0, 0, 0, -0.01]])
    basis = random.normal(size=(4, 4))
    c = np.array([[1, 0, 0, 1], [0, 1, 1, 1.0]])
    return (
        basis @ a @ np.linalg.inv(basis),
        random.normal(size=(4, 2)),
        c @ np.linalg.inv(basis),
        np.eye(2) / 2,
    )


def test_a_state_space_with_dead_times_agrees_with_scipy_on_a_finer_grid(state_space):
    delays = {"u": 0.75, "y": 1.5}
    model = LinearModel.from_state_space(
        *state_space, inputs=["u"], disturbances=["d"], outputs=["y", "z"], delays=delays
    )
    values = np.random.default_rng(1).normal(size=(40, 2))
    fine = np.repeat(values, 4, axis=0)
    fine[:, 0] = np.r_[np.zeros(3), fine[:-3, 0]]
    a, b, c, d, _ = signal.cont2discrete(state_space, 0.25)
    states = signal.dlsim((a, b, c, d, 0.25), fine)[2]
    outputs = states @ c.T + np.vstack([[0, 0], fine[:-1]]) @ d.T
    outputs[:, 0] = np.r_[np.zeros(6), outputs[:-6, 0]]
    assert model.simulate({"u": values[:, 0], "d": values[:, 1]}, 1).to_numpy() == pytest.approx(outputs[::4])
    assert model.integrating == ("y",)


def test_gains_of_an_integrating_output_are_rates():
    rows = {
        "level": {"u": {"gain": 0.3, "integrating": True}},
        "t": {"v": {"numerator": [6], "denominator": [1, 2]}},
    }
    assert LinearModel.from_transfer_functions(rows).gains().to_numpy() == pytest.approx(np.diag([0.3, 3]))


def test_coefficients_are_interpolated_and_a_ramp_keeps_its_slope():
    coefficients = np.array([[1, 1], [3, 3], [4, 4]])[..., None]
    model = LinearModel.from_step_response(coefficients, 2, inputs=["u"], outputs=["y", "r"], ramps=["r"])
    response = model.delayed({"u": 1}).step_response(1, 10)[:, :, 0]
    assert response[:, 0] == pytest.approx([0, 0, 0.5, 1, 2, 3, 3.5, 4, 4, 4, 4])
    assert response[7:, 1] == pytest.approx([4, 4.5, 5, 5.5])


def test_a_log_output_is_simulated_in_its_own_unit():
    model = LinearModel.from_transfer_functions(
        {"y": {"u": {"gain": np.log(2)}}}, operating_point={"u": 10, "y": 0.3}, log_outputs=["y"]
    )
    assert model.simulate({"u": [11, 12, 9, 9]}, 1)["y"].tolist() == pytest.approx([0.3, 0.6, 1.2, 0.15])


def test_selecting_and_scaling_keep_each_channel(state_space):
    model = LinearModel.from_state_space(
        *state_space, inputs=["u", "v"], outputs=["y", "z"], delays={"v": 1.2}
    )
    whole, factors = model.step_response(1, 20), np.array([[2, 3], [-1, 0.5]])
    part = model.select(outputs=["z"], disturbances=["u"])
    assert (part.inputs, part.disturbances) == (("v",), ("u",))
    assert part.step_response(1, 20) == pytest.approx(whole[:, 1:, ::-1])
    assert model.scaled(factors).step_response(1, 20) == pytest.approx(whole * factors)


def test_a_saved_model_reads_back(state_space, tmp_path):
    model = LinearModel.from_state_space(
        *state_space, inputs=["u", "v"], outputs=["y", "z"], units={"u": "t/h"}
    )
    model.save(tmp_path / "m.json")
    again = LinearModel.load(tmp_path / "m.json")
    assert again.units == model.units
    assert (again.step_response(1, 9) == model.step_response(1, 9)).all()


def test_the_first_stored_format_still_opens():
    model = LinearModel.load(SAMPLE)
    assert model.gains().to_numpy() == pytest.approx(np.diag([2, 4]))
    assert model.step_response(1, 3)[3, 0, 0] == pytest.approx(2 * (1 - np.exp(-0.05)))


@pytest.mark.parametrize(
    "damage",
    [
        lambda c: c.pop("blocks"),
        lambda c: c["blocks"][0].update(b=[[1, 2]]),
        lambda c: c["blocks"][0].update(kind="other"),
        lambda c: c["blocks"][1].update(coefficients=None),
        lambda c: c.update(outputs=["y"]),
        lambda c: c.update(operating_point={"y": "high"}),
        lambda c: c.update(format=2),
    ],
)
def test_a_damaged_file_is_refused_by_name(damage, tmp_path):
    content = json.loads(SAMPLE.read_text())
    damage(content)
    (tmp_path / "m.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="m.json"):
        LinearModel.load(tmp_path / "m.json")


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"transfer_functions": {"y": {"uu": {"gain": 1}}}}, "Did you mean 'u'"),
        ({"transfer_functions": {"y": {"u": {"lag": [3]}}}}, "y.u.lag: unknown key"),
        ({"transfer_functions": {"y": {"u": {"leads": [3]}}}}, "higher order"),
        ({"transfer_functions": {"y": {"u": {"denominator": [0]}}}}, "denominator is zero"),
        ({"transfer_functions": {"y": {"u": {"gain": 1}}}}, "must be positive, as it is a log output"),
        ({}, "either transfer_functions or file"),
    ],
)
def test_a_wrong_plant_section_is_explained(plant, message):
    with pytest.raises(InputError, match=message):
        LinearModel.from_case(
            {"format": 1, "inputs": {"u": {}}, "outputs": {"y": {"log": True}}, "plant": plant}
        )


@pytest.mark.parametrize(
    ("function", "message"),
    [({"denominator": [1, 0, 0]}, "two integrators"), ({"delay": 1e9}, "limit of 5000")],
)
def test_what_cannot_be_sampled_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        LinearModel.from_transfer_functions({"y": {"u": function}}).discretize(1)
