"""What people see: self-contained HTML pages with tables, charts and flowsheets.

A page is imported when it is first used, as it brings in the layer whose results it shows.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from traywise.report.page import Page

if TYPE_CHECKING:
    from traywise.report.closed_loop import closed_loop_page
    from traywise.report.rto_cycle import cycle_page

__all__ = ["Page", "closed_loop_page", "cycle_page"]

_HOMES = {"closed_loop_page": "closed_loop", "cycle_page": "rto_cycle"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
