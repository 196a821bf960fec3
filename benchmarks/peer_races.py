"""Traywise and a peer on the same work. Each race checks that the answers agree, and returns its rows."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from idas import IdasPlant
from reference_cases import population

from traywise import Controller, Flowsheet, LinearModel, VirtualPlant
from traywise.base.signals import Input, Output, Signals

HERE = Path(__file__).resolve().parent
POPULATION = HERE.parents[1] / "shared" / "reference" / "columns" / "population.json"


@dataclass
class Row:
    """``goal`` is the least ratio of the peer's time to ours."""

    work: str
    peer: str
    ours: float
    theirs: float
    goal: float
    agreement: str


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def ask(peers, script, task=None):
    path = f"{peers / 'bin'}{os.pathsep}{os.environ['PATH']}"
    command = [peers / "bin" / "python", HERE / "peers" / script]
    done = subprocess.run(
        command, input=json.dumps(task), capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    if done.returncode:
        raise SystemExit(f"{script} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def agreed(difference, tolerance, unit):
    if not difference <= tolerance:
        raise SystemExit(f"the answers differ by {difference:.3g} {unit}, which is more than {tolerance:g}")
    return f"{difference:.1g} {unit}"


def columns(peers):
    if not POPULATION.exists():
        print(f"Leaving out stages-thermo: there is no {POPULATION.name}", file=sys.stderr)
        return []
    entries, times, gap = json.loads(POPULATION.read_text())["cases"], [], 0.0
    for entry, theirs in zip(entries, ask(peers, "run_stages.py", entries), strict=True):
        state, new = timed(lambda entry=entry: Flowsheet(population(entry)).solve())
        began = time.process_time()
        for factor in (1.05, 1, 1.05, 1, 1.05):
            state = state.flowsheet.solve({"main.reflux_ratio": factor * entry["reflux_ratio"]}, state)
        again = (time.process_time() - began) / 5
        if theirs:
            times.append((again, theirs["again"], new, theirs["new"]))
            gap = max(gap, np.abs(state.profile("main")["temperature_K"] - theirs["temperatures"]).max())
    medians, agreement = np.median(times, axis=0), agreed(gap, 0.5, "K on any stage")
    return [
        Row(
            f"Re-solve after a 5 % change of reflux, five in a row: median of {len(times)} columns",
            "stages-thermo 1.0, warm",
            *medians[:2],
            2,
            agreement,
        ),
        Row(
            "A new column, from description to answer: likewise",
            "stages-thermo 1.0, from its seed",
            *medians[2:],
            1 / 5,
            agreement,
        ),
    ]


def tray_column(peers):
    theirs = ask(peers, "run_idaes.py")
    feed = {"to": "main.21", "flow": "40 mol/s", "composition": [0.5, 0.5], "temperature": "368 K"}
    case = {
        "format": 1,
        "thermo": {"method": "ideal", "components": ["benzene", "toluene"]},
        "columns": {"main": {"stages": 42, "pressure": "101325 Pa"}},
        "feeds": {"feed": feed},
        "specs": {"main.reflux_ratio": 1.4, "main.boilup_ratio": 1.3},
    }
    state, seconds = timed(lambda: Flowsheet(case).solve())
    gap = abs(state.value("distillate.x[benzene]") - theirs["purity"])
    work = "40 trays of benzene and toluene: build, initialise, solve"
    return [
        Row(
            work,
            "IDAES TrayColumn",
            seconds,
            theirs["seconds"],
            50,
            agreed(gap, 0.02, "in purity, on other property data"),
        )
    ]


def dynamics(_):
    state, random = Flowsheet("pp-splitter").solve(), np.random.default_rng(0)
    drift = np.cumsum(random.uniform(-1, 1, 180)).clip(-8, 8)
    moves = [
        {"u1": 302 + d + random.uniform(-0.3, 0.3), "u2": 30 + 0.05 * d, "u3": 268 + 0.95 * d} for d in drift
    ]
    outputs = [state.flowsheet.model.find(name)[0] for name in ("y1", "y2", "y3")]

    def march(tolerance=None):
        plant = VirtualPlant(state)
        peer, rows, began = tolerance and IdasPlant(plant, 600.0, tolerance), [], time.process_time()
        for move in moves:
            plant.write(move)
            z = peer.advance() if peer else plant.advance(10) or plant.vector
            rows.append([quantity(z) for quantity in outputs])
        return np.array(rows), time.process_time() - began

    exact, (ours, seconds) = march(1e-6)[0], march()
    error = np.abs(ours / exact - 1).max()
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5):
        theirs, their_seconds = march(tolerance)
        if np.abs(theirs / exact - 1).max() <= error:
            break
    peer = f"CasADi IDAS with `qr`, at the loosest tolerance that is as accurate ({tolerance:g})"
    work = "30 h of the splitter, inputs moving every 10 min"
    return [Row(work, peer, seconds, their_seconds, 7, agreed(error, 0.01, "relative, to a tight IDAS run"))]


def controller(peers):
    random = np.random.default_rng(1)
    gains, lags, setpoints = (
        random.normal(size=(10, 8)),
        random.uniform(5, 30, (10, 8)),
        random.normal(size=10),
    )
    task = {"gains": gains.tolist(), "lags": lags.tolist(), "setpoints": setpoints.tolist()}
    theirs = ask(peers, "run_do_mpc.py", task | {"horizon": 30, "move_weight": 5.0, "samples": 40})
    model = LinearModel.from_transfer_functions(
        {f"y{i}": {f"u{j}": {"gain": gains[i, j], "lags": [lags[i, j]]} for j in range(8)} for i in range(10)}
    )
    settings = {"type": "qdmc", "horizon": 30, "moves": 30, "target_layer": {"type": "none"}}
    settings |= {
        "setpoints": dict(zip(model.outputs, setpoints, strict=True)),
        "output_weights": dict.fromkeys(model.outputs, 1),
    }
    settings |= {
        "move_weights": dict.fromkeys(model.inputs, 5),
        "input_weights": dict.fromkeys(model.inputs, 0),
    }
    signals = Signals(
        dict.fromkeys(model.inputs, Input(min=-1, max=1)), dict.fromkeys(model.outputs, Output()), {}
    )
    mpc, plant = Controller(model, 1.0, settings, signals), model.discretize(1.0)
    state, values, seconds, path = plant.rest(), dict.fromkeys(model.inputs, 0.0), [], []
    for _ in theirs["seconds"]:
        values |= zip(model.outputs, state[:, 0].tolist(), strict=True)
        result, spent = timed(lambda values=values: mpc.step(values))
        values |= result.inputs
        state = plant.advance(state, np.array(list(result.moves.values())))
        seconds.append(spent)
        path.append(list(result.inputs.values()))
    agreement = agreed(np.abs(np.array(path) - theirs["inputs"]).max(), 1e-3, "in any input")
    work = "One sample of a 10 x 8 MPC, horizon 30, 30 moves: median"
    return [Row(work, "do-mpc", np.median(seconds), np.median(theirs["seconds"]), 200, agreement)]


def wall_time(*arguments, **environment):
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment
    )
    return time.perf_counter() - began


def start_up(_):
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            runs = [
                wall_time("-m", "traywise", "optimize", "pp-splitter", TRAYWISE_CACHE=cache) for _ in range(2)
            ]
        times.append([*runs, wall_time("-c", "import pyomo.environ, idaes.core, casadi")])
    first, later, imports = np.median(times, axis=0)
    work, peer = (
        "`traywise optimize pp-splitter`, whole process by the clock",
        "Importing Pyomo, IDAES and CasADi",
    )
    return [
        Row(f"{work}: the first time", peer, first, imports, 1 / 2.5, ""),
        Row(f"{work}: later", peer, later, imports, 1 / 1.5, ""),
    ]


RACES = (columns, tray_column, dynamics, controller, start_up)
