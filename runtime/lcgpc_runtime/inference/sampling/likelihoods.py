"""The likelihood that is sampled: that of `fit`, or a quicker way to it for few data."""

from dataclasses import dataclass
from math import log, pi

import numpy as np
from scipy.linalg import blas, lapack

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.inference import starts
from lcgpc_runtime.inference.blocks import blocks
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.inference.sampling.unknowns import Evaluate, Slopes
from lcgpc_runtime.inference.space import ParameterSpace
from lcgpc_runtime.model import Model
from lcgpc_runtime.native.repeated import RepeatedGram
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.solvers import choice

# A sampler takes thousands of gradients, so it can afford fewer values than `fit`.
_WHOLE, _BLOCKS = 1000, (12, 300)
_SOLVER_BLOCKS = (4, 4000)  # for a solver's own likelihood
_FEW = 300
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Chosen:
    evaluate: Evaluate
    blocks: list[Data]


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
    if plain and data.count() <= _FEW:
        return Chosen(_Few(model, data), tables)

    def evaluate(h: Array, noise: Array | None, mean: Array) -> Slopes:
        settings = model.settings.unpacked(manifest, h)
        found = likelihood.around(mean)(settings, noise, gradient=True)
        return found.value, found.by_setting, found.by_noise, found.by_mean

    return Chosen(evaluate, tables)


class _Few:
    """One dense block, with no copy and no check that could be made beforehand."""

    def __init__(self, model: Model, data: Data) -> None:
        observed = Observations.of(model.kernel, data)
        values, kernel = observed.values, model.kernel
        self._y, self._noise = data.Y[~np.isnan(data.Y)], observed.noise.variances
        self._output, self._indices = values.output, values.indices
        self._owner = np.eye(kernel.outputs)[values.output]
        settings = len(model.settings.packed(model.prior.manifest))
        self._gram = RepeatedGram(model.prior.library, values, settings)
        self._diagonal = np.einsum("ii->i", self._gram.matrix)
        self._table = self._gram.table.reshape(-1)

    def __call__(self, h: Array, noise: Array | None, mean: Array) -> Slopes:
        K, diagonal, output = self._gram.matrix, self._diagonal, self._output
        self._gram.fill(h)
        diagonal += self._noise if noise is None else noise[output]
        rounding = diagonal * (len(K) * _EPSILON)
        failed = lapack.dpotrf(K, lower=1, clean=1, overwrite_a=1)[1]
        if failed or not (diagonal * diagonal > rounding).all():
            raise FloatingPointError
        residuals = self._y - self._table[self._indices] - mean[output]
        alpha = lapack.dpotrs(K, residuals, lower=1)[0]
        value = -(residuals @ alpha + len(K) * log(2 * pi)) / 2 - np.log(diagonal).sum()
        # The slope along K is (alpha alpha^T - K^-1) / 2. Its negative is formed here.
        lapack.dpotri(K, lower=1, overwrite_c=1)
        blas.dsyr(-1.0, alpha, lower=1, a=K, overwrite_a=1)
        diagonal /= 2
        self._table[:] = 0
        self._table[self._indices] = -alpha
        return value, -self._gram.gradient(), -(diagonal @ self._owner), alpha @ self._owner
