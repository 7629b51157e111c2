"""Maximum likelihood: restarts on little data, then one climb on as much as is affordable."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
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
from lcgpc_runtime.inference.profiles import Profiler
from lcgpc_runtime.inference.report import Clock, warnings_for
from lcgpc_runtime.inference.restarts import Restarts
from lcgpc_runtime.inference.scales import Scales
from lcgpc_runtime.inference.space import Candidate, ParameterSpace
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers import choice
from lcgpc_runtime.solvers.exact import require_memory
from lcgpc_runtime.solvers.protocol import Evaluator, Options
from lcgpc_runtime.state import Estimates

_RESTART_BLOCKS = (3, 450)  # how many, and the values in each
_FINAL_BLOCKS = (8, 1000)
# Where some parts of the data are much livelier than others, the estimates hang on the choice of
# blocks. Many small blocks then take the place of the final ones.
_MANY_BLOCKS = (64, 500)
_UNEVEN = 0.15  # the unevenness from which they do: three times that of chance
_MANY = 16_000  # values up to which the unevenness is not tested
_WHOLE = 6000  # the most values whose own likelihood is maximised, unless the solver is "exact"
_STEPS = 200
_STAGED = 2000  # values from which blocks come before the whole
_SOLVER_BLOCKS = (8, 2**16)  # for a solver's own likelihood
_SCORINGS = 25  # steps
_ENOUGH = 0.02  # the gain in log likelihood at which scoring ends
_EXACT = 1e-6  # in place of _ENOUGH, on little data
_ENOUGH_IF_UNEVEN = 10  # less than another choice of blocks would change
_FINE = 1e-11  # the gain in a step, for each value, at which L-BFGS-B ends


def fit(prior: Prior, data: Data, spec: Specification, options: Options) -> Estimates:
    random, kernel = np.random.default_rng(options.seed), prior.kernel(spec.settings)
    if options.solver == "exact" and prior.manifest.is_dense:
        require_memory(data.count())
    prior.check_observed(data.X, "X", kernel)
    count, order = data.count(), kernel.basis.count if prior.manifest.finite else 0
    final = blocks(data, *_RESTART_BLOCKS, random)
    space = ParameterSpace(prior.manifest, spec, Scales.of(kernel, final, spec.mean is None))
    scoring = not prior.manifest.finite and bool(space.labels)  # A finite part has no information.
    little, start = final[0] is data, starts.given(space)
    with progress.task("Fit") as shown:
        clock, generic = Clock(shown), starts.generic(prior, space)

        def optimiser_on(
            tables: list[Data], tick: Callable[[], None], evaluator: Evaluator | None = None
        ) -> Optimiser:
            return Optimiser(space, _likelihood(prior, space, tables, generic, evaluator), tick)

        with _threads(order, final):
            optimiser = optimiser_on(final, clock.stage(1.0 if little else 0.3, 40))
            warm, left_out = start is not None, optimiser.likelihood.left_out
            if start is None:
                profiler = Profiler(prior, space, final, generic if left_out else [])
                start = Restarts(optimiser, profiler, data).best(random).candidate
            if little:
                optimum = _climb(optimiser, start, scoring, _EXACT)
        own = None if left_out else choice.evaluator(kernel, data, options)
        stages = [] if little else _stages(data, options, random, bool(own), spec.rough)
        stages = stages if scoring and not warm else stages[-1:]
        for number, final in enumerate(stages, 1):
            tick = clock.stage(0.7 / len(stages), 5 if scoring and not own else 20)
            with _threads(order, final, bool(own)):
                optimiser = optimiser_on(final, tick, own)
                gain = _ENOUGH * (1 if number == len(stages) else 25)
                if scoring and not own and len(final) > 1 and _is_uneven(optimiser, start, count):
                    final, gain = blocks(data, *_MANY_BLOCKS, random), _ENOUGH_IF_UNEVEN
                    optimiser = optimiser_on(final, tick)
                optimum = _climb(optimiser, start, scoring and not own, gain)
                start = optimum.candidate
        with _threads(order, final, bool(own)):
            if not optimum.converged:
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
    settings = space.settings(optimum.candidate)[0]
    found_noise = optimum.candidate.values.get(NOISE)
    return spec.estimates(settings, found_noise, optimum.evaluation.mean, errors, report)


def is_rough(data: Data) -> bool:
    """Whether `Specification.rough` changes the fit."""
    return _STAGED < data.count() <= _WHOLE


def _stages(
    data: Data, options: Options, random: Random, cheap: bool, rough: bool
) -> list[list[Data]]:
    """The blocks for each climb after the restarts."""
    if cheap:
        whole = data.count() <= prod(_SOLVER_BLOCKS)
        return [[data] if whole else blocks(data, *_SOLVER_BLOCKS, random)]
    whole = options.solver == "exact" or data.count() <= (_STAGED if rough else _WHOLE)
    staged = not whole or data.count() > _STAGED
    return ([blocks(data, *_FINAL_BLOCKS, random)] if staged else []) + [[data]] * whole


def _is_uneven(optimiser: Optimiser, start: Candidate, count: int) -> bool:
    found = optimiser.at(start) if count > _MANY else None
    return bool(found and found.unevenness > _UNEVEN)


def _threads(order: int, data: list[Data], cheap: bool = False) -> AbstractContextManager[object]:
    """Several blocks get a thread each."""
    several = len(data) > 1 or cheap
    return threads.one_blas() if several else threads.suited_to(order + data[0].count())


def _climb(optimiser: Optimiser, start: Candidate, scoring: bool, gain: float) -> Optimum:
    """As far as scoring gets. Where that cannot begin, the first start that has a likelihood."""
    scored = optimiser.score(start, _SCORINGS, gain) if scoring else None
    return scored or optimiser.ranked(_noisier(start), first=True)[0]


def _likelihood(
    prior: Prior,
    space: ParameterSpace,
    data: list[Data],
    generic: list[Hyper],
    evaluator: Evaluator | None,
) -> Likelihood:
    spec = space.spec
    sizes = np.sqrt(space.scales.power) if spec.mean is None else None
    fixed = {*prior.parameters} - {*spec.estimate}
    likelihood = Likelihood(prior, data, generic, sizes, fixed, evaluator)
    if not likelihood.count:
        raise InputError(
            "the prior has no variance at the observed values, so there is nothing to fit.\n"
            "Observe other outputs or points, or choose another kernel. If the solutions decay, "
            "count the coordinates from near the data."
        )
    return likelihood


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
