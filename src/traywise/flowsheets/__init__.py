"""From a case file to a connected model: its steady states, its virtual plant and its linearisation."""

from traywise.flowsheets.flowsheet import Flowsheet
from traywise.flowsheets.linearization import linearize
from traywise.flowsheets.plant import VirtualPlant
from traywise.flowsheets.state import SteadyState

__all__ = ["Flowsheet", "SteadyState", "VirtualPlant", "linearize"]
