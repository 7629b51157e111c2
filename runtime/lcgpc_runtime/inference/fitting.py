"""Maximum likelihood: restarts on little data, then one climb on as much as is affordable."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from math import isinf
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.inference import starts
from lcgpc_runtime.inference.blocks import blocks
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.inference.optimiser import Search, Summit
from lcgpc_runtime.inference.scales import Scales
from lcgpc_runtime.inference.space import Space, Trial
from lcgpc_runtime.inference.specification import NOISE, Found, Request
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.dispatch import Options
from lcgpc_runtime.solvers.exact import require_memory

__all__ = ["Found", "Request", "fit"]

_RESTARTS = 3
_RESTART_BLOCKS = (3, 450)  # how many, and the values in each
_FINAL_BLOCKS = (8, 1000)
_WHOLE = 6000  # the most values whose own likelihood is maximised, unless the solver is "exact"
_STEPS = 200
_ROUGH, _FINE = 1e-6, 1e-11  # the gain in a step, for each value, at which a climb ends


def fit(prior: Prior, X: Array, Y: Array, request: Request, options: Options) -> Found:
    noise = np.array(1.0) if request.noise is None else request.noise
    data = Data(X, Y, noise, np.zeros(Y.shape[1]) if request.mean is None else request.mean)
    count = data.count()
    whole = options.solver == "exact" or count <= _WHOLE
    random = np.random.default_rng(options.seed)
    if whole and prior.latents:
        require_memory(count)
    kernel = prior.kernel(request.settings)
    prior.check_points(X, "X", kernel)
    prior.mean(X, "X", kernel)
    order = kernel.basis.count if prior.manifest.finite else 0
    small = blocks(data, *_RESTART_BLOCKS, random)
    space = Space(prior.manifest, request, Scales.of(kernel, small, request.mean is None))

    with threads.suited_to(order + small[0].count()), progress.task("Fit: restarts") as alive:
        search = _search(prior, space, small, alive)
        summit = _restarts(prior, space, search, random)
    evaluations, final = 0, [data] if whole else blocks(data, *_FINAL_BLOCKS, random)
    with threads.suited_to(order + final[0].count()), progress.task("Fit") as alive:
        if small[0] is not data:
            evaluations, search = search.likelihood.evaluations, _search(prior, space, final, alive)
            summit = _best(search, _noisier(summit.trial), first=True)[0]
        summit = search.climb(summit, _STEPS, _FINE, attempts=4)
        errors = search.standard_errors(summit)
    report = {
        "converged": summit.converged,
        "at_bounds": [space.labels[i] for i in summit.at_bounds],
        "evaluations": evaluations + search.likelihood.evaluations,
        "values": sum(block.count() for block in final),
        "blocks": len(final),
        "left_out": search.likelihood.left_out,
    }
    report["warnings"] = _warnings(report, summit, errors)
    settings, found_noise = space.settings(summit.trial)
    given = request.given.parameters
    return Found(
        settings,
        found_noise,
        summit.evaluation.mean if request.mean is None else None,
        {name: given[name] for name in request.estimate if name in given},
        errors,
        report,
    )


def _search(prior: Prior, space: Space, data: list[Data], alive: progress.Report) -> Search:
    request, shapes = space.request, starts.shapes(space)
    # Irrational steps reach parameters at which nothing special happens.
    moved = {
        name: (request.settings.parameters[name] or 1.0) * np.sqrt(1.3 + i / 7)
        for i, name in enumerate(request.estimate)
    }
    generic = [
        space.settings(
            next(
                starts.trials(
                    prior,
                    space,
                    shapes[-1 if prior.manifest.finite else len(shapes) // 2],
                    parameters,
                )
            )
        )[0]
        for parameters in (request.settings.parameters, request.settings.parameters | moved)
    ]
    sizes = np.sqrt(space.scales.power) if request.mean is None else None
    likelihood = Likelihood(prior, data, generic, sizes, {*prior.parameters} - {*request.estimate})
    if not likelihood.count:
        raise InputError(
            "the prior has no variance at the observed values, so there is nothing to fit.\n"
            "Observe other outputs or points, or choose another kernel. If the solutions decay, "
            "count the coordinates from near the data."
        )
    return Search(space, likelihood, alive)


def _restarts(prior: Prior, space: Space, search: Search, random: np.random.Generator) -> Summit:
    def candidates(parameters: dict[str, float]) -> Iterable[Trial]:
        for shape in starts.shapes(space):
            with suppress(InputError):  # A growing solution overflows at this length scale.
                yield from starts.trials(prior, space, shape, parameters)

    chosen = _best(search, candidates(space.request.settings.parameters))[:_RESTARTS]
    others: list[Summit] = []
    for parameters in starts.other_parameters(space, random):
        with suppress(InputError):  # B has a pole there; the user's own start has none.
            others += _best(search, candidates(parameters))[:1]
    chosen += sorted(others, key=lambda summit: -summit.evaluation.value)[:_RESTARTS]
    if prior.manifest.finite and prior.manifest.finite["kind"] != "waves":
        best = max(chosen, key=lambda summit: summit.evaluation.value)
        for name in space.request.estimate * 2:
            with suppress(InputError):
                best = _best(search, starts.scan(space, best.trial, name))[0]
        chosen += [best] * bool(space.request.estimate)
    return max(
        (search.climb(s, _STEPS // 5, _ROUGH) for s in chosen), key=lambda s: s.evaluation.value
    )


def _noisier(trial: Trial) -> Iterable[Trial]:
    """More data can be singular where fewer were not."""
    yield trial
    for step in range(1, 9):
        if NOISE in trial.values:
            yield replace(trial, values=trial.values | {NOISE: trial.values[NOISE] * 30.0**step})
        else:
            lengths = {n: v / 2 for n, v in trial.values.items() if n.endswith("lengthscale")}
            yield (trial := replace(trial, values=trial.values | lengths))


def _best(search: Search, trials: Iterable[Trial], first: bool = False) -> list[Summit]:
    """The trials at which the likelihood has a value, the highest first; or the first of them."""
    found = []
    for trial in trials:
        if evaluation := search.at(trial):
            found.append(Summit(trial, evaluation))
            if first:
                break
    if not found:
        raise search.failure or InputError(
            "the likelihood overflows at every starting value.\nChoose units nearer to 1."
        )
    return sorted(found, key=lambda summit: -summit.evaluation.value)


def _warnings(report: dict[str, Any], summit: Summit, errors: dict[str, float]) -> list[str]:
    found = []
    if report["at_bounds"]:
        found.append(
            f"the fit ended on a bound of {', '.join(report['at_bounds'])}: the data do not "
            "determine that, or are free of noise. Give the value if you know it."
        )
    if summit.blocked:
        found.append(
            "the fit ended near settings at which the covariance is singular, as it does for data "
            "without noise. Give a small noise_variance, or use a Matérn kernel."
        )
    if not summit.converged:
        found.append("the fit did not converge. Fix some settings, or give others in `start`.")
    if vague := [name for name, error in errors.items() if isinf(error)]:
        found.append(
            f"the data do not determine {', '.join(vague)}: the standard error is infinite."
        )
    return found
