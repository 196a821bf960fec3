"""What people see: self-contained HTML pages with tables, charts and flowsheets."""

from traywise.report.charts import Line, Panel, chart, response_matrix
from traywise.report.diagram import Link, flowsheet_svg
from traywise.report.page import Headline, Page

__all__ = ["Headline", "Line", "Link", "Page", "Panel", "chart", "flowsheet_svg", "response_matrix"]
