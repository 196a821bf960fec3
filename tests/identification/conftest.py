import numpy as np
import pandas as pd
import pytest

from traywise.linear import LinearModel
from traywise.linear.identification import gbn


@pytest.fixture(scope="session")
def wood_berry():
    """Wood and Berry's (1973) methanol-water column."""
    return LinearModel.from_transfer_functions(
        {
            "xD": {
                "R": {"gain": 12.8, "lags": [16.7], "delay": 1},
                "S": {"gain": -18.9, "lags": [21], "delay": 3},
            },
            "xB": {
                "R": {"gain": 6.6, "lags": [10.9], "delay": 7},
                "S": {"gain": -19.4, "lags": [14.4], "delay": 3},
            },
        },
        operating_point={"R": 1.95, "S": 1.71, "xD": 96.25, "xB": 5.0},
        units={"R": "lb/min", "S": "lb/min", "xD": "wt %", "xB": "wt %"},
    )


@pytest.fixture(scope="session")
def plant_test():
    """Return a table from a binary-noise test of a model, which starts away from rest."""

    def make(model, samples=600, noise=0.02, seed=0, change=lambda moves: moves):
        moves = pd.DataFrame(0.05 * gbn(samples + 15, len(model.sources), 25, seed).T, columns=model.sources)
        inputs = change(moves) + pd.Series(model.operating_point)[list(model.sources)]
        outputs = model.simulate(inputs, 1.0)
        outputs += noise * np.random.default_rng(seed).standard_normal(outputs.shape)
        return inputs.join(outputs)[15:].reset_index(drop=True).rename_axis("time_min")

    return make
