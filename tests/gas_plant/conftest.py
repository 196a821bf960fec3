import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def capacity_check():
    """The benchmark's comparison of estimated capacities with the optimum of each column on its own."""
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "gas_plant.py"))["CapacityCheck"]
