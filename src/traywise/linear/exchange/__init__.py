"""Linear models to and from other tools: DMCplus .mdl, CSV and python-control."""

from traywise.linear.exchange.files import read_model, write_model
from traywise.linear.exchange.python_control import from_control, to_control

__all__ = ["from_control", "read_model", "to_control", "write_model"]
