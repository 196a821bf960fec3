"""The gas plant under its coordinator: how near the optimum it comes, and what it costs to run.

python benchmarks/gas_plant.py [events] [scaling]
"""

import json
import re
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

from traywise.base.case import load_case
from traywise.flowsheets import Flowsheet
from traywise.operation import Process, run, throughput_periods
from traywise.rto import optimize

FEEDS = ["feed100", "feed300", "dpcu100", "dpcu300"]


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def rigorous_capacity(document, unit, streams, values, limits):
    """Return the most feed that a column can take: the optimum of a case of its own, with its present feed.

    ``streams``, ``values`` and ``limits`` are the plant's at one instant.
    """
    local, column = document["controllers"][unit], dict(document["columns"][unit])
    (feed,) = local["disturbances"]
    stream = streams.loc[(document["inputs"] | document["outputs"])[feed]["path"].removesuffix(".flow")]
    entries = [document.get(key) for key in ("feeds", "columns", "units")]
    (stage,) = re.findall(rf'"to": "({unit}\.\d+)"', json.dumps(entries))
    for end in ("distillate", "bottoms"):
        column[end] = column[end]["name"] if isinstance(column[end], dict) else column[end]
    outputs = {name: document["outputs"][name] | {"max": limits[name][1]} for name in local["outputs"]}
    inlet = {
        "to": stage,
        "flow": f"{values[feed]} t/h",
        "temperature": f"{stream.temperature_K} K",
        "pressure": f"{1.0001 * stream.pressure_bar} bar",  # so that a boiling liquid is no border case
        "composition": [float(x) for x in stream.filter(like="x[")],
    }
    case = {
        "thermo": document["thermo"],
        "feeds": {"inlet": inlet},
        "columns": {unit: column},
        "specs": {y["path"]: f"{values[name]} %" for name, y in outputs.items() if y.get("log")},
        "loops": {"temperature": document["loops"][f"{unit}_temperature"]},
        "inputs": {name: document["inputs"][name] for name in local["inputs"]}
        | {"inlet": {"path": "inlet.flow", "unit": "t/h", "min": values[feed] / 2, "max": 3 * values[feed]}},
        "outputs": outputs,
        "economics": {"feeds": {"inlet": "-1 $/t"}},
    }
    return optimize(Flowsheet({"format": 1, **case}).solve()).inputs["inlet"]


class CapacityCheck:
    """A hook that notes the plant at some minutes of a run under a coordinator."""

    def __init__(self, document, minutes):
        self.document, self.minutes, self.seen = document, minutes, {}

    def __call__(self, sample):
        if sample.time in self.minutes and sample.system.coordinator:
            units = self.document["coordinator"]["units"]
            spare = {n: sample.system.controllers[n].capacity(u["feed"]).remaining for n, u in units.items()}
            self.seen[sample.time] = spare, sample.plant.streams, sample.truth, dict(sample.system.limits)

    def table(self, within):
        """Compare the estimates with the rigorous capacities, for units ``within`` a share of theirs."""
        rows = {}
        for minute, (spare, streams, values, limits) in self.seen.items():
            for unit, remaining in spare.items():
                feed = values[self.document["coordinator"]["units"][unit]["feed"]]
                if remaining < within * feed:
                    rigorous = rigorous_capacity(self.document, unit, streams, values, limits)
                    rows[minute, unit] = feed, feed + remaining, rigorous, (feed + remaining) / rigorous - 1
        return pd.DataFrame(rows.values(), list(rows), ["feed", "estimated", "rigorous", "error"])


