"""Ways to condition a prior on observations, behind the protocol in `protocol.py`."""

from lcgpc_runtime.data import Data
from lcgpc_runtime.kernel import Kernel
from lcgpc_runtime.solvers.exact import ExactPosterior
from lcgpc_runtime.solvers.protocol import Options, Posterior, Solver

__all__ = ["SOLVERS", "Options", "Posterior", "solve"]

SOLVERS: dict[str, Solver] = {"exact": ExactPosterior}


def solve(kernel: Kernel, data: Data, options: Options) -> tuple[str, Posterior]:
    name = "exact" if options.solver == "auto" else options.solver
    return name, SOLVERS[name](kernel, data, options)
