"""Plant, MPC and RTO run together in simulated time, and scored. Times are in minutes."""

from traywise.operation.instruments import Instruments
from traywise.operation.loop import Sample
from traywise.operation.optimizing import Advice, Optimizer, Situation
from traywise.operation.process import Process
from traywise.operation.reidentification import Reidentification, reidentify
from traywise.operation.results import Run, Study
from traywise.operation.scoring import Score
from traywise.operation.simulation import Simulation, simulate
from traywise.operation.step_testing import StepTest, steptest, steptest_plant
from traywise.operation.study import run
from traywise.operation.system import ControlSystem, Decision
from traywise.operation.throughput import throughput_periods

__all__ = [
    "Advice",
    "ControlSystem",
    "Decision",
    "Instruments",
    "Optimizer",
    "Process",
    "Reidentification",
    "Run",
    "Sample",
    "Score",
    "Simulation",
    "Situation",
    "StepTest",
    "Study",
    "reidentify",
    "run",
    "simulate",
    "steptest",
    "steptest_plant",
    "throughput_periods",
]
