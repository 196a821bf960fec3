"""Traywise: one rigorous distillation model as optimiser, virtual plant and source of MPC models."""

__version__ = "0.1.0"
