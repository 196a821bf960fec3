import numpy as np
import pytest
from scipy import optimize

from traywise.linear import LinearModel

GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
INPUT = {"min": -0.5, "max": 0.5, "max_move": 0.05}


def targets(result, names):
    return np.array([result.targets[name] for name in names])


def test_the_target_calculation_is_martins_qp(loop, wood_berry):
    layer = {
        "type": "calculation",
        "input_weights": {"u1": 100},
        "output_weights": {"y1": 2},
        "move_weights": {"u1": 45, "u2": 60},
        "slack_weights": {"y1": 1e4, "y2": 1e4},
    }
    system = loop(
        wood_berry, {"moves": 3, "target_layer": layer}, u1=INPUT, u2=INPUT, y2={"min": -1, "max": 0.1}
    )
    system.controller.set_targets({"u1": 0.45, "y1": 1.5})
    system.run(1)

    def cost(du):
        y = GAINS @ du
        return (
            2 * (y[0] - 1.5) ** 2
            + 100 * (du[0] - 0.45) ** 2
            + [45, 60] @ du**2
            + 1e4 * (y[1] - np.clip(y[1], -1, 0.1)) ** 2
        )

    best = optimize.minimize(cost, [0, 0], bounds=[(-0.15, 0.15)] * 2, method="SLSQP", tol=1e-14)
    assert targets(system.last, ["u1", "u2"]) == pytest.approx(best.x, abs=1e-6)
    assert best.x[0] == pytest.approx(0.15)


def test_the_economic_layer_is_tiszas_qp_and_follows_its_prices(loop, wood_berry):
    weights = {"move_weights": {"u1": 400, "u2": 400}, "slack_weights": {"y1": 1e3, "y2": 1e3}}
    layer = {"type": "economic", "limits": {"y1": [-0.8, 0.6]}} | weights
    for prices in ([50, -50], [-50, -50]):
        system = loop(
            wood_berry, {"type": "qdmc", "target_layer": layer}, u1=INPUT, u2=INPUT, y1={"min": -1, "max": 1}
        )
        system.controller.set_prices(dict(zip(["u1", "u2"], prices, strict=True)))
        system.run(1)

        def cost(du, prices=prices):
            return (
                -(prices @ du)
                + 400 * du @ du
                + 1e3 * (GAINS[0] @ du - np.clip(GAINS[0] @ du, -0.8, 0.6)) ** 2
            )

        best = optimize.minimize(cost, [0, 0], method="Nelder-Mead", tol=1e-12)
        assert targets(system.last, ["u1", "u2"]) == pytest.approx(best.x, abs=1e-7)


def test_prices_lead_to_the_vertex_of_the_lp(loop, wood_berry):
    zone = {"min": -1, "max": 1, "back_off": 0.1}
    system = loop(
        wood_berry, {"target_layer": {"prices": {"u1": -1, "u2": -3}}}, u1=INPUT, u2=INPUT, y1=zone, y2=zone
    )
    best = optimize.linprog([1, 3], np.vstack([GAINS, -GAINS]), [0.9] * 4, bounds=(-0.5, 0.5))
    assert system.run(300)[["u1", "u2"]].to_numpy()[-1] == pytest.approx(best.x, abs=1e-4)
    assert system.last.active == ("y1.min", "y2.max")


@pytest.mark.parametrize(
    ("ranks", "end", "given_up"),
    [
        ({"y1": 1, "y2": 2}, 1.0, ("y2.min", "y3.setpoint")),
        ({"y1": 2, "y2": 1}, 2.0, ("y1.max", "y3.setpoint")),
        ({"y1": 1, "y2": 1}, 1.25, ("y2.min", "y1.max", "y3.setpoint")),
    ],
)
def test_limits_are_given_up_in_order_of_rank(loop, lags, ranks, end, given_up):
    layer = {"limit_ranks": ranks, "slack_weights": {"y1": 3, "y2": 1}}
    model = lags([[(1, 3, 0)], [(1, 5, 1)], [(1, 2, 0)]])
    system = loop(model, {"target_layer": layer, "setpoints": {"y3": -4}}, y1={"max": 1}, y2={"min": 2})
    assert system.run(100)["u1"].iloc[-1] == pytest.approx(end, abs=1e-4)
    assert system.last.given_up == given_up


def test_a_set_point_can_outrank_another_outputs_limit(loop, lags):
    settings = {
        "target_layer": {"limit_ranks": {"y1": 2}, "setpoint_ranks": {"y2": 1}},
        "setpoints": {"y2": 3},
    }
    system = loop(lags([[(1, 3, 0)], [(1, 5, 1)]]), settings, y1={"max": 1})
    assert system.run(100)["y2"].iloc[-1] == pytest.approx(3, abs=1e-4)


