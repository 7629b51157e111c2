"""The command line. Commands import SymPy and the rest only when they run."""

import os
import sys
import warnings

from lcgpc.cli.app import app
from lcgpc.cli.options import spread
from lcgpc.errors import NotCoveredError
from lcgpc_runtime.errors import Error, InputError, TooLargeError


def main() -> None:
    """Exit with 0 when done, 2 for bad input, 3 for a system that cannot be covered, else 1."""
    for stream in (sys.stdout, sys.stderr):  # A name such as ρ must not stop an ASCII terminal.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.formatwarning = lambda message, *_: f"warning: {message}\n"
    try:
        try:
            app(spread(sys.argv[1:]), prog_name="lcgpc")
        finally:
            sys.stdout.flush()
    except Error as error:
        print(error, file=sys.stderr)
        bad_input = isinstance(error, InputError | TooLargeError)
        sys.exit(3 if isinstance(error, NotCoveredError) else 2 if bad_input else 1)
    except MemoryError:
        sys.exit("there is not enough memory.\nUse fewer points, or a machine with more.")
    except OSError as error:  # Files have their own messages; this is a full or closed stdout.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            print(error, file=sys.stderr)
        sys.exit(1)
