"""RTO on a plant's measurements: steady-state detection, reconciliation, calibration and targets."""

from traywise.rto.online.balances import Balance, reconcile_balances
from traywise.rto.online.calibration import Calibration, fit
from traywise.rto.online.cycle import OnlineOptimizer
from traywise.rto.online.record import Cycle
from traywise.rto.online.replay import Replay, replay

__all__ = [
    "Balance",
    "Calibration",
    "Cycle",
    "OnlineOptimizer",
    "Replay",
    "fit",
    "reconcile_balances",
    "replay",
]
