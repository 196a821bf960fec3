"""The RTO cycle on plants that differ from their models: its time, its false alarms, and what it wins.

Usage: python benchmarks/rto_cycle.py [time] [alarms] [gap] [CASE...]
"""

import sys
from dataclasses import dataclass
from time import process_time

import numpy as np
import pandas as pd

from traywise.base.case import load_case
from traywise.operation import run
from traywise.rto import Economics, optimize
from traywise.rto.limits import read_limits
from traywise.rto.online import OnlineOptimizer

CYCLES, SEEDS, ERROR = 5, 100, 0.08


@dataclass
class Mismatch:
    lower: list[str]  # by 10 %: efficiencies, and what fouling takes
    feed: dict
    run_at: dict  # a safe start, within the limits
    controller: str
    faulty: list[str]  # each in turn reads 8 % high


PLANTS = {
    "pp-splitter": Mismatch(
        ["splitter.efficiency", "reboiler.conductance"],
        {"feed.x[propane]": "38 mol %"},
        {"u1": "free", "u3": "free", "y2": 0.27, "y3": 1.0},
        "opom",
        ["u2", "FI-propylene", "u3"],
    ),
    "crude-unit": Mismatch(
        ["preflash.efficiency", "atmospheric.efficiency", "residue_rise"],
        {"crude.composition": {"basrah": 85, "azeri-light": 15}},
        {"u5": "free", "u6": "free", "y3": 1100, "y5": 368},
        "robust",
        ["FI-residue", "y9", "u6"],
    ),
}


def plant_of(online, mismatch):
    sheet = online.flowsheet
    state = sheet.operating(sheet.solve())
    units = {path: sheet.model.find(path)[1].text for path in mismatch.lower}
    hidden = {path: f"{0.9 * state.value(path)} {unit}" for path, unit in units.items()} | mismatch.feed
    return hidden, sheet.operating(sheet.solve(hidden | mismatch.run_at, state))


def readings(online, state, seed, meter_errors):
    """A window of samples with each meter's noise and, if asked, an error drawn from its stated sd."""
    random, minutes, table = np.random.default_rng(seed), np.linspace(0, online.settings.window, 31), {}
    for tag, meter in online.meters().items():
        value = meter.unit.from_si(meter.quantity(state.vector))
        error = meter_errors * meter.sd(value) * random.normal()
        table[tag] = error + value * (1 + meter.table.noise * random.normal(size=len(minutes)))
    return pd.DataFrame(table, minutes)


def time(name, mismatch):
    online = OnlineOptimizer(name)
    _, state = plant_of(online, mismatch)
    seconds = []
    for seed in range(4):
        data, began = readings(online, state, seed, False), process_time()
        data[mismatch.faulty[0]] *= 1 + ERROR
        cycle = online.cycle(data)
        seconds.append(process_time() - began)
    usual = np.median(seconds[1:])
    print(f"{name}: a cycle ('{cycle.status}', naming {cycle.suspects}) takes {usual:.1f} s of CPU")
    print(f"  and the first, which also compiles, {seconds[0]:.1f} s")


def alarms(name, mismatch):
    online = OnlineOptimizer(load_case(name).merged({"economics": None}))
    _, state = plant_of(online, mismatch)
    cycles = [online.cycle(readings(online, state, seed, True)) for seed in range(SEEDS)]
    count = sum(any(meter.status.endswith("suspect") for meter in cycle.meters) for cycle in cycles)
    outcomes = pd.Series([cycle.status for cycle in cycles]).value_counts().to_dict()
    level = online.settings.significance
    print(f"{name}: {count} false alarms in {SEEDS} seeds, at a level of {level:.0%}; {outcomes}")


def limits_of(online):
    return read_limits(online.flowsheet.model, Economics(online.flowsheet).table.limits, {}, back_off=False)


def closed_loop(name, online, hidden, state, tag, controller):
    """Run the cycles above the MPC. Return the run, with the true value of every limited quantity."""
    meter, model = online.meters()[tag], online.flowsheet.model
    signal, value = meter.table.path or tag, meter.unit.from_si(meter.quantity(state.vector))
    event = {"bias": {tag: ERROR * value}}
    if signal in model.signals.inputs:  # its set point is in the meter's terms, so the plant stays as it is
        event = {"set": {signal: (1 + ERROR) * value}, "bias": {signal: ERROR * value}}
    start = {name: state.value(name) for name in model.signals.inputs}
    duration = online.settings.window + CYCLES * online.interval
    scenario = {"name": "real", "duration": duration, "rto": "cycle", "noise": True, "events": [event]}
    record = {
        key: limit.unit.text for key, limit in limits_of(online).items() if key not in model.signals.all
    }
    case = load_case(name).merged({"published": None, "control": {"record": record}})

    case = case.merged({"scenarios": [scenario | {"mismatch": hidden | start, "controllers": [controller]}]})
    return run(case).runs[0]


def gap(name, mismatch):
    online = OnlineOptimizer(name)
    economics, window = Economics(online.flowsheet), online.settings.window
    hidden, usual = plant_of(online, mismatch)
    best = [optimize(usual, back_off=back_off).profit_per_h for back_off in (True, False)]
    before = economics.profit_per_h(usual)
    for tag in mismatch.faulty:
        result = closed_loop(name, online, hidden, usual, tag, mismatch.controller)
        cycles = {minute: advice.detail for minute, advice in result.advice.items()}
        named = [k for k, cycle in enumerate(cycles.values(), 1) if cycle.suspects == [tag]]
        ends = [minute for minute, cycle in cycles.items() if cycle.status != "unsteady"] + [
            result.trend.index[-1]
        ]
        means = [result.trend.loc[end - window : end - 1e-6].mean() for end in ends]
        broken = {}
        for key, limit in limits_of(online).items():
            unit = limit.unit
            low, high = unit.from_si(limit.lower), unit.from_si(limit.upper)
            if (
                excess := max(
                    max(low - mean[key], mean[key] - high) - 1e-6 * abs(mean[key]) for mean in means
                )
            ) > 0:
                broken[key] = f"by {excess:.2g} {unit.text}"

        print(f"{name}, {tag} high: {', '.join(cycle.status for cycle in cycles.values())}; named in {named}")
        for optimum, words in zip(best, ("with the case's back-offs", "with none"), strict=True):
            won, whole = means[-1].profit_per_h - before, optimum - before
            print(
                f"  won {won / whole:.1%} of the {whole:,.0f} {economics.currency}/h to the optimum {words}"
            )
        print(f"  limits broken: {broken or 'none'}")
        if result.error:
            print(f"  {result.error}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (time, alarms, gap)}
    for study in [studies[word] for word in sys.argv[1:] if word in studies] or studies.values():
        for name in [word for word in sys.argv[1:] if word in PLANTS] or PLANTS:
            study(name, PLANTS[name])
