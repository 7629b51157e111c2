"""A compiler for Gaussian processes that obey linear equations exactly."""

from lcgpc.cache import compile
from lcgpc.loading import load
from lcgpc_runtime import Error

__all__ = ["Error", "compile", "load"]
__version__ = "0.1.0"
