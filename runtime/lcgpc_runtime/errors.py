"""Every error that a user can cause. A message gives the cause, then on a new line the remedy."""


class Error(Exception):
    """The base of all errors that lcgpc raises on purpose."""


class InputError(Error, ValueError):
    """A file, an argument or data that cannot be used as given."""


class SingularError(InputError):
    """The covariance of the observations is singular in floating point."""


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
