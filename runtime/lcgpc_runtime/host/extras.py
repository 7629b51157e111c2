"""The libraries that a plain install leaves out."""

import importlib
from typing import Any

from lcgpc_runtime.errors import InputError


def library(name: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"{purpose}, which needs the extra '{extra}': {error}.\n"
            f'Install it, in a clone of lcgpc: pip install ".[{extra}]"'
        ) from None
