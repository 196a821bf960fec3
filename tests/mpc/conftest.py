import numpy as np
import pandas as pd
import pytest

from traywise.base.signals import Input, Output, Signals
from traywise.linear import LinearModel
from traywise.mpc import Controller


class Loop:
    """A controller on a linear plant. ``values`` holds the plant's sources, which a test may change."""

    def __init__(self, model, settings=None, *, plant=None, sample_time=1.0, others=(), **limits):
        inputs = {name: Input(**limits[name]) for name in model.inputs if name in limits}
        outputs = {name: Output(**limits[name]) for name in model.outputs if name in limits}
        self.controller = Controller(model, sample_time, settings, Signals(inputs, outputs, {}), others)
        self.plant = plant or model
        self.values = {name: self.plant.operating_point[name] for name in self.plant.sources}
        self.results = []
        self._sampled = self.plant.discretize(sample_time)
        self._state, self._held = self._sampled.rest(), np.array(list(self.values.values()))

    def read(self):
        outputs = self.plant.output_values(self._state[:, 0])
        return self.values | dict(zip(self.plant.outputs, outputs.tolist(), strict=True))

    def apply(self, inputs):
        self.values |= inputs
        held = np.array(list(self.values.values()))
        self._state, self._held = self._sampled.advance(self._state, held - self._held), held

    def run(self, samples, measure=None):
        """Return the true outputs and the inputs as written. ``measure`` gives readings that differ."""
        rows = []
        for sample in range(samples):
            true = self.read()
            self.last = self.controller.step(true | (measure(sample, true) if measure else {}))
            self.results.append(self.last)
            self.apply(self.last.inputs)
            rows.append(true | self.last.inputs)
        return pd.DataFrame(rows)


@pytest.fixture(scope="session")
def loop():
    return Loop


@pytest.fixture(scope="session")
def lags():
    """Build a model from rows of (gain, lag, delay). Sources are u1, u2, ... and then d1, d2, ..."""

    def build(rows, disturbances=0, **keywords):
        count = len(rows[0]) - disturbances
        sources = [f"u{j + 1}" for j in range(count)] + [f"d{j + 1}" for j in range(disturbances)]
        functions = {
            f"y{i + 1}": {
                source: entry
                if isinstance(entry, dict)
                else {"gain": entry[0], "lags": [entry[1]], "delay": entry[2]}
                for source, entry in zip(sources, row, strict=True)
            }
            for i, row in enumerate(rows)
        }
        return LinearModel.from_transfer_functions(functions, disturbances=sources[count:], **keywords)

    return build


@pytest.fixture(scope="session")
def wood_berry(lags):
    """Wood and Berry (1973), with the feed as d1."""
    return lags(
        [
            [(12.8, 16.7, 1), (-18.9, 21, 3), (3.8, 14.9, 8.1)],
            [(6.6, 10.9, 7), (-19.4, 14.4, 3), (4.9, 13.2, 3.4)],
        ],
        1,
    )
