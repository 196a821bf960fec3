import json
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "TRAYWISE_CACHE" not in os.environ:
    # The workers of one run share their compiled models, and leave the user's alone.
    _CACHE = tempfile.TemporaryDirectory(prefix="traywise-tests-", ignore_cleanup_errors=True)
    os.environ["TRAYWISE_CACHE"] = _CACHE.name

import pytest
from hypothesis import HealthCheck, settings

from traywise.cli import main

settings.register_profile(
    "traywise",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("traywise")

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


@pytest.fixture(scope="session")
def reference():
    """Return the path of a file of other people's reference data; skip where there is none."""

    def find(name):
        if not (REFERENCE / name).exists():
            pytest.skip(f"the reference file {name} is not distributed with Traywise")
        return REFERENCE / name

    return find


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        (only,) = self.lines
        return only


@pytest.fixture
def cli(capfd):
    """Run the traywise command in this process."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capfd.readouterr())

    return run
