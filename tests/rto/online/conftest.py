from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from traywise.base.case import load_case
from traywise.rto.online import OnlineOptimizer

COLUMN = Path(__file__).with_name("column.toml")


@pytest.fixture(scope="session")
def column_file():
    return COLUMN


@pytest.fixture(scope="session")
def column():
    return load_case(COLUMN)


@pytest.fixture(scope="session")
def online(column):
    return OnlineOptimizer(column)


@pytest.fixture(scope="session")
def plant(online):
    """Return a maker of steady states of a plant that differs from the model, run within its limits."""
    hidden = {"main.efficiency": 0.72, "feed.x[propane]": "46 mol %"}
    start = online.flowsheet.solve(
        hidden | {"feed": 9, "top": 2.5, "bottom": 2.5, "reflux": "free", "duty": "free"}
    )
    start = online.flowsheet.operating(start)
    return lambda changes=None: online.flowsheet.solve(changes, start)


@pytest.fixture(scope="session")
def readings(online):
    """Return a maker of an hour's readings of a state. ``noise`` is a share of each sample."""
    meters = online.meters()

    def make(state, noise=0.0, seed=0, factors=None):
        random = np.random.default_rng(seed)
        values = pd.Series({tag: m.unit.from_si(m.quantity(state.vector)) for tag, m in meters.items()})
        values *= pd.Series(factors or {}).reindex(values.index).fillna(1.0).astype(float)
        table = values.to_numpy() * (1 + noise * random.normal(size=(31, len(values))))
        return pd.DataFrame(table, index=pd.Index(np.arange(31) * 2.0, name="time_min"), columns=values.index)

    return make
