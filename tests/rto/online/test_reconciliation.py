import numpy as np
import pytest

from traywise.rto.online import OnlineOptimizer


@pytest.fixture(scope="module")
def reconciler(column):
    """Return a maker of optimisers that stop after reconciliation."""
    return lambda **changes: OnlineOptimizer(column.merged({"economics": None, **changes}))


@pytest.fixture(scope="module")
def plain(reconciler):
    return reconciler()


def test_exact_readings_give_the_plant(plain, plant, readings):
    cycle = plain.cycle(readings(plant()))
    assert cycle.table("parameters").value.tolist() == pytest.approx([0.72, 46], rel=2e-3)
    assert not cycle.suspects
    meters = cycle.table("meters")
    assert meters.reconciled["FI-1"] == pytest.approx(meters.reconciled[["FI-4", "FI-5"]].sum(), rel=1e-9)
    assert (meters.reconciled_sd <= meters.sd).all()


@pytest.mark.parametrize("tag", ["FI-1", "FI-2", "FI-4", "FI-5"])
def test_a_flow_meter_that_reads_high_is_named(plain, plant, readings, tag):
    cycle = plain.cycle(readings(plant(), noise=0.01, factors={tag: 1.08}))
    row = cycle.table("meters").loc[tag]
    assert cycle.suspects == [tag]
    assert row.reading / row.reconciled == pytest.approx(1.08, abs=0.01)
    assert cycle.parameters[0].value == pytest.approx(0.72, abs=0.01)


@pytest.mark.parametrize(
    "factors", [{"FI-4": 0.0}, {"FI-1": 1000.0}, {"AI-9": 0.1}, {"FI-5": 1.2, "QI-6": 0.8}]
)
def test_wild_and_double_faults_are_named(plain, plant, readings, factors):
    cycle = plain.cycle(readings(plant(), factors=factors))
    assert (cycle.status, set(cycle.suspects)) == ("reconciled", set(factors))


def test_too_many_faults_cast_doubt_on_the_model(plain, plant, readings):
    cycle = plain.cycle(readings(plant(), factors={"FI-5": 1.2, "QI-6": 0.8, "TI-10": 1.2}))
    assert (cycle.status, cycle.converged, cycle.suspects) == ("doubtful", False, [])


def test_meters_that_cannot_be_told_apart_are_not_singled_out(online, plant, readings):
    cycle = online.cycle(
        readings(plant(), factors={"FI-1": 1.08}).drop(columns=["AI-9", "QI-3", "QI-6", "TI-10"])
    )
    status = cycle.table("meters").status
    assert set(status[["FI-1", "FI-4", "FI-5"]]) == {"possibly suspect"}
    assert (cycle.status, cycle.suspects, cycle.targets) == ("doubtful", [], {})


def test_a_parameter_far_from_its_prior_is_no_fault_of_a_meter(reconciler, plant, readings):
    online = reconciler(rto={"parameters": {"main.efficiency": {"relative_sd": "0.1 %"}}})
    cycle = online.cycle(readings(plant()))
    assert not cycle.suspects
    assert cycle.parameters[0].value == pytest.approx(0.72, abs=0.002)
    assert "main.efficiency is far from its prior" in cycle.notes[0]


def test_a_bound_holds(reconciler, plant, readings):
    cycle = reconciler(rto={"parameters": {"main.efficiency": {"min": 0.725}}}).cycle(readings(plant()))
    assert (cycle.parameters[0].value, cycle.parameters[0].status) == (pytest.approx(0.725), "at its min")


def test_what_the_meters_cannot_see_is_said(reconciler, plant, readings):
    online = reconciler(rto={"report": {"bottoms.flow": "t/h", "main.pressure": "bar"}})
    cycle = online.cycle(readings(plant())[["FI-1", "FI-4"]])
    quantities = cycle.table("quantities")
    assert quantities.status[["feed", "bottoms.flow", "reflux", "top", "main.pressure"]].tolist() == [
        *("measured", "estimated", "unobservable", "unobservable", "given")
    ]
    assert np.isnan(quantities.value["reflux"])
    assert quantities.value["bottoms.flow"] == pytest.approx(plant().value("bottoms.flow", "t/h"), rel=1e-3)
    assert cycle.parameters[0].status == "from its prior"
    assert cycle.table("meters").status["FI-1"] == "unchecked"


@pytest.mark.slow
def test_alarms_and_intervals_are_as_often_wrong_as_stated(plain, plant, readings):
    exact, meters, alarms, misses = readings(plant()).iloc[:1], plain.meters(), 0, 0
    sds = np.array([meters[tag].sd(value) for tag, value in exact.iloc[0].items()])
    for seed in range(200):
        cycle = plain.cycle(exact + sds * np.random.default_rng(seed).normal(size=len(sds)))
        alarms += any(meter.status.endswith("suspect") for meter in cycle.meters)
        misses += not cycle.parameters[0].low < 0.72 < cycle.parameters[0].high
    # 99 % of binomial counts at 5 % lie between these.
    assert 3 <= alarms <= 19
    assert 3 <= misses <= 19
