"""Where to measure temperatures, and how to pair inputs with outputs, from exact steady-state gains."""

from traywise.rto.controllability.analysis import Controllability, assess_controllability
from traywise.rto.controllability.pairings import Pairing

__all__ = ["Controllability", "Pairing", "assess_controllability"]
