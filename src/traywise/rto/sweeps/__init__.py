"""Sweeps: one case solved or optimised at many points, on all cores or on a Dask cluster."""

from traywise.rto.sweeps.points import Points, grid, latin_hypercube, listed
from traywise.rto.sweeps.runner import sweep

__all__ = ["Points", "grid", "latin_hypercube", "listed", "sweep"]
