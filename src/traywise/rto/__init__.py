"""Economics and optimisation on the rigorous model."""

from traywise.rto.economics import Economics
from traywise.rto.optimizer import Optimum, optimize
from traywise.rto.search import ActiveConstraint

__all__ = ["ActiveConstraint", "Economics", "Optimum", "optimize"]