def events():
    process = Process.of("gas-plant")
    document, units = process.case.document, process.structure("coordinator").controllers
    print(f"Building and solving: {timed(lambda: process.state)[1]:.1f} s")
    print(f"Local models: {timed(lambda: [process.local_model(unit) for unit in units])[1]:.1f} s")
    print(f"The coordinator's step tests: {timed(lambda: process.network_model('coordinator'))[1]:.1f} s")
    best, first = timed(lambda: optimize(process.state))
    _, again = timed(lambda: optimize(best.state, document["scenarios"][0]["events"][0]["set"]))
    print(f"Plant-wide RTO: {first:.1f} s at first, {again:.1f} s after the feed change")
    check = CapacityCheck(document, (359, 599, 899))
    study, seconds = timed(lambda: run(process, controllers=["coordinator"], hook=check))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"15 h with eleven controllers and three RTO runs: {seconds:.0f} s; peak memory {memory:.2f} GB\n")
    runs = [*study, *run(process, controllers=["fixed-feeds"])]
    periods = throughput_periods(process, runs[0])
    print(periods.assign(share=periods.throughput / periods.most).round(3).to_string(), "\n")
    print(check.table(within=0.25).round(3).to_string(), "\n")
    drops = [f"{unit}_dp" for unit in units]
    for each in runs:
        past = each.trend[drops] / each.high[drops] - 1
        off_spec = max(each.score.off_spec_fraction.items(), key=lambda item: item[1])
        print(
            f"{each.controller}: mean throughput {each.trend[FEEDS].sum(axis=1).mean():.1f} t/h;"
            f" crossover up to {each.trend.crossover.max():.0f} t/h;"
            f" pressure drop at most {past.max().max():+.1%} past a limit, for {(past > 0).sum().max()} min;"
            f" {off_spec[0]} off specification for {off_spec[1]:.0%} of the time;"
            f" {each.score.failed_solves} failed solves"
        )
    return process.network_model("coordinator")


def side_by_side(network, copies, folder):
    """Return a case of several gas plants under one coordinator, which has ``network`` for each."""
    one = load_case("gas-plant").document
    case = {key: one[key] for key in ("format", "thermo")} | {"scenarios": [{"name": "hour", "duration": 60}]}
    named = re.compile(r"\b(\w*[A-Za-z][13]00|STAB[12]|ngl[12]|condensate[12]|crossover|split)(?=\b|_)")

    def merge(into, part):
        for key, value in part.items():
            if isinstance(value, dict):
                merge(into.setdefault(key, {}), value)
            else:
                into[key] = into.get(key, []) + value if isinstance(value, list) else value

    blocks, text = [], json.dumps({key: table for key, table in one.items() if key not in case})
    for prefix in "abcdefgh"[:copies]:
        merge(case, json.loads(named.sub(rf"{prefix}\1", text)))
        inputs, outputs = (tuple(prefix + n for n in names) for names in (network.inputs, network.outputs))
        blocks.append(replace(network.blocks[0], inputs=inputs, outputs=outputs))
    inputs, outputs = ([n for block in blocks for n in getattr(block, key)] for key in ("inputs", "outputs"))
    type(network)(blocks, inputs, outputs).save(folder / "network.json")
    case["coordinator"]["model"] = str(folder / "network.json")
    case["scenarios"][0]["rto"] = "off"
    return case


def scaling(network):
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for copies in (1, 2, 4):
            process = Process.of(side_by_side(network, copies, Path(folder)))
            row = {"build and solve": timed(lambda p=process: p.state)[1]}
            row["controllers"] = timed(lambda p=process: p.control_system("coordinator"))[1]
            best = optimize(process.state)
            tighter = {"aET100_bottom": {"max": 1.2}}
            row["RTO re-solve"] = timed(lambda b=best, t=tighter: optimize(b.state, limits=t))[1]
            row["first hour"] = timed(lambda p=process: run(p, controllers=["coordinator"]))[1]
            rows[10 * copies] = {name: seconds / (10 * copies) for name, seconds in row.items()}
    print("\nSeconds per column\n", pd.DataFrame(rows).rename_axis(columns="columns").round(3))


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["events", "scaling"]
    tested = events() if "events" in wanted else Process.of("gas-plant").network_model("coordinator")
    if "scaling" in wanted:
        scaling(tested)
