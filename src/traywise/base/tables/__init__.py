"""The one reader of users' tables and historian exports, and the one writer of CSV."""

from traywise.base.tables.exports import read_history
from traywise.base.tables.history import History, Tag
from traywise.base.tables.table import DataTable, read_table
from traywise.base.tables.writing import write_csv

__all__ = ["DataTable", "History", "Tag", "read_history", "read_table", "write_csv"]
