"""The command line. Commands import SymPy and the rest only when they run."""

import os
import sys

from lcgpc.cli.commands import app
from lcgpc.errors import NotCoveredError
from lcgpc_runtime.errors import Error, InputError


def main() -> None:
    """Exit with 0 when done, 2 for bad input, 3 for a system that cannot be covered, else 1."""
    for stream in (sys.stdout, sys.stderr):  # A name such as ρ must not stop an ASCII terminal.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="lcgpc")
        finally:
            sys.stdout.flush()
    except Error as error:
        print(error, file=sys.stderr)
        sys.exit(
            3 if isinstance(error, NotCoveredError) else 2 if isinstance(error, InputError) else 1
        )
    except OSError as error:  # Files have their own messages; this is a full or closed stdout.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            print(error, file=sys.stderr)
        sys.exit(1)
