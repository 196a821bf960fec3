"""Linear models from data: identification, validation, assessment and test signals."""

from traywise.linear.identification.curves import with_transfer_functions
from traywise.linear.identification.identifier import identify
from traywise.linear.identification.result import Identification

__all__ = ["Identification", "identify", "with_transfer_functions"]
