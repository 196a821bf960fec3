"""The figures of the 1-octene column: python benchmarks/octene_dwc.py [design|ranges|steps|control|day]..."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

from traywise.base.case import load_case
from traywise.base.errors import SolveError
from traywise.flowsheets import Flowsheet, VirtualPlant
from traywise.operation import run

CASE = load_case("octene-dwc")
#: Tables 6.2 to 6.4 and chapter 8 of the thesis: path, unit, the plant's design and the thesis's Aspen model.
THESIS = [
    ("distillate.flow", "kg/h", 14114 + 346.1, 14825 + 435),
    ("octene.flow", "kg/h", 13698, 14293),
    ("bottoms.flow", "kg/h", 32367, 30969),
    ("main.reflux", "kg/h", 84938, 84938),
    ("liquid to the feed side", "kg/h", 37482, 37482),
    ("main.liquid[25]", "kg/h", 66130, 64169),
    ("distillate.temperature", "degC", 90.7, 92.9),
    ("main.temperature[2]", "degC", 113.8, 114.6),
    ("main.temperature[25]", "degC", 131.6, 131.1),
    ("octene.temperature", "degC", 142.7, 143.0),
    ("bottoms.temperature", "degC", 186.0, 187.2),
    ("c9.temperature", "degC", 125.0, 123.2),
    ("dTA", "K", np.nan, 19.79),
    ("dTB", "K", np.nan, 41.67),
]
#: Chapter 8's steps, as shares of an input's value: up twice, down three times, and up again.
PATTERN = (1.05, 1.10, 1.05, 1.0, 0.95, 1.0)
RECOVERY = "octene.recovery[1-octene]"


def cpu():
    """Seconds of CPU so far, with those of finished worker processes."""
    return sum(os.times()[:4])


def design():
    state = Flowsheet(CASE).solve()
    split = state.value("main.liquid_split")
    other = state.value("main.liquid[25]", "kg/h") * split / (1 - split)
    rows = [(*row, other if " " in row[0] else state.value(*row[:2])) for row in THESIS]
    print(pd.DataFrame(rows, columns=["", "unit", "design", "Aspen", "here"]).round(2).to_string(index=False))


def ranges():
    """Each point is a case of its own, so it starts from nothing."""
    for scaled in (True, False):
        for feed in (0.8, 1.0, 1.2) if scaled else (0.8, 1.2):
            for split in (0.2618, 0.3618, 0.4618):
                k = feed if scaled else 1.0
                column = {"wall": {"liquid_split": split}, "draws": {"octene": {"flow": f"{13.698 * k} t/h"}}}
                changes = {
                    "feeds": {"feed": {"flow": f"{60.522 * feed} t/h"}},
                    "columns": {"main": column},
                    "specs": {"main.reflux": f"{84.938 * k} t/h", "distillate.flow": f"{14.46 * k} t/h"},
                }
                began = cpu()
                try:
                    outcome = f"recovery {Flowsheet(CASE.merged(changes)).solve().value(RECOVERY, '%'):.1f} %"
                except SolveError as error:
                    outcome = str(error)
                flows = "in ratio" if scaled else "fixed"
                print(f"feed x {feed}, flows {flows}, split {split}: {outcome} ({cpu() - began:.1f} s)")


def steps(hold=120):
    state = Flowsheet(CASE).solve()
    for name in ("feed_rate", "reflux", "draw", "duty", "split"):
        plant, rows, began = VirtualPlant(state), [], cpu()
        for share in PATTERN:
            plant.write({name: share * state.value(name)})
            for _ in range(hold // 5):
                plant.advance(5)
                levels = [plant.value(f"main.{vessel}_level", "%") for vessel in ("drum", "sump")]
                rows.append(
                    [plant.value("dTA"), plant.value("dTB"), *levels, plant.value("c9.temperature", "degC")]
                )
        ends = zip(
            ("dTA", "dTB", "drum", "sump", "c9"), np.min(rows, axis=0), np.max(rows, axis=0), strict=True
        )
        print(name, ", ".join(f"{what} {low:.1f} to {high:.1f}" for what, low, high in ends), end=" ")
        print(f"({cpu() - began:.1f} s)", flush=True)


def control():
    rows = {}
    for result in run(CASE).runs:
        trend = result.trend
        rows[result.scenario.name, result.controller] = {
            **{f"peak {y}": (trend[y] - trend[y].iloc[0]).abs().max() for y in ("dTA", "dTB")},
            **{f"left {y}": trend[y].iloc[-1] - trend[y].iloc[0] for y in ("dTA", "dTB")},
            "recovery": trend[RECOVERY].iloc[-1],
            "duty": trend["duty"].iloc[-1],
            "mean profit": trend["profit_per_h"].mean(),
            "off spec": max(result.score.off_spec_fraction.values()),
            "failed": result.score.failed_solves,
        }
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())


def day():
    """24 h at a sample a minute, with both disturbances, from the case file to the scores."""
    events = [
        {"at": "8 h", "set": {"feed_rate": 61.522}},
        {"at": "16 h", "set": {"feed.x[1-octene]": "11.59 wt %"}},
    ]
    case = CASE.merged({"scenarios": [{"name": "day", "duration": "24 h", "events": events}]})
    for controller in ("mpc", "pid", "dmc"):
        marks = [cpu()]
        study = run(case, controllers=[controller], progress=lambda _, m=marks: m.append(cpu()))
        assert not study["day", controller].error
        whole, running = cpu() - marks[0], cpu() - marks[-1]
        print(f"24 h with {controller}: {running:.1f} s of CPU; {whole:.1f} s with its set-up", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (design, ranges, steps, control, day)}
    for name in sys.argv[1:] or parts:
        parts[name]()
