"""Reading and writing tables."""

from lcgpc.tables.reader import Conventions, Further, Table, read_table

__all__ = ["Conventions", "Further", "Table", "read_table"]
