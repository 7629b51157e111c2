"""What generated modules call. Those of earlier releases call it too, so it must not change."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lcgpc_runtime.native.manifest import Manifest, check_format, damaged
from lcgpc_runtime.priors.array_kernel import ArrayKernel, from_earlier_release
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.process import GaussianProcess, bound
from lcgpc_runtime.regressor import Regressor


def open_module(init_file: str, format_version: int) -> tuple[Prior, type[GaussianProcess]]:
    """Bind the module whose `__init__.py` is given, and build its binary if there is none."""
    check_format(format_version)
    home = Path(init_file).absolute().parent
    try:
        sources = Manifest.parse((home / "module.json").read_text(encoding="utf-8")).sources
        names = ["module.json", "system.txt", *sources]
        files = {name: (home / name).read_text(encoding="utf-8") for name in names}
    except (OSError, UnicodeError) as error:
        raise damaged(str(error)) from None
    prior = Prior(files, home)
    # Earlier modules bind no `array_gram`. One that is loaded by path is not in `sys.modules`, so
    # only the calling frame leads to it.
    if (caller := sys._getframe(1).f_globals).get("__file__") == init_file:
        caller["array_gram"] = from_earlier_release
    return prior, bound(GaussianProcess, prior)


def regressor_class(prior: Prior) -> type[Regressor]:
    return bound(Regressor, prior)


def array_function(prior: Prior) -> Callable[..., Any]:
    assert prior.home
    return ArrayKernel(prior.home / "arrays.py", prior.manifest.fingerprint).array_gram
