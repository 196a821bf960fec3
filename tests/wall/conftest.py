import pytest

from traywise.base.case import load_case
from traywise.flowsheets import Flowsheet


@pytest.fixture(scope="session")
def btx():
    """Return a small benzene-toluene-xylene wall column, with changes laid over it."""
    wall = {"name": "pre", "top": 6, "bottom": 15, "stages": 7, "liquid_split": 0.35, "vapour_split": 0.6}
    draws = {"side": {"stage": 10, "flow": "30 kmol/h"}}
    case = {
        "format": 1,
        "thermo": {"method": "ideal", "components": ["benzene", "toluene", "o-xylene"]},
        "columns": {"main": {"stages": 21, "pressure": "1 bar", "wall": wall, "draws": draws}},
        "feeds": {
            "feed": {
                "to": "pre.4",
                "flow": "100 kmol/h",
                "composition": [0.3, 0.3, 0.4],
                "vapour_fraction": 0,
            }
        },
        "specs": {"main.reflux": "120 kmol/h", "distillate.flow": "30 kmol/h"},
    }
    return lambda changes=None, **column: (
        load_case(case).merged({"columns": {"main": column}}).merged(changes or {})
    )


@pytest.fixture(scope="session")
def binary():
    """Return a binary column of constant volatility; by default Skogestad's column A."""

    def case(stages=41, alpha=1.5, purity=0.99):
        column = {"stages": stages, "pressure": "1 atm", "drum_holdup": "5 kmol", "sump_holdup": "5 kmol"}
        feed = {"to": f"main.{(stages + 1) // 2}", "flow": "60 kmol/h", "composition": [0.5, 0.5]}
        thermo = {"components": ["light", "heavy"], "relative_volatility": [alpha, 1]}
        return load_case(
            {
                "format": 1,
                "thermo": {"method": "constant-volatility", **thermo},
                "columns": {"main": column | {"tray": {"holdup": "0.5 kmol", "time_constant": "0.063 min"}}},
                "feeds": {"feed": feed | {"vapour_fraction": 0}},
                "specs": {"distillate.x[light]": purity, "bottoms.x[heavy]": purity},
            }
        )

    return case


@pytest.fixture(scope="session")
def octene():
    return Flowsheet("octene-dwc").solve()


@pytest.fixture
def saved(tmp_path):
    """Write a case to a file, for a command to read."""
    import tomlkit

    def save(case):
        (tmp_path / "case.toml").write_text(tomlkit.dumps(case.document))
        return tmp_path / "case.toml"

    return save
