"""Linear models with named signals and exact dead time. Time is in minutes."""

from traywise.linear.model import LinearModel
from traywise.linear.transfer import TransferFunction

__all__ = ["LinearModel", "TransferFunction"]
