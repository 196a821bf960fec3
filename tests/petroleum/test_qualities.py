"""Boiling points, flash point and gravity of mixtures."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

from traywise.properties import databank
from traywise.properties.petroleum import Assay, BoilingCurve, Slate
from traywise.properties.petroleum.qualities import Qualities

#: The kerosene of Riazi (2005), example 3.3.
PERCENTS, D86 = [0, 10, 30, 50, 70, 90], np.array([165.6, 173.7, 193.3, 206.7, 222.8, 242.8]) + 273.15


@pytest.fixture(scope="module")
def kerosene():
    slate = Slate({"oil": Assay(BoilingCurve.from_d86(PERCENTS, D86), 0.8086)})
    moles = np.array([slate.volumes["oil"][cut] / cut.standard_volume for cut in slate.cuts])
    return Qualities(slate.cuts), moles / moles.sum()


def test_cuts_give_back_the_d86_curve_that_they_came_from(kerosene):
    qualities, x = kerosene
    assert [qualities.d86(x, p) for p in PERCENTS[1:]] == pytest.approx(D86[1:], abs=1.5)
    assert qualities.api_gravity(x) == pytest.approx(141.5 / 0.8086 - 131.5)
    # 0.69 * 344.66 °F - 118.2 = 119.6 °F
    assert qualities.flash_point(x) == pytest.approx(273.15 + 48.7, abs=1.0)


def test_pure_components_boil_in_steps_and_water_does_not_count():
    components = [databank.lookup(name) for name in ("n-decane", "water", "n-hexane")]
    x = [0.6 / components[0].standard_volume, 5e4, 0.4 / components[2].standard_volume]
    qualities = Qualities(components)
    assert qualities.tbp(x, 10) == pytest.approx(341.9, abs=0.3)
    assert qualities.tbp(x, 90) == pytest.approx(447.3, abs=0.3)
    assert qualities.specific_gravity(x) == pytest.approx(0.6 * 0.734 + 0.4 * 0.664, abs=0.003)


def test_a_point_is_smooth_and_rises_as_heavy_oil_is_added(kerosene):
    qualities, x = kerosene
    light, share = np.where(np.arange(len(x)) < 5, x, 0), casadi.SX.sym("share")
    point = qualities.d86([a + share * (b - a) for a, b in zip(light.tolist(), x.tolist(), strict=True)], 95)
    slope = casadi.Function("slope", [share], [casadi.gradient(point, share)])
    slopes = slope(np.linspace(0.01, 1, 2000)[None]).full().ravel()
    assert (slopes > 0).all()
    assert np.abs(np.diff(np.log(slopes))).max() < 0.1


def test_empty_cuts_and_round_off_below_zero_do_no_harm(kerosene):
    qualities, x = kerosene
    exact = np.where(np.arange(len(x)) < 5, x, 0.0)
    assert qualities.tbp(exact - 1e-10, 95) == pytest.approx(qualities.tbp(exact, 95), abs=1e-4)
    assert np.isfinite(qualities.tbp(0 * x, 95))


def test_pyomo_expressions_equal_numbers(kerosene):
    qualities, x = kerosene
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(x)), initialize=dict(enumerate(x)))
    assert pyo.value(qualities.flash_point(model.x)) == pytest.approx(qualities.flash_point(x))
