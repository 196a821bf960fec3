"""Linear models from data: identification, validation, assessment and test signals."""

from traywise.linear.identification.assessment import Assessment, assess
from traywise.linear.identification.curves import with_transfer_functions
from traywise.linear.identification.identifier import identify
from traywise.linear.identification.result import Identification
from traywise.linear.identification.signals import gbn, prbs

__all__ = [
    "Assessment",
    "Identification",
    "assess",
    "gbn",
    "identify",
    "prbs",
    "with_transfer_functions",
]
