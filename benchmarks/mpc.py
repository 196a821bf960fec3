"""CPU time of one sample of the infinite-horizon MPC with its target layer. Run: python benchmarks/mpc.py

Each plant is a full matrix of second-order lags with dead time. Noise, a drifting disturbance and new targets
keep limits active, and the plant's gains are up to 20 % off.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from traywise.base.signals import Input, Output, Signals
from traywise.linear import LinearModel
from traywise.mpc import Controller


def random_model(outputs, inputs, random):
    def channel():
        lags = [random.uniform(5, 30), random.uniform(1, 5)]
        return {"gain": random.normal(), "lags": lags, "delay": random.uniform(0, 8)}

    rows = {f"y{i}": {f"u{j}": channel() for j in range(inputs)} for i in range(outputs)}
    return LinearModel.from_transfer_functions(rows)


def measure(outputs, inputs, settings, samples):
    """Return the set-up time in s, each sample's time in ms, and the mean number of active limits."""
    random = np.random.default_rng(1)
    model = random_model(outputs, inputs, random)
    signals = Signals(
        dict.fromkeys(model.inputs, Input(min=-1, max=1, max_move=0.05)),
        dict.fromkeys(model.outputs, Output(min=-1, max=1)),
        {},
    )
    start = time.process_time()
    controller = Controller(model, 1.0, settings, signals)
    set_up = time.process_time() - start
    plant = model.discretize(1.0).scaled(random.uniform(0.8, 1.2, (outputs, inputs)))
    state, values, drift = plant.rest(), dict.fromkeys(model.inputs, 0.0), np.zeros(outputs)
    times, active = [], []
    for sample in range(samples):
        if sample % 100 == 0:
            controller.set_targets({name: random.uniform(-1, 1) for name in model.inputs})
        drift += random.normal(0, 0.005, outputs)
        values |= zip(
            model.outputs, (state[:, 0] + drift + random.normal(0, 0.002, outputs)).tolist(), strict=True
        )
        start = time.process_time()
        result = controller.step(values)
        times.append(1e3 * (time.process_time() - start))
        if result.status != "ok":
            raise SystemExit(f"sample {sample}: {result.reason}")
        values |= result.inputs
        state = plant.advance(state, np.array(list(result.moves.values())))
        active.append(len(result.active))
    return set_up, np.array(times), np.mean(active)


def main():
    runs = [
        ("10 x 8 IHMPC, default tuning", 2, 10, 8, {}, 1000),
        ("10 x 8 IHMPC, 4 moves", 2, 10, 8, {"moves": 4}, 1000),
        (
            "10 x 8 finite, horizon 30, 4 moves",
            1,
            10,
            8,
            {"type": "finite-horizon", "horizon": 30, "moves": 4},
            1000,
        ),
        ("100 x 40 IHMPC, default tuning", 500, 100, 40, {}, 100),
    ]
    print(f"{'':36}{'goal ms':>9}{'median':>9}{'99 %':>9}{'worst':>9}{'set-up s':>10}{'active':>8}")
    with threadpool_limits(1):
        for name, goal, *run in runs:
            set_up, times, active = measure(*run)
            figures = "".join(f"{value:9.2f}" for value in np.percentile(times, [50, 99, 100]))
            print(f"{name:36}{goal:9}{figures}{set_up:10.2f}{active:8.1f}")


if __name__ == "__main__":
    main()
