"""Model predictive controllers, their target layers, and the coordinator above them."""

from traywise.mpc.capacity import Capacity
from traywise.mpc.controller import Controller
from traywise.mpc.coordinator import Coordinator, CoordinatorResult, CoordinatorSettings
from traywise.mpc.result import ControlResult
from traywise.mpc.settings import ControllerSettings

__all__ = [
    "Capacity",
    "ControlResult",
    "Controller",
    "ControllerSettings",
    "Coordinator",
    "CoordinatorResult",
    "CoordinatorSettings",
]
