"""stages-thermo's inside-out method on the columns of standard input. Runs in the peers' environment."""

import json
import sys
import time

import numpy as np
import stages


def solve(entry):
    flows, names, pressure = np.array(entry["feed_kmol_h"]), entry["components"], entry["pressure_kPa"]
    reflux, distillate, fraction = (
        entry["reflux_ratio"],
        entry["distillate_kmol_h"],
        entry["feed_vapour_fraction"],
    )
    began = time.process_time()
    system = stages.ThermoSystem.peng_robinson(names)
    condition = {"condition": "vapor_fraction", "vapor_fraction": fraction} if fraction else {}
    column = stages.Column.simple(entry["stages"], len(names), "total", "partial", pressure)
    column = column.with_feed(entry["feed_stage"] - 1, flows.tolist(), **condition)
    # The seed is a sharp split: the components are listed from light to heavy.
    top = np.clip(distillate - (np.cumsum(flows) - flows), 0.01 * flows, 0.99 * flows)
    ends = [(part / part.sum()).tolist() for part in (top, flows - top)]
    temperatures = [system.bubble_temperature(pressure, x)[0] for x in ends]
    seed = stages.seed_profiles(column, system, *temperatures, reflux, distillate, *ends)
    rate = stages.Spec.product_rate("distillate", distillate)
    found = stages.inside_out(column, system, [stages.Spec.reflux_ratio(reflux), rate], seed)
    middle, converged = time.process_time(), found.report.converged
    for factor in (1.05, 1, 1.05, 1, 1.05):
        specs = [stages.Spec.reflux_ratio(factor * reflux), rate]
        found = stages.inside_out(column, system, specs, found.profiles)
        converged &= found.report.converged
    seconds = {"new": middle - began, "again": (time.process_time() - middle) / 5}
    return seconds | {"temperatures": list(map(float, found.profiles.t))} if converged else None


def attempt(entry):
    try:
        return solve(entry)
    except (RuntimeError, ValueError) as error:
        print(error, file=sys.stderr)
        return None


print(json.dumps([attempt(entry) for entry in json.load(sys.stdin)]))
