"""Memory of the plant's server and of its controller, each in its own process, over 10,000 samples.

Run: python benchmarks/live_memory.py [CASE] [SAMPLES]. It reads /proc, and so needs Linux.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from traywise.live import LiveController
from traywise.operation import Process


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def main(case: str = "wood-berry", samples: str = "10000") -> None:
    process, tenth = Process.of(case), int(samples) // 10
    step = process.sample_time
    serve = ["serve", case, "--lock-step", "--noise", "--scan", str(step), "--port", "0", "--json"]
    with subprocess.Popen([sys.executable, "-m", "traywise", *serve], stdout=subprocess.PIPE) as server:
        try:
            endpoint = json.loads(server.stdout.readline())["endpoint"]
            with (
                tempfile.TemporaryDirectory() as folder,
                LiveController(process, endpoint, folder, write=True, scan=step) as live,
            ):
                print("samples  controller MB  server MB  controller CPU ms/sample")
                for _ in range(10):
                    began = time.process_time()
                    live.run(tenth * step)
                    each = 1e3 * (time.process_time() - began) / tenth
                    done, own, plant = (
                        live.state()["samples"],
                        resident_mb(os.getpid()),
                        resident_mb(server.pid),
                    )
                    print(f"{done:7,}  {own:13.1f}  {plant:9.1f}  {each:24.1f}", flush=True)
        finally:
            server.terminate()


if __name__ == "__main__":
    main(*sys.argv[1:])
