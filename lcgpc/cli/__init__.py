"""The command line."""

from lcgpc.cli.program import main

__all__ = ["main"]
