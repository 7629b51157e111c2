"""Maximum likelihood: restarts on little data, then one climb on as much as is affordable."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from math import prod

import numpy as np

from lcgpc_runtime.arrays import Random
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.inference import starts
from lcgpc_runtime.inference.blocks import blocks
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.inference.optimiser import Optimiser, Optimum
from lcgpc_runtime.inference.report import Clock, warnings_for
from lcgpc_runtime.inference.scales import Scales
from lcgpc_runtime.inference.space import Candidate, ParameterSpace
from lcgpc_runtime.inference.specification import NOISE, Specification
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers import choice
from lcgpc_runtime.solvers.exact import require_memory
from lcgpc_runtime.solvers.protocol import Evaluator, Options
from lcgpc_runtime.state import Estimates

_RESTARTS = 3
_RESTART_BLOCKS = (3, 450)  # how many, and the values in each
_FINAL_BLOCKS = (8, 1000)
# Where some parts of the data are much livelier than others, the estimates hang on the choice of
# blocks. From thrice the unevenness of chance on, many small blocks take their place.
_MANY_BLOCKS, _UNEVEN, _MANY = (64, 500), 0.15, 16_000
_WHOLE = 6000  # the most values whose own likelihood is maximised, unless the solver is "exact"
_STEPS = 200
_STAGED = 2000  # values from which blocks come before the whole
_SOLVER_BLOCKS = (8, 2**16)  # for a solver's own likelihood
_SCORINGS = 25  # steps
_ENOUGH = 0.02  # the gain at which scoring ends
_ENOUGH_IF_UNEVEN = 10  # less than another choice of blocks would change
_ROUGH, _FINE = 1e-6, 1e-11  # the gain in a step, for each value, at which a climb ends


def fit(prior: Prior, data: Data, spec: Specification, options: Options) -> Estimates:
    count = data.count()
    random, kernel = np.random.default_rng(options.seed), prior.kernel(spec.settings)
    if options.solver == "exact" and prior.latents:
        require_memory(count)
    prior.check_observed(data.X, "X", kernel)
    order = kernel.basis.count if prior.manifest.finite else 0
    final = blocks(data, *_RESTART_BLOCKS, random)
    space = ParameterSpace(prior.manifest, spec, Scales.of(kernel, final, spec.mean is None))
    # Little data get the slow climb, which ends nearer the top. A finite part has no information.
    scoring = final[0] is not data and not prior.manifest.finite and bool(space.labels)
    with progress.task("Fit") as shown:
        clock = Clock(shown)
        with _threads(order, final):
            optimiser = _optimiser(prior, space, final, clock.stage(0.3, 40))
            optimum = _restarts(prior, space, optimiser, random, scoring)
        own = None if optimiser.likelihood.left_out else choice.evaluator(kernel, data, options)
        stages = [] if final[0] is data else _stages(data, options, random, bool(own))
        stages = stages if scoring else stages[-1:]
        for number, final in enumerate(stages, 1):
            tick = clock.stage(0.7 / len(stages), 5 if scoring and not own else 20)
            with _threads(order, final, bool(own)):
                optimiser = _optimiser(prior, space, final, tick, own)
                gain = _ENOUGH * (1 if number == len(stages) else 25)
                if scoring and not own and len(final) > 1 and _is_uneven(optimiser, optimum, count):
                    final, gain = blocks(data, *_MANY_BLOCKS, random), _ENOUGH_IF_UNEVEN
                    optimiser = _optimiser(prior, space, final, tick)
                optimum = _climb(optimiser, optimum.candidate, scoring and not own, gain)
        with _threads(order, final, bool(own)):
            if not optimum.converged or not stages:
                optimum = optimiser.maximise(optimum, _STEPS, _FINE, attempts=4)
            errors = optimiser.standard_errors(optimum)
    report = {
        "converged": optimum.converged,
        "at_bounds": [space.labels[i] for i in optimum.at_bounds],
        "evaluations": clock.evaluations,
        "values": sum(block.count() for block in final),
        "blocks": len(final),
        "left_out": optimiser.likelihood.left_out,
    }
    report["warnings"] = warnings_for(report, optimum.blocked, errors)
    settings, found_noise = space.settings(optimum.candidate)
    return spec.estimates(settings, found_noise, optimum.evaluation.mean, errors, report)


def _stages(data: Data, options: Options, random: Random, cheap: bool) -> list[list[Data]]:
    """The blocks for each climb after the restarts."""
    if cheap:
        whole = data.count() <= prod(_SOLVER_BLOCKS)
        return [[data] if whole else blocks(data, *_SOLVER_BLOCKS, random)]
    whole = options.solver == "exact" or data.count() <= _WHOLE
    staged = not whole or data.count() > _STAGED
    return ([blocks(data, *_FINAL_BLOCKS, random)] if staged else []) + [[data]] * whole


def _is_uneven(optimiser: Optimiser, start: Optimum, count: int) -> bool:
    found = optimiser.at(start.candidate) if count > _MANY else None
    return bool(found and found.unevenness > _UNEVEN)


def _threads(order: int, data: list[Data], cheap: bool = False) -> AbstractContextManager[object]:
    """Several blocks get a thread each."""
    several = len(data) > 1 or cheap
    return threads.one_blas() if several else threads.suited_to(order + data[0].count())


def _climb(optimiser: Optimiser, start: Candidate, scoring: bool, gain: float) -> Optimum:
    """As far as scoring gets. Where that cannot begin, the first start that has a likelihood."""
    scored = optimiser.score(start, _SCORINGS, gain) if scoring else None
    return scored or _best(optimiser, _noisier(start), first=True)[0]


def _optimiser(
    prior: Prior,
    space: ParameterSpace,
    data: list[Data],
    tick: Callable[[], None],
    evaluator: Evaluator | None = None,
) -> Optimiser:
    spec, shapes = space.spec, starts.shapes(space)
    # Irrational steps reach parameters at which nothing special happens.
    moved = {
        name: (spec.settings.parameters[name] or 1.0) * np.sqrt(1.3 + i / 7)
        for i, name in enumerate(spec.estimate)
    }
    start = spec.settings.parameters
    shape = shapes[-1 if prior.manifest.finite else len(shapes) // 2]
    firsts = (next(starts.candidates(prior, space, shape, own)) for own in (start, start | moved))
    generic = [space.settings(candidate)[0] for candidate in firsts]
    sizes = np.sqrt(space.scales.power) if spec.mean is None else None
    fixed = {*prior.parameters} - {*spec.estimate}
    likelihood = Likelihood(prior, data, generic, sizes, fixed, evaluator)
    if not likelihood.count:
        raise InputError(
            "the prior has no variance at the observed values, so there is nothing to fit.\n"
            "Observe other outputs or points, or choose another kernel. If the solutions decay, "
            "count the coordinates from near the data."
        )
    return Optimiser(space, likelihood, tick)


def _restarts(
    prior: Prior, space: ParameterSpace, optimiser: Optimiser, random: Random, scoring: bool
) -> Optimum:
    def candidates(parameters: dict[str, float]) -> Iterable[Candidate]:
        for shape in starts.shapes(space):
            with suppress(InputError):  # A growing solution overflows at this length scale.
                yield from starts.candidates(prior, space, shape, parameters)

    chosen = _best(optimiser, candidates(space.spec.settings.parameters))[:_RESTARTS]
    others: list[Optimum] = []
    for parameters in starts.other_parameters(space.spec, random):
        with suppress(InputError):  # B has a pole there; the user's own start has none.
            others += _best(optimiser, candidates(parameters))[:1]
    chosen += sorted(others, key=lambda optimum: -optimum.evaluation.value)[:_RESTARTS]
    if prior.manifest.finite and not prior.kernel(space.spec.settings).basis.truncated:
        best = max(chosen, key=lambda optimum: optimum.evaluation.value)
        for name in space.spec.estimate * 2:
            with suppress(InputError):
                best = _best(optimiser, starts.scan(space, best.candidate, name))[0]
        chosen += [best] * bool(space.spec.estimate)
    tops = (
        (optimiser.score(start.candidate, _SCORINGS, 25 * _ENOUGH) if scoring else None)
        or optimiser.maximise(start, _STEPS // 5, _ROUGH)
        for start in chosen
    )
    return max(tops, key=lambda top: top.evaluation.value)


def _noisier(candidate: Candidate) -> Iterable[Candidate]:
    """More data can be singular where fewer were not."""
    yield candidate
    for step in range(1, 9):
        if NOISE in candidate.values:
            noise = candidate.values[NOISE] * 30.0**step
            yield replace(candidate, values=candidate.values | {NOISE: noise})
        else:
            lengths = {n: v / 2 for n, v in candidate.values.items() if n.endswith("lengthscale")}
            yield (candidate := replace(candidate, values=candidate.values | lengths))


def _best(
    optimiser: Optimiser, candidates: Iterable[Candidate], first: bool = False
) -> list[Optimum]:
    """Those at which the likelihood has a value, the highest first; or the first of them."""
    found = []
    for candidate in candidates:
        if evaluation := optimiser.at(candidate):
            found.append(Optimum(candidate, evaluation))
            if first:
                break
    if not found:
        raise optimiser.failure or InputError(
            "the likelihood overflows at every starting value.\nChoose units nearer to 1."
        )
    return sorted(found, key=lambda optimum: -optimum.evaluation.value)
