import pytest

from traywise.base.case import BUNDLED, load_case
from traywise.flowsheets import Flowsheet


@pytest.fixture(scope="session")
def small_case():
    """The case that `traywise new` writes, with fewer stages."""
    case = load_case(BUNDLED.parent / "new-case.toml")
    limits = {"max": 12, "back_off": 0.5}
    return case.merged(
        {
            "columns": {"main": {"stages": 16}},
            "feeds": {"feed": {"to": "main.8"}},
            "specs": {"distillate.x[isobutane]": "8 mol %", "bottoms.x[propane]": "8 mol %"},
            "inputs": {"reflux": {"min": 5}, "duty": {"min": 800}},
            "outputs": {"top": limits, "bottom": limits},
        }
    )


@pytest.fixture(scope="session")
def small(small_case):
    return Flowsheet(small_case).solve()


@pytest.fixture(scope="session")
def splitter():
    return Flowsheet("pp-splitter").solve()
