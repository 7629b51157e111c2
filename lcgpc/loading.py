"""`lcgpc.load`: a saved model, compiled anew from its text and its B."""

import os
from typing import TYPE_CHECKING

from lcgpc.cache import cached, compiled_with
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source

if TYPE_CHECKING:
    from lcgpc_runtime.process import GaussianProcess


def load(
    path: str | os.PathLike[str],
    *,
    max_seconds: float = Limits.seconds,
    max_order: int = Limits.order,
    max_nesting: int = Limits.nesting,
) -> "GaussianProcess":
    """Open what `GaussianProcess.save` wrote, and condition it on its data again.

    The file holds no code. Its system is parsed like any other, within the same limits.
    """
    from lcgpc_runtime import archive, arrays

    limits, saved = Limits(max_seconds, max_order, max_nesting), archive.read(arrays.path(path))
    system = Source.from_text(saved.system, f"<the system in {saved.path}>")
    module = compiled_with(system, saved.parametrization)
    module = module or cached(system, limits, True, saved.parametrization)
    return archive.restore(saved, module.GaussianProcess)
