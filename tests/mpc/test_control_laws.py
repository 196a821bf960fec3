"""Each control law against an independent computation from the papers' own equations."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, signal

from traywise.linear import LinearModel
from traywise.mpc.qp import LeastSquares

NO_LAYER = {"target_layer": {"type": "none"}}
WEIGHTS = {"output_weights": {"y1": 2, "y2": 3}, "move_weights": {"u1": 5, "u2": 7}}
Q, R = np.array([2, 3]), np.array([5, 7])


def dynamic_matrix(model, horizon, moves):
    """Rows are (sample 1 to horizon, output); columns are (move, input)."""
    steps = model.step_response(1, horizon)[:, :, : len(model.inputs)]
    return np.block([[steps[max(k - j, 0)] for j in range(moves)] for k in range(1, horizon + 1)])


@pytest.mark.parametrize("kind", ["ihmpc-opom", "ihmpc-realigned"])
@pytest.mark.parametrize("integrating", [False, True])
@pytest.mark.parametrize("moves", [3, [1, 2, 4]])
def test_the_infinite_horizon_cost_is_the_long_sum(loop, lags, kind, integrating, moves):
    first = {"gain": 0.4, "lags": [6, 6], "delay": 2.5, "integrating": integrating}
    model = lags([[first, (-1, 9, 0)], [{"denominator": [20, 3, 1], "delay": 1}, (2, 4, 5.2)]])
    slacks = {"output_slack_weights": {"y1": 40, "y2": 50}, "input_slack_weights": {"u2": 30}}
    settings = {"type": kind, "moves": moves, "input_weights": {"u2": 0.5}} | NO_LAYER | WEIGHTS | slacks
    system = loop(model, settings, y1={"min": 1, "max": 2}, y2={"min": -3, "max": -1}, u1={"max_move": 0.2})
    system.controller.set_targets({"u2": 0.3})
    past = system.run(5)[["u1", "u2"]].to_numpy()
    plan = system.last.predictions[["u1", "u2"]].to_numpy()
    inputs = np.vstack([past[:-1], plan, np.tile(plan[-1], (1500, 1))])
    outputs = model.simulate({"u1": inputs[:, 0], "u2": inputs[:, 1]}, 1).to_numpy()[4:]
    offset = outputs[-1] - np.clip(outputs[-1], [1, -3], [2, -1])
    total = (Q * (outputs - outputs[-1]) ** 2).sum() + [40, 50] @ offset**2
    total += (R * np.diff(inputs[3:], axis=0) ** 2).sum()
    total += 0.5 * ((inputs[4:, 1] - inputs[-1, 1]) ** 2).sum() + 30 * (inputs[-1, 1] - 0.3) ** 2
    assert system.last.cost == pytest.approx(total, rel=1e-8)
    assert system.last.predictions[["y1", "y2"]].to_numpy() == pytest.approx(outputs[: len(plan)], abs=1e-9)


def solve_exactly(matrix, right):
    """Gaussian elimination on fractions."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for i in range(len(rows)):
        pivot = next(k for k in range(i, len(rows)) if rows[k][i])
        rows[i], rows[pivot] = rows[pivot], rows[i]
        rows[i] = [value / rows[i][i] for value in rows[i]]
        rows = [r if r is rows[i] else [a - r[i] * b for a, b in zip(r, rows[i], strict=True)] for r in rows]
    return np.array([row[-1] for row in rows])


def exact_minimiser(matrix, residual, limits, low, high, start):
    """A primal active-set method in rational arithmetic, from a feasible ``start``. Nothing is rounded."""
    exact = np.vectorize(Fraction, otypes=[object])
    rows, floors = np.vstack([limits, -limits]), np.r_[low, -high]
    rows, floors = exact(rows[np.isfinite(floors)]), exact(floors[np.isfinite(floors)])
    hessian, slope, x = exact(matrix).T @ exact(matrix), exact(matrix).T @ exact(residual), exact(start)
    active = []
    while True:
        system = np.block([[hessian, -rows[active].T], [rows[active], np.zeros((len(active),) * 2, object)]])
        step, prices = np.split(
            solve_exactly(system, [*-(hessian @ x + slope), *[0] * len(active)]), [len(x)]
        )
        blocking = [
            ((f - r @ x) / (r @ step), i)
            for i, (r, f) in enumerate(zip(rows, floors, strict=True))
            if r @ step < 0
        ]
        share, row = min([*blocking, (1, -1)])
        x = x + share * step
        if row >= 0:
            active.append(row)
        elif len(prices) and min(prices) < 0:
            del active[int(np.argmin(prices))]
        else:
            return x.astype(float)


