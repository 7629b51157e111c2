"""Builds and binds generated kernels, and conditions on data. It knows no system of its own."""

from lcgpc_runtime.errors import Error

__all__ = ["Error"]