def test_with_a_right_model_the_ranked_target_never_moves(loop, wood_berry):
    def path(layer):
        system = loop(
            wood_berry,
            {"moves": 3, "target_layer": {"type": layer}},
            u1=INPUT,
            u2=INPUT,
            y1={"max": 1},
            y2={"min": -1},
        )
        system.controller.set_targets({"u1": 0.4, "u2": -0.1})
        system.run(80)
        return np.array([targets(result, ["u1", "u2"]) for result in system.results])

    assert np.ptp(path("ranked"), axis=0).max() < 1e-5
    assert np.ptp(path("calculation"), axis=0).max() > 0.01


@pytest.mark.parametrize("layer", ["ranked", "none"])
def test_an_output_whose_rto_target_is_at_its_limit_is_held_there_despite_model_error(loop, lags, layer):
    model = lags([[(-0.5, 5, 1), (0.4, 6, 0)]], operating_point={"y1": 0.2}, log_outputs=["y1"])
    limits = {"u1": {"min": -4, "max": 4}, "u2": {"min": -1, "max": 1}, "y1": {"max": 0.45, "back_off": 0.02}}
    system = loop(model, {"target_layer": {"type": layer}}, plant=model.scaled([0.7, 0.8]), **limits)
    system.controller.set_targets({"u1": -0.7, "u2": 1, "y1": 0.43})
    end = system.run(200).iloc[-1]
    assert end["y1"] == pytest.approx(0.43, abs=1e-3)
    assert layer == "none" or end["u2"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("feedforward", "lateness", "target"), [(True, 0, -0.5), (False, 0, 0), (True, 150, -1)]
)
def test_new_rto_targets_warn_of_a_disturbance_once(loop, lags, feedforward, lateness, target):
    """The RTO is biased: each of its input targets is 0.5 too high."""
    settings = {"disturbances": [], "target_feedforward": feedforward}
    system = loop(lags([[(1, 30, 2), (1, 30, 2)]], 1), settings, y1={"max": 0}, u1={"min": -3, "max": 3})
    system.controller.set_targets({"u1": 0.5, "y1": 0})
    assert system.run(10)["y1"].abs().max() < 1e-6
    system.values["d1"] = 1
    system.run(lateness)
    system.controller.set_targets({"u1": -0.5, "y1": 0})
    system.run(1)
    assert system.last.targets["u1"] == pytest.approx(target, abs=1e-3)


def test_new_gains_correct_the_target_without_a_bump(loop, wood_berry):
    plant = wood_berry.scaled([[1.5, 1.2, 1], [0.8, 1.3, 1]])
    system = loop(wood_berry, {"setpoints": {"y1": 0.5, "y2": 0}}, plant=plant, u1=INPUT, u2=INPUT)
    system.run(300)
    assert system.controller.update_gains(plant) == []
    assert np.ptp(system.run(5)[["u1", "u2"]].to_numpy(), axis=0).max() < 1e-5
    system.controller.set_setpoints({"y1": 1.5})
    system.run(1)
    wanted = np.linalg.solve(plant.gains().to_numpy()[:, :2], [1.5, 0])
    assert targets(system.last, ["u1", "u2"]) == pytest.approx(wanted, abs=1e-4)


def test_gains_that_change_sign_are_left_alone(loop, wood_berry):
    controller = loop(wood_berry).controller
    assert controller.update_gains(wood_berry.gains() * np.array([[1, -1, 1], [1, 1, 1]])) == ["y1/u2"]
    assert len(controller.update_gains(wood_berry.gains() * np.array([[1, 3, 1], [1, 1, 1]]))) == 6


def test_a_step_response_model_controls_like_its_transfer_functions(loop, wood_berry):
    names = {"inputs": ["u1", "u2"], "disturbances": ["d1"], "outputs": ["y1", "y2"]}
    table = LinearModel.from_step_response(wood_berry.step_response(1, 300)[1:], 1, **names)
    settings = {"setpoints": {"y1": 1, "y2": 0}} | loop(wood_berry, u1=INPUT, u2=INPUT).controller.tuning
    runs = [
        loop(model, settings, plant=wood_berry, u1=INPUT, u2=INPUT).run(60) for model in (table, wood_berry)
    ]
    assert runs[0].to_numpy() == pytest.approx(runs[1].to_numpy(), abs=1e-5)
