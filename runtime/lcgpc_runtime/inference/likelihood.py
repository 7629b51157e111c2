"""The log likelihood of blocks of data, with its gradient. The blocks share the constant mean and
the weights of a finite part, and are otherwise taken as independent."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from math import log, pi

import numpy as np
from scipy.linalg import blas, lstsq

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.degenerate import Degenerate
from lcgpc_runtime.linalg import cholesky, triangles
from lcgpc_runtime.native.manifest import FINITE
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.mean import allowed_constants
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.exact import factor, noise_factor

_STEP = 3e-6  # relative, of the central differences of a finite part's basis functions


@dataclass(frozen=True)
class Evaluation:
    value: float
    mean: Array
    """The constant that generalised least squares adds to that of the data."""
    by_setting: Array
    """The gradient with respect to `Hyper.packed`, if it was asked for."""
    by_noise: Array
    """With respect to the noise variance of each output."""


class Likelihood:
    def __init__(
        self,
        prior: Prior,
        blocks: Sequence[Data],
        generic: Sequence[Hyper],
        sizes: Array | None,
        fixed: Collection[str] = (),
    ) -> None:
        """`generic` settings reveal the directions without variance. `sizes` holds a typical
        value of each output if the constant mean is to be estimated. The slopes along `fixed`
        parameters are not needed."""
        self._prior, self._blocks, self._sizes, self._fixed = prior, blocks, sizes, fixed
        kernels = [prior.kernel(settings) for settings in generic]
        self._degenerate = [Degenerate.of(kernels, Observations.of(kernels[0], b)) for b in blocks]
        self.left_out = sum(directions.count for directions in self._degenerate)
        self.count = sum(block.count() for block in blocks) - self.left_out
        self.evaluations = 0

    def __call__(self, settings: Hyper, noise: Array | None, gradient: bool) -> Evaluation:
        """`noise=None` keeps that of the data."""
        self.evaluations += 1
        kernel, manifest = self._prior.kernel(settings), self._prior.manifest
        parameters, constants = list(settings.parameters.values()), np.zeros((kernel.outputs, 0))
        if self._sizes is not None:
            constants = allowed_constants(manifest, parameters, self._sizes)
        tables = [b if noise is None else replace(b, noise=NoiseModel(noise)) for b in self._blocks]
        pairs = zip(tables, self._degenerate, strict=True)
        blocks = [_Block(kernel, data, own, constants) for data, own in pairs]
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
        if not gradient:
            return Evaluation(value, mean, np.zeros(0), np.zeros(0))
        w = triangles.divided(triangle, reduced[:J, None], False)[:, 0] if J else np.zeros(0)
        for block in blocks:  # All of BLAS before any OpenMP, whose threads would spin against it.
            block.invert(np.concatenate([-w, -shares, [1]]), triangle, J)
        X = np.vstack([block.data.values.points for block in blocks])
        W = np.vstack([block.data.values.table(block.alpha) for block in blocks])
        by_setting = kernel.gradient((tile for block in blocks for tile in block.tiles()), X, W)
        if mean.any() and len(conditions := manifest.constant_conditions(parameters)):
            # The best mean must keep solving the equations as their parameters move.
            multipliers = lstsq(conditions.T, W.sum(axis=0))[0]
            for along in range(len(parameters)):
                slope = manifest.constant_conditions(parameters, along)
                by_setting[along - len(parameters)] -= multipliers @ slope @ mean
        if J:
            by_setting += self._through_basis(settings, blocks)
        return Evaluation(value, mean, by_setting, np.sum([b.by_noise for b in blocks], axis=0))

    def _through_basis(self, settings: Hyper, blocks: Sequence["_Block"]) -> Array:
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


class _Block:
    """With covariance C and alpha = C^-1 y, the slope along C is (alpha alpha^T - C^-1) / 2."""

    def __init__(
        self, kernel: Kernel, table: Data, degenerate: Degenerate, constants: Array
    ) -> None:
        self.data = data = Observations.of(kernel, table)
        self._cholesky = factor(kernel, data) if kernel.manifest.latents else None
        self._factor, values = self._cholesky or noise_factor(data), data.values
        self.log_determinant = self._factor.log_determinant
        self._noise = data.noise.white().variances
        rows = np.vstack([constants[values.output].T, data.residuals])
        self._normal, self._normal_precision = np.zeros_like(rows), np.zeros(len(values))
        if degenerate.count:
            precision, log_determinant = degenerate.precision(values.table(self._noise))
            self._normal = values.pick(np.einsum("nab,knb->kna", precision, values.table(rows)))
            rows -= self._noise * self._normal
            self._normal_precision = values.pick(np.einsum("naa->na", precision))
            self.log_determinant -= log_determinant
        if kernel.manifest.finite:
            rows = np.hstack([kernel.basis.features(data.values), rows.T]).T
        self.whitened = self._factor.whiten(np.asfortranarray(rows))
        """A row for each basis function and each constant, and one for the data."""

    def invert(self, combination: Array, triangle: Array, J: int) -> None:
        """Turn the factor into the weight of each entry in the lower triangle of K + noise."""
        whitened = np.einsum("k,kn->n", combination, self.whitened)
        self.alpha = alpha = self._factor.finish(whitened[None, :].copy())[0]
        outer = alpha[None]  # C^-1 less alpha alpha^T is (K + noise)^-1 - outer^T outer
        if J:
            explained, w = triangles.divided(triangle, self.whitened[:J], True), -combination[:J]
            fitted = np.einsum("j,jn,n->", w, self.whitened[:J], whitened)
            self.by_size = float(fitted - np.square(explained).sum())
            outer = np.asfortranarray(np.vstack([outer, self._factor.finish(explained)]))
            self.by_feature = np.outer(w, alpha) - triangles.divided(triangle, outer[1:], False)
        normal = np.einsum("k,kn->n", combination[J:], self._normal)
        by_noise, self._panels = alpha * normal + self._normal_precision / 2, []
        if self._cholesky:
            self._panels = self._cholesky.inverse(overwrite=True)
        else:
            by_noise += (np.square(outer).sum(axis=0) - 1 / self._noise) / 2
        for panel in self._panels:
            rows, tile = cholesky.span(panel), cholesky.corner(panel)
            left, right = outer[:, rows], outer[:, : rows.stop]
            blas.dgemm(1.0, left, right, -1.0, panel, trans_a=1, overwrite_c=1)
            tile *= cholesky.lower_half(len(tile))
            by_noise[rows] += tile.diagonal()
        self.by_noise = self.data.values.table(by_noise).sum(axis=0)

    def tiles(self) -> Iterator[tuple[Values, Values, Array]]:
        for panel in self._panels:
            rows = cholesky.span(panel)
            yield self.data.values[: rows.stop], self.data.values[rows], panel.T