@pytest.mark.parametrize("weight", [1e2, 1e6, 1e10])
def test_the_qp_agrees_with_exact_arithmetic_on_the_splitter(loop, monkeypatch, weight):
    model, solved, solve = LinearModel.from_case("pp-splitter-linear"), [], LeastSquares.solve

    def recording(problem, residual, low, high, **keywords):
        solved.append((problem, residual, low, high, solve(problem, residual, low, high, **keywords)))
        return solved[-1][-1]

    monkeypatch.setattr(LeastSquares, "solve", recording)
    settings = NO_LAYER | {
        "moves": 2,
        "output_weights": {"y1": 6, "y2": 25, "y3": 2},
        "move_weights": {"u1": 0.5, "u2": 3, "u3": 0.5},
        "input_slack_weights": {"u1": 1e4, "u2": 1e8, "u3": 1e5},
        "output_slack_weights": dict.fromkeys(model.outputs, weight),
    }
    limits = {"u1": {"max_move": 1.5}, "u2": {"max_move": 0.2}, "u3": {"max_move": 1.3}}
    system = loop(
        model, settings, sample_time=10, y1={"min": 4, "max": 80}, y2={"max": 0.45}, y3={"max": 2}, **limits
    )
    system.controller.set_targets({"u1": 329.6, "u2": 34, "u3": 294.8})
    system.run(30)
    for problem, residual, low, high, answer in solved[2::9]:
        start = np.r_[np.zeros(6), np.clip(0, low[-3:], high[-3:])]
        exact = exact_minimiser(problem.matrix, residual, problem.limits, low, high, start)
        assert answer == pytest.approx(exact, abs=1e-8)
        assert max(low - problem.limits @ exact) > -1e-12 or min(high - problem.limits @ exact) < 1e-12


def test_the_second_method_takes_over_when_the_first_fails(loop, wood_berry, monkeypatch):
    def run():
        settings = NO_LAYER | {"moves": 4, "setpoints": {"y1": 1, "y2": 0}}
        return loop(wood_berry, settings, u1={"max_move": 0.01}, u2={"min": -0.02, "max": 0.04}).run(30)

    usual = run()
    monkeypatch.setattr(LeastSquares, "_by_daqp", lambda *_: None)
    assert run().to_numpy() == pytest.approx(usual.to_numpy(), abs=1e-7)


@pytest.mark.parametrize("kind", ["dmc", "qdmc"])
def test_without_limits_dmc_and_qdmc_are_the_analytic_law(loop, wood_berry, kind):
    plant, horizon = wood_berry.scaled([[1.2, 0.9, 1], [1, 1.1, 0.7]]), 40
    settings = {"type": kind, "moves": 4, "horizon": horizon, "setpoints": {"y1": 1, "y2": -0.5}}
    system = loop(wood_berry, settings | NO_LAYER | WEIGHTS, plant=plant)
    matrix, weights = dynamic_matrix(wood_berry, horizon, 4), np.tile(Q, horizon)
    law = np.linalg.solve(matrix.T * weights @ matrix + np.diag(np.tile(R, 4)), matrix.T * weights)[:2]
    steps, predicted = wood_berry.step_response(1, 80), np.zeros((81, 2))
    for sample in range(30):
        if sample == 10:
            system.values["d1"] = 0.3
            predicted[sample:] += 0.3 * steps[:-sample, :, 2]
        measured = system.run(1)[["y1", "y2"]].to_numpy()[0]
        free = predicted[sample + 1 : sample + 1 + horizon] + measured - predicted[sample]
        move = law @ ([1, -0.5] - free).ravel()
        assert list(system.last.moves.values()) == pytest.approx(move, abs=1e-9)
        predicted[sample:] += steps[: 81 - sample, :, :2] @ move


