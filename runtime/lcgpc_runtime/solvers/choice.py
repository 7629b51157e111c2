"""Which solver conditions on the data, and whether its result is good enough."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from numbers import Real
from typing import Any

from lcgpc_runtime import arrays
from lcgpc_runtime.errors import AccuracyError, BuildError, InputError, TooLargeError, warn
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.protocol import DEFAULT_TOL, Evaluator, Options, Posterior, Solver
from lcgpc_runtime.solvers.registry import SOLVERS

ALWAYS_EXACT = 12_000  # values: a few seconds, for results that need no estimate
_SMALL = 3000  # values for which no other solver is worth importing
_EXACT_TO_NOISE = 6000  # in place of ALWAYS_EXACT, where estimates will do
_FIT = 2.0  # seconds for the estimates of a fit
_MINUTES = 120  # seconds from which a solve is announced
_LONGEST_RETREAT = 300  # seconds that a second solver may take after the first missed tol
_USELESS = 0.01  # an error from which a result is refused


def read_options(solver: Any, tol: Any, random_state: Any, client: Any = None) -> Options:
    if not isinstance(solver, str) or solver not in ("auto", *SOLVERS):
        choices = ", ".join(map(repr, ("auto", *SOLVERS)))
        raise InputError(f"solver={solver!r} is not available.\nUse one of {choices}.")
    to_noise = isinstance(tol, str) and tol == "noise"
    if not (to_noise or (isinstance(tol, Real) and 0 < float(tol) < 1)):
        raise InputError(f'tol is {tol!r}.\nGive "noise" or a number between 0 and 1, as 1e-6.')
    seed = int(arrays.generator(random_state).integers(2**31))
    return Options(solver, DEFAULT_TOL if to_noise else float(tol), seed, client, to_noise)


def after_fit(kernel: Kernel, data: Any, options: Options) -> Options:
    """The settings are estimates, so the defaults give way to tol="noise" if they would double the
    time of the fit."""
    defaults = options.solver == "auto" and options.asked == DEFAULT_TOL
    few = isinstance(data, Data) and data.count() <= _EXACT_TO_NOISE
    if not defaults or kernel.manifest.finite or few:
        return options
    relaxed = replace(options, to_noise=True)
    strict, enough = (min(_times(kernel, data, _local(o)).values()) for o in (options, relaxed))
    return relaxed if _FIT + strict > 2 * (_FIT + enough) else options


def evaluator(
    kernel: Kernel, data: Data, options: Options, least: int = _SMALL // 2
) -> Evaluator | None:
    """That of a solver which applies and has one, for more than `least` values."""
    if not kernel.manifest.finite and data.count() > least:
        for name in SOLVERS if options.solver == "auto" else [options.solver]:
            solver = SOLVERS[name]()
            with suppress(*[BuildError] * (options.solver == "auto")):
                if not solver.obstacle(kernel, data) and (found := solver.evaluator(kernel)):
                    return found
    return None


def solve(kernel: Kernel, data: Data, options: Options) -> tuple[str, Posterior]:
    """Where B is zero there is one way: exact, and linear in the number of values."""
    if not kernel.manifest.finite:
        name, posterior = _first_sound(kernel, data, _local(options))
        return name, checked(name, posterior, options)
    from lcgpc_runtime.solvers.finite import MOST_SOLVES, FinitePosterior

    options = replace(options, to_noise=False)  # The weights need more digits than the mean.
    if not kernel.manifest.is_dense:
        return "exact", FinitePosterior(kernel, data, None, options)
    if kernel.basis.count > MOST_SOLVES:
        if options.solver not in ("auto", "exact"):
            raise AccuracyError(
                f'solver="{options.solver}" takes a solve for each of {kernel.basis.count} basis '
                f'functions, and allows {MOST_SOLVES}.\nUse solver="exact".'
            )
        options = replace(options, solver="exact")
    name, base = _first_sound(kernel, data, _local(options))
    return name, checked(name, FinitePosterior(kernel, data, base, options), options)


def solve_partitions(kernel: Kernel, data: Any, options: Options) -> tuple[str, Posterior] | None:
    """None if the rows must be gathered from the cluster."""
    for name in SOLVERS if options.solver == "auto" else [options.solver]:
        if SOLVERS[name]().streams and not kernel.manifest.finite:
            with suppress(*[AccuracyError, TooLargeError] * (options.solver == "auto")):
                return name, checked(name, _attempt(name, kernel, data, options), options)
    return None


def checked(name: str, posterior: Posterior, options: Options) -> Posterior:
    report = posterior.report
    if not (shortfall := options.shortfall(report)) <= 1:
        error = f"{report['accuracy']:.1g} of its size"
        if options.to_noise:
            error = f"{report['accuracy_in_std']:.1g} standard deviations"
        message = (
            f'solver="{name}" did not meet tol={options.asked!r}: the error of the mean may be '
            f'{error}.\nRaise noise_variance or tol, or use solver="exact" on fewer points.'
        )
        if not (shortfall <= 10 or (report["accuracy"] <= _USELESS and not options.to_noise)):
            raise AccuracyError(message)
        warn(message)
    return posterior


def _local(options: Options) -> Options:
    """With a second solve for points that the first does not serve."""
    everywhere = replace(options, solver="auto", client=None)
    return replace(options, fallback=partial(_everywhere, everywhere))


def _everywhere(options: Options, kernel: Kernel, data: Data) -> Posterior:
    return checked(*_first_sound(kernel, data, options), options)


def _first_sound(kernel: Kernel, data: Data, options: Options) -> tuple[str, Solver]:
    """With "auto", a solver that declines or misses `tol` gives way to the next."""
    names = [options.solver.replace("auto", "exact")]
    if data.count() > (min(_SMALL, ALWAYS_EXACT) if options.solver == "auto" else ALWAYS_EXACT):
        times = _times(kernel, data, options)
        first, *others = sorted(times, key=times.__getitem__)
        longest = _LONGEST_RETREAT + 10 * times[first]
        names = [first, *(name for name in others if times[name] < longest < inf)]
        _announce(kernel, data, options, times[first])
    found: list[tuple[str, Solver]] = []
    for name in names:
        try:
            found.append((name, _attempt(name, kernel, data, options)))
        except (AccuracyError, BuildError, TooLargeError):
            if name == names[-1] and not found:
                raise
            continue
        if options.shortfall(found[-1][1].report) <= 1:
            break
    return min(found, key=lambda own: options.shortfall(own[1].report))


def _times(kernel: Kernel, data: Data, options: Options) -> dict[str, float]:
    """The predicted seconds of each solver that may be used."""
    names = SOLVERS if options.solver == "auto" else [options.solver]
    solvers = {name: SOLVERS[name]() for name in names}
    if not isinstance(data, Data):  # on a cluster
        solvers = {name: solver for name, solver in solvers.items() if solver.streams}
    few = min(ALWAYS_EXACT, _EXACT_TO_NOISE) if options.to_noise else ALWAYS_EXACT
    if options.solver == "auto" and isinstance(data, Data) and data.count() <= few:
        solvers = {name: solver for name, solver in solvers.items() if solver.exact}
    return {
        name: inf if solver.obstacle(kernel, data) else solver.seconds(kernel, data, options)
        for name, solver in solvers.items()
    }


def _announce(kernel: Kernel, data: Data, options: Options, seconds: float) -> None:
    if _MINUTES < seconds < inf and not options.to_noise:
        quick = min(_times(kernel, data, replace(options, solver="auto", to_noise=True)).values())
        if quick < seconds:
            warn(
                f"meeting tol={options.tol:g} may take {seconds / 60:.0f} minutes. With "
                f'tol="noise" it may take {max(quick, 1):.0f} s, and the error of the mean stays '
                "under a twentieth of its standard deviation."
            )


def _attempt(name: str, kernel: Kernel, data: Data, options: Options) -> Solver:
    if cause := (solver := SOLVERS[name]()).obstacle(kernel, data):
        others = (f'solver="{n}"' for n, s in SOLVERS.items() if not s().obstacle(kernel, data))
        raise AccuracyError(f'solver="{name}" does not apply: {cause}.\nUse {" or ".join(others)}.')
    return solver.solve(kernel, data, options)
