"""A compiler for Gaussian processes that obey linear equations exactly."""

from lcgpc.cache import compile
from lcgpc_runtime import Error

__all__ = ["Error", "compile"]
__version__ = "0.1.0"
