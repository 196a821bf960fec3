import importlib
import tomllib
from pathlib import Path

import numpy as np
import pytest

from traywise.base.case import load_case

DEPROPANIZER = """\
format = 1
name = "depropanizer"

[thermo]
components = ["propane", "isobutane", "n-butane"]
kij = "none"

[columns.main]
stages = 22
pressure = "17 bar"

[feeds.lpg]
to = "main.11"
flow = "100 kmol/h"
composition = { propane = 0.5, isobutane = 0.2, n-butane = 0.3 }
vapour_fraction = 0

[specs]
"main.reflux_ratio" = 5
"distillate.flow" = "50 kmol/h"
"""


@pytest.fixture
def depropanizer_text():
    return DEPROPANIZER


@pytest.fixture
def depropanizer():
    """Return a small column with other specs, and with changes to its column's and its feed's tables."""

    def make(specs=None, main=None, lpg=None, **sections):
        document = tomllib.loads(DEPROPANIZER)
        document["specs"] = document["specs"] if specs is None else specs
        changes = {"columns": {"main": main or {}}, "feeds": {"lpg": lpg or {}}}
        return load_case(document).merged(changes).merged(sections)

    return make


@pytest.fixture
def benchmark_script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


@pytest.fixture
def conserved():
    """Return a check, from the printed results alone, that each component that enters a plant leaves it."""

    def check(state, tolerance=1e-8):
        streams = state.to_dict()["streams"]
        entering = leaving = 0.0
        for name, source, target in state.flowsheet.connections():
            moles = streams[name]["flow_kmol_h"] * np.array(list(streams[name]["mole_fractions"].values()))
            assert (moles >= 0).all()
            entering, leaving = entering + moles * (source is None), leaving + moles * (target is None)
        np.testing.assert_allclose(leaving, entering, rtol=tolerance)

    return check
