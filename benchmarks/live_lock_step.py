"""The splitter's closed loop over OPC UA, in separate processes and in lock step, beside the run in one.

Run: python benchmarks/live_lock_step.py
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from traywise.live import LiveController
from traywise.operation import Process, run

CASE, SCENARIO, CONTROLLER = "pp-splitter", "optimum", "opom"


def over_opcua(process: Process, scan: str, minutes: float) -> pd.DataFrame:
    serve = ["serve", CASE, "--lock-step", "--scenario", SCENARIO, "--scan", scan, "--port", "0", "--json"]
    options = {"write": True, "controller": CONTROLLER, "scenario": SCENARIO, "scan": scan}
    with subprocess.Popen([sys.executable, "-m", "traywise", *serve], stdout=subprocess.PIPE) as server:
        try:
            endpoint = json.loads(server.stdout.readline())["endpoint"]
            with tempfile.TemporaryDirectory() as folder:
                with LiveController(process, endpoint, folder, **options) as live:
                    live.run(minutes)
                return pd.read_csv(Path(folder) / "history.csv", index_col="time_min")
        finally:
            server.terminate()


def main() -> None:
    process = Process.of(CASE)
    expected = run(process, scenarios=[SCENARIO], controllers=[CONTROLLER])[SCENARIO, CONTROLLER].measured
    print("Largest difference from the run in one process, relative to the value")
    for scan in ("10 min", "30 s"):
        logged = over_opcua(process, scan, expected.index[-1])[list(process.signals.all)]
        gaps = (logged / expected.loc[logged.index, logged.columns] - 1).abs().max()
        print(
            f"scan {scan}, {len(logged)} samples:",
            *(f"{name} {gap:.1e}" for name, gap in gaps.items()),
            flush=True,
        )


if __name__ == "__main__":
    main()
