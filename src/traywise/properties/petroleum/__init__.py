"""Petroleum: assays, the pseudo-components that they are cut into, and the qualities of products."""

from traywise.properties.petroleum.assay import Assay
from traywise.properties.petroleum.conversion import d86_to_tbp, tbp_to_d86
from traywise.properties.petroleum.curve import BoilingCurve
from traywise.properties.petroleum.slate import Slate

__all__ = ["Assay", "BoilingCurve", "Slate", "d86_to_tbp", "tbp_to_d86"]
