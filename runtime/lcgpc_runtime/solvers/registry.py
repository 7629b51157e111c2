"""The solvers by name. Each is imported when it is used, since SciPy is slow to import."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name

from lcgpc_runtime.solvers.protocol import Solver


def _lazy(place: str) -> Callable[[], type[Solver]]:
    return partial(resolve_name, f"{__package__}.{place}")


SOLVERS = {
    "exact": _lazy("exact:ExactPosterior"),
    "iterative": _lazy("iterative.posterior:IterativePosterior"),
    "state-space": _lazy("states.posterior:StatePosterior"),
    "fourier": _lazy("fourier.posterior:FourierPosterior"),
}
