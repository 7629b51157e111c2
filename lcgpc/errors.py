"""The compiler's own errors; the others come from `lcgpc_runtime.errors`."""

from lcgpc_runtime.errors import Error, InputError


class LimitError(InputError):
    """The system exceeds a limit that an option raises."""


class NotCoveredError(Error, ValueError):
    """No prior that lcgpc can construct reaches every solution of the system."""
