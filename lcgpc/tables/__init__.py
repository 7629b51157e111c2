"""Reading and writing tables."""

from lcgpc.tables.reader import Conventions, Table, read_table

__all__ = ["Conventions", "Table", "read_table"]
