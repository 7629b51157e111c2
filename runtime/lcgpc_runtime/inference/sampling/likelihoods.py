"""The likelihood that is sampled: that of `fit`, or a quicker way to it for few data."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.errors import BuildError
from lcgpc_runtime.inference import starts
from lcgpc_runtime.inference.blocks import blocks
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.inference.sampling.compiled import Compiled
from lcgpc_runtime.inference.sampling.unknowns import Evaluate, Slopes
from lcgpc_runtime.inference.space import ParameterSpace
from lcgpc_runtime.model import Model
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.solvers import choice

# A sampler takes thousands of gradients, so it can afford fewer values than `fit`.
_WHOLE, _BLOCKS = 1000, (12, 300)
_FEW, _SOLVER_BLOCKS = 400, (4, 4000)  # for a solver's own likelihood


@dataclass(frozen=True)
class Chosen:
    evaluate: Evaluate
    blocks: list[Data]
    threads: int = 1
    """How many chains may run at once."""


def choose(model: Model, space: ParameterSpace, data: Data, exact: bool, random: Random) -> Chosen:
    prior, manifest = model.prior, model.prior.manifest
    own = (
        None
        if exact
        else choice.evaluator(model.kernel, data, replace(model.options, solver="auto"), _FEW)
    )
    # Without latents the cost is linear in the number of values.
    count, size = _SOLVER_BLOCKS if own or not manifest.is_dense else _BLOCKS
    whole = exact or data.count() <= (_WHOLE if size < _WHOLE else count * size)
    tables = [data] if whole else blocks(data, count, size, random)
    fixed = {*prior.parameters} - {*space.spec.estimate}
    likelihood = Likelihood(prior, tables, starts.generic(prior, space), None, fixed, own)
    plain = not (manifest.finite or manifest.correlated or manifest.carried or likelihood.left_out)
    if plain and not own and data.count() <= _WHOLE:
        given = data.noise if space.spec.noise is not None else NoiseModel(np.array(0.0))
        with suppress(BuildError):  # Without a compiler, the way below gives the same.
            return Chosen(
                Compiled(model, replace(data, noise=given)), tables, model.kernel.threads()
            )

    def evaluate(h: Array, noise: Array | None, mean: Array) -> Slopes:
        settings = model.settings.unpacked(manifest, h)
        found = likelihood.around(mean)(settings, noise, gradient=True)
        return found.value, found.by_setting, found.by_noise, found.by_mean

    return Chosen(evaluate, tables)
