"""Reading and writing tables."""

from lcgpc.tables.reader import Conventions, Further, Table, read_table
from lcgpc.tables.request import ReadOptions

__all__ = ["Conventions", "Further", "ReadOptions", "Table", "read_table"]
