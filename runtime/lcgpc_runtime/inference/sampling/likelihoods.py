"""The likelihood that is sampled: that of `fit`, or a quicker way to it for few data."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.errors import BuildError
from lcgpc_runtime.inference import starts
from lcgpc_runtime.inference.blocks import blocks
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.inference.sampling.unknowns import Evaluate, Slopes
from lcgpc_runtime.inference.space import ParameterSpace
from lcgpc_runtime.linalg import dense
from lcgpc_runtime.model import Model
from lcgpc_runtime.native.build import own_extension
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.solvers import choice

# A sampler takes thousands of gradients, so it can afford fewer values than `fit`.
_WHOLE, _BLOCKS = 1000, (12, 300)
_SOLVER_BLOCKS = (4, 4000)  # for a solver's own likelihood
_FUNCTIONS = ("constants", "gram", "gram_gradient", "mean", "mean_gradient", "chain")


@dataclass(frozen=True)
class Chosen:
    evaluate: Evaluate
    blocks: list[Data]
    threads: int = 1
    """How many chains may run at once."""


def choose(model: Model, space: ParameterSpace, data: Data, exact: bool, random: Random) -> Chosen:
    prior, manifest = model.prior, model.prior.manifest
    own = None if exact else choice.evaluator(model.kernel, data, model.options)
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
            return Chosen(_Few(model, replace(data, noise=given)), tables, model.kernel.threads())

    def evaluate(h: Array, noise: Array | None, mean: Array) -> Slopes:
        settings = model.settings.unpacked(manifest, h)
        found = likelihood.around(mean)(settings, noise, gradient=True)
        return found.value, found.by_setting, found.by_noise, found.by_mean

    return Chosen(evaluate, tables)


class _Few:
    """One dense block, through kernel.c. Several threads may call it at once."""

    def __init__(self, model: Model, data: Data) -> None:
        own, library = own_extension(__file__), model.prior.library
        observed, ffi = Observations.of(model.kernel, data), own.ffi
        values, self._settings = observed.values, len(model.settings.packed(model.prior.manifest))
        addresses = {name: library.address(f"lcgpc_{name}") for name in _FUNCTIONS}
        addresses |= {name: dense.address(name) for name in ("dpotrf", "dpotri", "dsymv")}
        kinds = dict(ffi.typeof("problem").fields)
        members: dict[str, Any] = {n: ffi.cast(kinds[n].type, at) for n, at in addresses.items()}
        members |= {"setting_count": self._settings, "constant_count": library.constants}
        members |= {"adjoint_count": library.adjoints, "outputs": values.outputs}
        members |= {"points": len(values.points), "count": len(values)}
        self._doubles = partial(ffi.from_buffer, "double[]")
        arrays = {
            "X": values.points,
            "y": data.Y[~np.isnan(data.Y)],
            "noise": observed.noise.variances,
        }
        self._kept = {name: self._doubles(np.array(array)) for name, array in arrays.items()}
        self._kept["values"] = ffi.from_buffer("int64_t[]", values.indices)
        self._call = partial(own.lib.lcgpc_likelihood, ffi.new("problem *", members | self._kept))

    def __call__(self, h: Array, noise: Array | None, mean: Array) -> Slopes:
        at = np.concatenate([h, 0 * mean if noise is None else noise, mean])
        out, middle = np.empty(len(at) + 1), self._settings + len(mean)
        if failed := self._call(self._doubles(at), self._doubles(out)):
            raise MemoryError if failed == 1 else FloatingPointError
        return out[-1], out[: self._settings], out[self._settings : middle], out[middle:-1]
