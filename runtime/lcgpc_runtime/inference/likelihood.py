"""The log likelihood of blocks of data, with its gradient. The blocks share the constant mean and
the weights of a finite part, and are otherwise taken as independent."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from math import log, pi

import numpy as np
from scipy.linalg import lstsq

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import threads
from lcgpc_runtime.inference.block import Block
from lcgpc_runtime.inference.degenerate import Degenerate
from lcgpc_runtime.linalg import triangles
from lcgpc_runtime.native.manifest import FINITE
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.mean import allowed_constants
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.protocol import Evaluation, Evaluator

_STEP = 3e-6  # relative, of the central differences of a finite part's basis functions


class Likelihood:
    def __init__(
        self,
        prior: Prior,
        blocks: Sequence[Data],
        generic: Sequence[Hyper],
        sizes: Array | None,
        fixed: Collection[str] = (),
        evaluator: Evaluator | None = None,
    ) -> None:
        """`generic` settings reveal the directions without variance. `sizes` holds a typical
        value of each output if the constant mean is to be estimated. The slopes along `fixed`
        parameters are not needed. A solver's `evaluator` takes the place of dense blocks."""
        self._prior, self._blocks, self._sizes, self._fixed = prior, blocks, sizes, fixed
        kernels = [prior.kernel(settings) for settings in generic]
        self._evaluator = evaluator
        self._degenerate = [] if evaluator else [Degenerate.of(kernels, block) for block in blocks]
        self.left_out = sum(directions.count for directions in self._degenerate)
        self.count = sum(block.count() for block in blocks) - self.left_out

    def around(self, mean: Array) -> "Likelihood":
        """The same with another constant mean."""
        other = copy(self)
        other._blocks = [replace(block, mean=mean) for block in self._blocks]
        return other

    def __call__(
        self,
        settings: Hyper,
        noise: Array | None,
        gradient: bool,
        moves: Sequence[tuple[Hyper, Array | None]] = (),
    ) -> Evaluation:
        """`noise=None` keeps that of the data. Dense blocks also give the information along
        `moves`, which are settings and noise close to these."""
        kernel, manifest = self._prior.kernel(settings), self._prior.manifest
        parameters, constants = list(settings.parameters.values()), np.zeros((kernel.outputs, 0))
        if self._sizes is not None:
            constants = allowed_constants(manifest, parameters, self._sizes)
        tables = [b if noise is None else replace(b, noise=NoiseModel(noise)) for b in self._blocks]
        near = [
            (
                self._prior.kernel(own),
                np.asarray(0.0 if noise is None or other is None else other - noise),
            )
            for own, other in moves
        ]
        evaluate = self._evaluator or partial(self._dense, near)
        found, W = evaluate(kernel, tables, constants, gradient)
        conditions, by_constant = manifest.constant_conditions(parameters), W.sum(axis=0)
        if gradient and manifest.carried:
            by_constant = self._through_carried(kernel, found, W)
        if gradient and found.mean.any() and len(conditions):
            # The best mean must keep solving the equations as their parameters move.
            multipliers = lstsq(conditions.T, by_constant)[0]
            for along in range(len(parameters)):
                slope = manifest.constant_conditions(parameters, along)
                found.by_setting[along - len(parameters)] -= multipliers @ slope @ found.mean
        return replace(found, by_mean=by_constant) if gradient else found

    def _dense(
        self,
        moves: Sequence[tuple[Kernel, Array]],
        kernel: Kernel,
        tables: Sequence[Data],
        constants: Array,
        gradient: bool,
    ) -> tuple[Evaluation, Array]:
        each, manifest = partial(threads.mapped, count=kernel.threads()), kernel.manifest
        pairs = [*zip(tables, self._degenerate, strict=True)]
        blocks = each(lambda pair: Block(kernel, pair[0], pair[1], constants), pairs)
        J = kernel.basis.count if manifest.finite else 0
        triangle = triangles.prior_triangle(J, len(blocks[0].whitened))
        for block in blocks:
            triangle = triangles.updated(triangle, block.whitened.copy())
        if not np.isfinite(triangle).all():
            raise FloatingPointError
        triangles.require_digits(triangle, J, margin=30)  # All the data may need more than a block.
        shares = np.zeros(0)
        if constants.size:  # What the data do not determine stays 0.
            shares = lstsq(triangle[J:, J:-1], triangle[J:, -1], cond=1e-11)[0]
        mean = (constants * shares).sum(axis=1)
        reduced = (triangle[:, J:] * [*-shares, 1]).sum(axis=1)
        total = sum(b.log_determinant for b in blocks) + triangles.log_determinant(triangle, J)
        value = -float(np.square(reduced[J:]).sum() + total + self.count * log(2 * pi)) / 2
        squares = [] if J else [np.square([*-shares, 1] @ b.whitened).mean() for b in blocks]
        unevenness = float(np.log(np.add(squares or [1], 1e-300)).std())
        if not gradient:
            return Evaluation(value, mean, unevenness=unevenness), np.zeros(0)
        w = triangles.divided(triangle, reduced[:J, None], False)[:, 0] if J else np.zeros(0)

        def slopes(block: Block) -> tuple[Array, Array]:
            block.solve(np.concatenate([-w, -shares, [1]]))
            return block.information(moves) if moves else np.zeros(0), block.gradient(triangle, J)

        information, by_setting = (np.sum(p, 0) for p in zip(*each(slopes, blocks), strict=True))
        if J:
            by_setting += self._through_basis(kernel.settings, blocks)
        by_noise = np.sum([block.by_noise for block in blocks], axis=0)
        found = Evaluation(
            value, mean, by_setting, by_noise, information if moves else None, unevenness
        )
        return found, np.vstack([block.weights for block in blocks])

    def _through_carried(self, kernel: Kernel, found: Evaluation, W: Array) -> Array:
        """Adds the slopes of what the constant mean gives to outputs with covariates, and returns
        the slope along that mean."""
        X = np.vstack([block.X[block.observed_rows()] for block in self._blocks])
        h, mean = kernel.settings.packed(kernel.manifest), found.mean + self._blocks[0].mean
        for i, name in enumerate(kernel.settings.parameters, -len(kernel.settings.parameters)):
            if name not in self._fixed:
                step = np.eye(len(h))[i] * _STEP * (abs(h[i]) or 1)
                above, below = (kernel.moved(h + own).constant(X, mean) for own in (step, -step))
                found.by_setting[i] += np.sum(W * (above - below)) / (2 * step[i])
        return np.asarray(np.einsum("na,nab->b", W, kernel.constant(X, np.eye(kernel.outputs))))

    def _through_basis(self, settings: Hyper, blocks: Sequence[Block]) -> Array:
        manifest, h = self._prior.manifest, settings.packed(self._prior.manifest)
        owners = [s.key * (s.factor == FINITE) for s in manifest.slots for _ in range(s.size)]
        owners += ["" if name in self._fixed else "parameter" for name in settings.parameters]

        def total(packed: Array) -> float:
            basis = self._prior.kernel(settings.unpacked(manifest, packed)).basis
            pairs = ((basis.features(b.data.values), b.by_feature) for b in blocks)
            return sum(float(np.einsum("nj,jn->", *pair)) for pair in pairs)

        slopes = np.zeros(len(h))
        for i, owner in enumerate(owners):
            if owner == "variance":
                slopes[i] = sum(block.by_size for block in blocks) / (2 * h[i]) if h[i] else 0
            elif owner:
                step = np.eye(len(h))[i] * _STEP * (abs(h[i]) or 1)
                slopes[i] = (total(h + step) - total(h - step)) / (2 * step[i])
        return slopes
