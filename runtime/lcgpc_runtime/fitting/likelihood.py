"""The log likelihood of blocks of data, taken as independent, with its exact gradient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import log, pi

import numpy as np
from scipy.linalg import blas, lstsq

from lcgpc_runtime import cholesky
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.constants import allowed_constants
from lcgpc_runtime.data import Data, Observations
from lcgpc_runtime.fitting.degenerate import Degenerate
from lcgpc_runtime.hyper import Hyper
from lcgpc_runtime.kernel import Kernel, Values
from lcgpc_runtime.prior import Prior
from lcgpc_runtime.solvers.exact import factor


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
        self, prior: Prior, blocks: Sequence[Data], generic: Sequence[Hyper], sizes: Array | None
    ) -> None:
        """`generic` settings reveal the directions without variance. `sizes` holds a typical
        value of each output if the constant mean is to be estimated."""
        self._prior, self._blocks, self._sizes = prior, blocks, sizes
        kernels = [prior.kernel(settings) for settings in generic]
        self._degenerate = [Degenerate.of(kernels, Observations.of(kernels[0], b)) for b in blocks]
        self.left_out = sum(directions.count for directions in self._degenerate)
        self.count = sum(block.count() for block in blocks) - self.left_out
        self.evaluations = 0

    def __call__(self, settings: Hyper, noise: Array | None, gradient: bool) -> Evaluation:
        """`noise=None` keeps that of the data."""
        self.evaluations += 1
        kernel, manifest = self._prior.kernel(settings), self._prior.manifest
        parameters, basis = list(settings.parameters.values()), np.zeros((kernel.outputs, 0))
        if self._sizes is not None:
            basis = allowed_constants(manifest, parameters, self._sizes)
        blocks = [
            _Block(kernel, data if noise is None else replace(data, noise=noise), directions, basis)
            for data, directions in zip(self._blocks, self._degenerate, strict=True)
        ]
        whitened = np.hstack([block.whitened for block in blocks])
        if not np.isfinite(whitened).all():
            raise FloatingPointError
        weights = np.zeros(0)
        if basis.size:  # What the data do not determine stays 0.
            weights = lstsq(whitened[1:].T, whitened[0], cond=1e-11)[0]
        mean, combination = (basis * weights).sum(axis=1), np.append(1.0, -weights)
        misfit = float(np.square(np.einsum("k,kn->n", combination, whitened)).sum())
        value = -(misfit + sum(b.log_determinant for b in blocks) + self.count * log(2 * pi)) / 2
        if not gradient:
            return Evaluation(value, mean, np.zeros(0), np.zeros(0))
        for block in blocks:  # All of BLAS before any OpenMP, whose threads would spin against it.
            block.invert(combination)
        X = np.vstack([block.data.values.points for block in blocks])
        W = np.vstack([block.data.by_point(block.alpha) for block in blocks])
        by_setting = kernel.gradient((tile for block in blocks for tile in block.tiles()), X, W)
        if mean.any() and len(conditions := manifest.constant_conditions(parameters)):
            # The best mean must keep solving the equations as their parameters move.
            multipliers = lstsq(conditions.T, W.sum(axis=0))[0]
            for along in range(len(parameters)):
                slope = manifest.constant_conditions(parameters, along)
                by_setting[along - len(parameters)] -= multipliers @ slope @ mean
        by_noise = np.sum([block.by_noise for block in blocks], axis=0)
        return Evaluation(value, mean, by_setting, by_noise)


class _Block:
    """With M = K + noise and alpha = M^-1 y, the slope along M is (alpha alpha^T - M^-1) / 2."""

    def __init__(self, kernel: Kernel, table: Data, degenerate: Degenerate, basis: Array) -> None:
        self.data = data = Observations.of(kernel, table)
        self._factor, indices = factor(kernel, data), data.values.indices
        self.log_determinant = self._factor.log_determinant
        rows = np.vstack([data.residuals, basis[indices % kernel.outputs].T])
        self._normal, self._normal_precision = np.zeros_like(rows), np.zeros(len(indices))
        if degenerate.count:
            precision, log_determinant = degenerate.precision(data.by_point(data.noise))
            for row, normal in zip(rows, self._normal, strict=True):
                normal[:] = np.einsum("nab,nb->na", precision, data.by_point(row)).ravel()[indices]
            rows -= data.noise * self._normal
            self._normal_precision = np.einsum("naa->na", precision).ravel()[indices]
            self.log_determinant -= log_determinant
        self.whitened = self._factor.whiten(np.asfortranarray(rows))

    def invert(self, combination: Array) -> None:
        """Turn the factor into the weight of each entry in the lower triangle of M."""
        whitened = np.einsum("k,kn->n", combination, self.whitened)
        self.alpha = alpha = self._factor.finish(whitened[None, :])[0]
        self._panels = self._factor.inverse(overwrite=True)
        normal = np.einsum("k,kn->n", combination, self._normal)
        by_noise = alpha * normal + self._normal_precision / 2
        for panel in self._panels:
            rows, tile = cholesky.span(panel), cholesky.corner(panel)
            blas.dgemm(1.0, alpha[rows, None], alpha[None, : rows.stop], -1.0, panel, overwrite_c=1)
            tile *= cholesky.lower_half(len(tile))
            by_noise[rows] += tile.diagonal()
        self.by_noise = self.data.by_point(by_noise).sum(axis=0)

    def tiles(self) -> Iterator[tuple[Values, Values, Array]]:
        for panel in self._panels:
            rows = cholesky.span(panel)
            yield self.data.values[: rows.stop], self.data.values[rows], panel.T
