"""Economics and optimisation on the rigorous model."""

from traywise.rto.economics import Economics
from traywise.rto.optimizer import ActiveConstraint, Optimum, optimize

__all__ = ["ActiveConstraint", "Economics", "Optimum", "optimize"]
