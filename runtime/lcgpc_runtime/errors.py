"""Errors and warnings for users. An error gives the cause, then on a new line the remedy."""

import sys
import warnings
from math import ceil, log10

_OURS = ("lcgpc", "lcgpc_runtime", "functools")


def warn(text: str, kind: type[Warning] = UserWarning) -> None:
    """At the line that called lcgpc, however deep the work has gone since."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, kind, level)


class Error(Exception):
    """The base of all errors that lcgpc raises on purpose."""


class InputError(Error, ValueError):
    """A file, an argument or data that cannot be used as given."""

    @staticmethod
    def overflow() -> "InputError":
        return InputError(
            "Y is so large against variance and noise_variance that the solution overflows.\n"
            "Choose units that bring them nearer to 1."
        )


class SingularError(InputError):
    """The covariance of the observations is singular in floating point."""

    @classmethod
    def at(cls, output: str, row: int, enough: float) -> "SingularError":
        return cls(
            f"the covariance of the observations is singular: {output} in row {row} (counting from "
            "0) is already fixed by the equations and the values before it, as when a point is "
            f"given twice.\nRaise noise_variance to {10.0 ** ceil(log10(enough or 1e-12)):g} or "
            "more, or remove points that repeat or nearly do."
        )


class AccuracyError(InputError):
    """A solver does not apply, or cannot come near the accuracy that is asked."""


class NotConditionedError(InputError, AttributeError):
    """A result is asked of a process that has no data."""


class TooLargeError(Error, MemoryError, ValueError):
    """The request needs more memory than there is."""


class BuildError(Error):
    """A module cannot be written, compiled or loaded."""


class WriteError(Error):
    """A result cannot be written."""


class ClusterError(Error):
    """A Dask cluster has lost work that cannot be repeated."""
