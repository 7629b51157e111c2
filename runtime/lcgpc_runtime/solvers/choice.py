"""Which solver conditions on the data, and whether its result is good enough."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from numbers import Real
from typing import Any

from lcgpc_runtime import arrays
from lcgpc_runtime.errors import AccuracyError, InputError, TooLargeError
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.protocol import Options, Posterior, Solver
from lcgpc_runtime.solvers.registry import SOLVERS

ALWAYS_EXACT = 12_000  # values: a few seconds, for results that need no estimate
_LONGEST_RETREAT = 300  # seconds that a second solver may take after the first missed tol
_USELESS = 0.01  # an error from which a result is refused


def read_options(solver: Any, tol: Any, random_state: Any, client: Any = None) -> Options:
    if not isinstance(solver, str) or solver not in ("auto", *SOLVERS):
        choices = ", ".join(map(repr, ("auto", *SOLVERS)))
        raise InputError(f"solver={solver!r} is not available.\nUse one of {choices}.")
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"tol is {tol!r}.\nGive a number between 0 and 1, such as 1e-6.")
    return Options(solver, float(tol), int(arrays.generator(random_state).integers(2**31)), client)


def solve(kernel: Kernel, data: Data, options: Options) -> tuple[str, Posterior]:
    """Where B is zero there is one way: exact, and linear in the number of values."""
    fallback = partial(_everywhere, replace(options, solver="auto", client=None))
    if not kernel.manifest.finite:
        name, posterior = _first_sound(kernel, data, replace(options, fallback=fallback))
        return name, checked(name, posterior, options.tol)
    from lcgpc_runtime.solvers.finite import MOST_SOLVES, FinitePosterior

    if not (kernel.manifest.latents or data.noise.terms):
        return "exact", FinitePosterior(kernel, data, None, options)
    if kernel.basis.count > MOST_SOLVES:
        if options.solver not in ("auto", "exact"):
            raise AccuracyError(
                f'solver="{options.solver}" takes a solve for each of {kernel.basis.count} basis '
                f'functions, and allows {MOST_SOLVES}.\nUse solver="exact".'
            )
        options = replace(options, solver="exact")
    name, base = _first_sound(kernel, data, replace(options, fallback=fallback))
    return name, checked(name, FinitePosterior(kernel, data, base, options), options.tol)


def solve_partitions(kernel: Kernel, data: Any, options: Options) -> tuple[str, Posterior] | None:
    """None if the rows must be gathered from the cluster."""
    for name in SOLVERS if options.solver == "auto" else [options.solver]:
        if SOLVERS[name]().streams and not kernel.manifest.finite:
            with suppress(*[AccuracyError] * (options.solver == "auto")):
                return name, checked(name, _attempt(name, kernel, data, options), options.tol)
    return None


def _everywhere(options: Options, kernel: Kernel, data: Data) -> Posterior:
    return checked(*_first_sound(kernel, data, options), options.tol)


def _first_sound(kernel: Kernel, data: Data, options: Options) -> tuple[str, Solver]:
    """With "auto", a solver that declines or misses `tol` gives way to the next."""
    names = _by_time(kernel, data, options) if options.solver == "auto" else [options.solver]
    found: list[tuple[str, Solver]] = []
    for name in names:
        try:
            found.append((name, _attempt(name, kernel, data, options)))
        except (AccuracyError, TooLargeError):
            if name == names[-1] and not found:
                raise
            continue
        if found[-1][1].report["accuracy"] <= options.tol:
            break
    return min(found, key=lambda own: own[1].report["accuracy"])


def _by_time(kernel: Kernel, data: Data, options: Options) -> list[str]:
    if data.count() <= ALWAYS_EXACT:
        return ["exact"]
    times = {
        name: inf if solver().obstacle(kernel, data) else solver().seconds(kernel, data, options)
        for name, solver in SOLVERS.items()
    }
    first, *others = sorted(times, key=times.__getitem__)
    return [first, *(n for n in others if times[n] < _LONGEST_RETREAT + 10 * times[first] < inf)]


def _attempt(name: str, kernel: Kernel, data: Data, options: Options) -> Solver:
    if cause := (solver := SOLVERS[name]()).obstacle(kernel, data):
        others = (f'solver="{n}"' for n, s in SOLVERS.items() if not s().obstacle(kernel, data))
        raise AccuracyError(f'solver="{name}" does not apply: {cause}.\nUse {" or ".join(others)}.')
    return solver.solve(kernel, data, options)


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
