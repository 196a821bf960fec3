"""The bundled benchmark plants, and the robust controller on the Shell fractionator."""

import itertools
import json

import numpy as np
import pytest

from traywise.base.case import load_case
from traywise.linear import LinearModel, TransferFunction


def channels(name):
    rows = load_case(name).document["plant"]["transfer_functions"].values()
    return [[TransferFunction(**function) for function in row.values()] for row in rows]


def test_the_examples_hold_the_published_coefficients(reference):
    def read(name):
        return json.loads(reference(f"control/{name}.json").read_text())

    for name, columns in (("wood-berry", 2), ("shell-fractionator", 5)):
        ours = [[(f.gain, *f.lags, f.delay) for f in row[:columns]] for row in channels(name)]
        assert np.array(ours) == pytest.approx(np.dstack([read(name)[key] for key in ("K", "tau", "delay")]))
    theirs = read("odloak-group-models")["alvarez2009_column_3x3"]
    ours = [[[list(part) for part in f.polynomials()] for f in row] for row in channels("integrating-column")]
    assert ours == [
        [list(pair) for pair in zip(*rows, strict=True)]
        for rows in zip(theirs["num"], theirs["den"], strict=True)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wood-berry", "shell-fractionator", "integrating-column"])
def test_an_example_runs(cli, tmp_path, name):
    outcome = cli("run", name, "--out", tmp_path, "--json")
    assert outcome.status == 0
    for run in outcome.json["scenarios"]:
        assert run["failed_solves"] == 0
        assert max(run["off_spec_fraction"].values()) < 0.3


def shell(loop, corner):
    document = load_case("shell-fractionator").document
    model, settings = LinearModel.from_case(document), document["controllers"]["robust"]
    spread = [[*row.values(), 0, 0] for row in settings["gain_uncertainty"].values()]
    plant = model.scaled(1 + np.array(spread) * [*corner, 0, 0] / model.gains().to_numpy())
    return loop(model, settings, plant=plant, sample_time=4, **document["inputs"], **document["outputs"])


@pytest.mark.slow
@pytest.mark.parametrize("corner", list(itertools.product((-1, 1), repeat=3)))
def test_the_robust_controller_holds_the_shell_plant_at_every_corner(loop, corner):
    system = shell(loop, corner)
    system.values |= {"d1": 0.5, "d2": 0.5}
    end = system.run(300)[-30:]
    assert {result.status for result in system.results} == {"ok"}
    assert end[["y1", "y2"]].abs().max(axis=None) <= 0.005
    assert end[["y3", "y4", "y5", "y6", "y7"]].abs().max(axis=None) <= 0.5
    assert np.ptp(end[["u1", "u2", "u3"]], axis=0).max() < 0.005


@pytest.mark.slow
def test_the_robust_controller_holds_a_plant_on_which_the_nominal_one_is_unstable(loop, lags):
    model, plant = lags([[(1, 5, 3)]]), lags([[(3, 4, 5)]])
    settings = {"moves": 3, "setpoints": {"y1": 1}, "response_time": 2, "target_layer": {"type": "none"}}

    def last_error(kind):
        system = loop(model, settings | {"type": kind}, plant=plant, others=[plant], u1={"min": -5, "max": 5})
        return (system.run(400)["y1"][-30:] - 1).abs().max()

    assert last_error("ihmpc-opom") > 1
    assert last_error("ihmpc-robust") < 1e-3
