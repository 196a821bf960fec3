"""RTO on a plant's measurements: steady-state detection, reconciliation, calibration and targets."""

from traywise.rto.online.calibration import Calibration, fit

__all__ = ["Calibration", "fit"]
