"""`lcgpc.load`: a saved model, compiled anew from its text and its B."""

import os
from typing import TYPE_CHECKING

from lcgpc.cache import cached, compiled_with
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source
from lcgpc_runtime.errors import warn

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
    from lcgpc_runtime import arrays
    from lcgpc_runtime.saving.schema import SavedModel

    limits, path = Limits(max_seconds, max_order, max_nesting), arrays.path(path)
    saved = SavedModel(path)
    system = Source.from_text(saved.system, f"<the system in {path}>")
    part_only = bool(saved.additions.get("parametrizable_part"))
    module = compiled_with(system, part_only, saved.parametrization)
    module = module or cached(system, limits, part_only, saved.parametrization)
    prior = module.GaussianProcess.get_prior()
    if prior.manifest.additions != saved.additions:
        warn(
            f"the particular solution or the finite part of {path} now comes out in another "
            "form, so predictions may differ. Use the version of SymPy that saved it."
        )
    kind: type[GaussianProcess] = module.GaussianProcess
    return kind.from_state(saved.state(prior))
