"""Ways to condition a prior on observations, behind the protocol in `protocol.py`.

A solver is imported when it is used: SciPy takes longer to import than all the rest.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from lcgpc_runtime.errors import AccuracyError, TooLargeError
from lcgpc_runtime.native.kernel import Kernel
from lcgpc_runtime.observations.data import Data, require_values
from lcgpc_runtime.solvers.protocol import Options, Posterior, Repeatable, Solver

if TYPE_CHECKING:
    from lcgpc_runtime.distributed.cluster import Portable
    from lcgpc_runtime.distributed.partitions import Partitions

__all__ = ["SOLVERS", "Options", "Posterior", "solve", "solve_partitions"]

ALWAYS_EXACT = 12_000  # values: a few seconds, for results that need no estimate
_USELESS = 0.01  # an error from which a result is refused


def _exact(kernel: Kernel, data: Data, options: Options) -> Repeatable:
    from lcgpc_runtime.solvers.exact import ExactPosterior

    return ExactPosterior(kernel, data)


def _iterative(kernel: Kernel, data: Data, options: Options) -> Repeatable:
    from lcgpc_runtime.solvers.iterative.posterior import IterativePosterior

    return IterativePosterior(kernel, data, options)


def _fourier(kernel: Kernel, data: Data, options: Options) -> Repeatable:
    from lcgpc_runtime.distributed.cluster import Portable
    from lcgpc_runtime.solvers.fourier import posterior as fourier

    outside = _Outside(Portable(kernel.files, kernel.settings), data, replace(options, client=None))
    return fourier.solve(kernel, data, options, None if options.wide else outside)


SOLVERS: dict[str, Solver] = {"exact": _exact, "iterative": _iterative, "fourier": _fourier}


@dataclass(frozen=True)
class _Outside:
    """A second solve, for the points around the data that a short Fourier period cannot serve."""

    kernel: "Portable"
    data: Data
    options: Options

    def __call__(self) -> Posterior:
        options = replace(self.options, solver="auto", wide=True)
        name, posterior = _first_sound(self.kernel.kernel(), self.data, options)
        return checked(name, posterior, options.tol)


def solve(kernel: Kernel, data: Data, options: Options) -> tuple[str, Posterior]:
    """Where B is zero there is one way: exact, and linear in the number of values."""
    if not kernel.manifest.finite:
        name, posterior = _first_sound(kernel, data, options)
        return name, checked(name, posterior, options.tol)
    from lcgpc_runtime.solvers.finite import MOST_SOLVES, FinitePosterior

    if not kernel.manifest.latents:
        return "exact", FinitePosterior(kernel, data, None, options)
    if kernel.basis.count > MOST_SOLVES:
        if options.solver not in ("auto", "exact"):
            raise AccuracyError(
                f'solver="{options.solver}" takes a solve for each of {kernel.basis.count} basis '
                f'functions, and allows {MOST_SOLVES}.\nUse solver="exact".'
            )
        options = replace(options, solver="exact")
    name, base = _first_sound(kernel, data, options)
    return name, checked(name, FinitePosterior(kernel, data, base, options), options.tol)


def _first_sound(kernel: Kernel, data: Data, options: Options) -> tuple[str, Repeatable]:
    """With "auto", a solver that declines or misses `tol` gives way to the next."""
    names = [options.solver]
    if options.solver == "auto":
        names = ["exact"]
        if data.count() > ALWAYS_EXACT:
            from lcgpc_runtime.solvers.choice import by_time

            names = list(by_time(kernel, data, options.tol, options.wide))
    found: list[tuple[str, Repeatable]] = []
    for name in names:
        try:
            found.append((name, SOLVERS[name](kernel, data, options)))
        except (AccuracyError, TooLargeError):
            if name == names[-1] and not found:
                raise
            continue
        if found[-1][1].report["accuracy"] <= options.tol:
            break
    return min(found, key=lambda own: own[1].report["accuracy"])


def solve_partitions(kernel: Kernel, data: "Partitions", options: Options) -> Posterior | Data:
    """The Fourier posterior, or else the rows, gathered for another solver."""
    from lcgpc_runtime.solvers.fourier import posterior as fourier

    if options.solver in ("auto", "fourier") and not kernel.manifest.finite:
        with suppress(*[AccuracyError] * (options.solver == "auto")):
            return checked("fourier", fourier.solve(kernel, data, options, None), options.tol)
    rows = data.gathered(kernel)[0]
    require_values(rows.count())
    return rows


def checked(name: str, posterior: Posterior, tol: float) -> Posterior:
    if not (accuracy := posterior.report["accuracy"]) <= tol:
        message = (
            f'solver="{name}" did not meet tol={tol:g}: the error of the mean may be '
            f"{accuracy:.1g} of its size.\n"
            'Raise noise_variance or tol, or use solver="exact" on fewer points.'
        )
        if not accuracy <= max(_USELESS, 10 * tol):
            raise AccuracyError(message)
        warnings.warn(message, stacklevel=5)
    return posterior
