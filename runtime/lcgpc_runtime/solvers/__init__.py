"""Ways to condition a prior on observations, behind the protocol in `protocol.py`."""

from lcgpc_runtime.errors import InputError
from lcgpc_runtime.solvers.exact import ExactPosterior
from lcgpc_runtime.solvers.protocol import Observations, Posterior, Solver

__all__ = ["Observations", "Posterior", "choose_solver"]

_SOLVERS: dict[str, Solver] = {"exact": ExactPosterior}


def choose_solver(name: str) -> tuple[str, Solver]:
    if name not in ("auto", *_SOLVERS):
        choices = " or ".join(map(repr, ("auto", *_SOLVERS)))
        raise InputError(f"solver={name!r} is not available.\nUse {choices}.")
    name = "exact" if name == "auto" else name
    return name, _SOLVERS[name]