@pytest.mark.parametrize("kind", ["finite-horizon", "qdmc"])
def test_zone_control_minimises_the_papers_cost(loop, wood_berry, kind):
    """Martin's equation 13 has one free set point for each output; Tisza's zones have one for each sample."""
    settings = {"type": kind, "moves": 3, "horizon": 25, "input_weights": {"u1": 4}} | NO_LAYER | WEIGHTS
    limits = {"u1": {"max_move": 0.1}, "u2": {"max_move": 0.1}}
    system = loop(wood_berry, settings, y1={"min": 0.5, "max": 0.7}, y2={"min": -0.1, "max": 0.05}, **limits)
    system.controller.set_targets({"u1": 0.2})
    system.run(1)
    points = 1 if kind == "finite-horizon" else 25
    setpoints = np.tile(np.eye(2), (25, 1)) if points == 1 else np.eye(50)
    errors = np.hstack([dynamic_matrix(wood_berry, 25, 3), -setpoints]) * np.sqrt(np.tile(Q, 25))[:, None]
    inputs = np.vstack([np.diag(np.sqrt(np.tile(R, 3))), 2 * np.kron(np.tri(3), [1, 0])])
    matrix = np.vstack([errors, np.pad(inputs, [(0, 0), (0, 2 * points)])])
    bounds = [-0.1] * 6 + [0.5, -0.1] * points, [0.1] * 6 + [0.7, 0.05] * points
    best = optimize.lsq_linear(matrix, np.r_[np.zeros(56), [0.4] * 3], bounds, method="bvls", tol=1e-14)
    assert list(system.last.moves.values()) == pytest.approx(best.x[:2], abs=1e-7)
    assert system.last.cost == pytest.approx(2 * best.cost)


def test_the_realigned_prediction_is_the_arx_recursion_on_the_measurements(loop):
    numerator, denominator = [5.589e-5, 2.73e-6], np.polymul([1, 2.156e-2, 7.439e-5], [29, 1])
    function = {"numerator": numerator, "denominator": list(denominator)}
    model = LinearModel.from_transfer_functions({"y": {"u": function}})
    controller = loop(model, {"type": "ihmpc-realigned", "realigned_order": 3}, sample_time=10).controller
    random = np.random.default_rng(0)
    y, u = list(random.normal(size=12) * 1e-3), list(np.r_[0, random.normal(size=11)])
    controller.set_mode("u", "manual")
    for output, source in zip(y, u, strict=True):
        result = controller.step({"y": output, "u": source})
    b, a, _ = signal.cont2discrete((numerator, denominator), 10)
    for _ in range(40):
        u.append(u[-1])
        y.append(y[-1] - a[1:] @ np.diff(y)[:-4:-1] + b[0] @ np.diff(u)[:-5:-1])
    assert result.predictions["y"].to_numpy()[:41] == pytest.approx(y[11:], rel=1e-6)


def test_the_realigned_form_is_sound_on_forty_poles_from_minutes_to_a_day(loop):
    random, lags = np.random.default_rng(2), np.geomspace(5, 1400, 40)
    b = random.normal(size=(40, 2)) / lags[:, None] * (lags[:, None] / 1400) ** 0.5
    model = LinearModel.from_state_space(
        np.diag(-1 / lags), b, random.normal(size=(2, 40)), inputs=["u1", "u2"], outputs=["y1", "y2"]
    )
    system = loop(
        model,
        {"type": "ihmpc-realigned", "setpoints": {"y1": 1, "y2": 0}},
        sample_time=10,
        plant=model.scaled([1.2, 0.9]),
    )
    assert system.run(400)[["y1", "y2"]].to_numpy()[-1] == pytest.approx([1, 0], abs=0.01)


def test_the_kalman_filter_rejects_a_slow_disturbance_sooner_than_a_bias(loop, lags):
    def error(feedback):
        settings = {"feedback": feedback, "disturbances": [], "setpoints": {"y1": 0}}
        system = loop(lags([[(1, 200, 2), (1, 200, 0)]], 1), settings)
        system.values["d1"] = 1
        return system.run(200)["y1"].abs().sum()

    assert error("kalman") < error("bias") / 3
