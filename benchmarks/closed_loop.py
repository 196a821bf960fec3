"""Time the main job: python benchmarks/closed_loop.py"""

import os
import resource
import subprocess
import sys
import tempfile
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def whole_command(case):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [sys.executable, "-m", "traywise", "run", case, "--out", folder]
        subprocess.run(command, check=True, capture_output=True)
        elapsed = time.perf_counter() - began
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = used.ru_utime + used.ru_stime
    gigabytes = used.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"traywise run {case}: {elapsed:.1f} s, {cpu:.1f} s of CPU, {gigabytes:.2f} GB")


def each_run(case):
    from traywise.operation import run

    starts = []
    study = run(case, progress=lambda line: starts.append((line, time.process_time())))
    ends = [began for _, began in starts[1:]] + [time.process_time()]
    for (line, began), ended in zip(starts, ends, strict=True):
        print(f"{ended - began:6.2f} s of CPU  {line}")
    print(study.scores().to_string())
    return study.process


def rto_again(process):
    from traywise.rto import optimize

    best = optimize(process.state)
    cases = {
        "a feed 5 K warmer": {"feed.temperature": "45 degC"},
        "the second experiment's feed": process.case.document["scenarios"][1]["events"][0]["set"],
    }
    for name, changes in cases.items():
        began = time.process_time()
        optimize(best.state, changes)
        print(f"{time.process_time() - began:6.2f} s of CPU  RTO re-solve, for {name}")


if __name__ == "__main__":
    whole_command("pp-splitter")
    rto_again(each_run("pp-splitter"))
