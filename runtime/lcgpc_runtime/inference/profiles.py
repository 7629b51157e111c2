"""The best size of a part of the prior, for a given shape.

The covariance is s (R + v K), where K is the part and R is the rest with the noise. Let R = L L^T
and L^-1 K L^-T = G G^T. Once G^T G is tridiagonal, each v takes one pass over its diagonal, and the
best s has a closed form. So the noise is found over 17 decades for the cost of a few evaluations.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cholesky, lapack, solve_triangular

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.degenerate import Degenerate
from lcgpc_runtime.inference.space import Candidate, ParameterSpace
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.mean import allowed_constants
from lcgpc_runtime.priors.prior import Prior

_LEVELS = np.geomspace(1e-5, 1e12, 52)  # the variance of the part, over that of the noise
_JITTER = 1e-11  # the least noise, as a share of the data's variance
# The price of a factor e between the part and the rest. Where the likelihood is flat, it keeps
# either from vanishing, since a climb could not bring that one back.
_PULL = 0.1


class Profiler:
    """Holds the blocks. `generic` settings reveal directions without variance, if there are any."""

    def __init__(
        self, prior: Prior, space: ParameterSpace, blocks: Sequence[Data], generic: Sequence[Hyper]
    ) -> None:
        self.prior, self.space, self.blocks, self._generic = prior, space, blocks, generic
        self.variances = [slot.name for slot in prior.manifest.slots if slot.is_scale]
        self.movable = {*space.shapes} - {*space.spec.start}
        kernels = [prior.kernel(settings) for settings in generic]
        self.degenerate = [Degenerate.of(kernels, block) if kernels else None for block in blocks]

    def over(self, space: ParameterSpace) -> "Profiler":
        return Profiler(self.prior, space, self.blocks, self._generic)

    def kernel(self, candidate: Candidate, names: Collection[str]) -> Kernel:
        """Of the terms whose variances have these names."""
        settings = self.space.settings(candidate)[0]
        silent = {name: np.array(0.0) for name in self.variances if name not in names}
        return self.prior.kernel(replace(settings, values=settings.values | silent))


class Profile:
    """For the terms whose variances are in `part`, against the others as `around` has them."""

    def __init__(self, profiler: Profiler, around: Candidate, part: Collection[str]) -> None:
        self._profiler, self._around, self._part = profiler, around, part
        self._others = [name for name in profiler.variances if name not in part]

    def residuals(self, blocks: Sequence[Data] | None = None) -> list[tuple[Array, Array]]:
        """The points of each block, and R^-1 y as a table: what the rest does not explain."""
        rests = self._rests if blocks is None else (self._rest(block, None) for block in blocks)
        return [rest.residuals() for rest in rests]

    def best(self, candidate: Candidate) -> Candidate:
        """With the part and the noise at their best sizes, as far as those are free."""
        profiler, movable = self._profiler, self._profiler.movable
        together = {*profiler.variances, NOISE} <= movable
        alone = not self._others and NOISE in movable
        if not (sized := bool(self._part) and {*self._part} <= movable) and not alone:
            return candidate
        kernel = profiler.kernel(candidate, self._part)
        roots = [rest.root(kernel) for rest in self._rests]
        count = sum(rest.count for rest in self._rests)
        if not (size := sum(size for _, size in roots) / count) > 0:
            return candidate
        v = _LEVELS / size
        parts = [
            _along(G, rest.whitened, v) for (G, _), rest in zip(roots, self._rests, strict=True)
        ]
        v = v[: min(len(determinants) for determinants, _ in parts)]
        determinants, sums = (np.sum([own[i][: len(v)] for own in parts], 0) for i in (0, 1))
        shares = np.linalg.pinv(sums[:, 1:, 1:], 1e-13, True) @ sums[:, 1:, :1]
        misfits = sums[:, 0, 0] - (sums[:, :1, 1:] @ shares)[:, 0, 0]
        misfits = np.maximum(misfits, 1e-14 * sums[0, 0, 0])
        s = misfits / count if together else np.ones(len(v)) if sized else 1 / v
        if together or not sized:
            s = np.maximum(s, 3 * (profiler.space.least_noise / candidate.values[NOISE]).max())
        values = -(misfits / s + count * np.log(s) + determinants) / 2
        whitened = sum(np.square(G).sum() for G, _ in roots) / count
        best = np.argmax(values - _PULL * np.abs(np.log(v * whitened)))
        factors = dict.fromkeys([*self._others, NOISE], s[best])
        factors |= dict.fromkeys(self._part, s[best] * v[best])
        scaled = movable & {*factors}
        return candidate.changed({name: candidate.values[name] * factors[name] for name in scaled})

    @cached_property
    def _rests(self) -> list["_Rest"]:
        profiler = self._profiler
        return [*map(self._rest, profiler.blocks, profiler.degenerate)]

    def _rest(self, block: Data, degenerate: Degenerate | None) -> "_Rest":
        around, space = self._around, self._profiler.space
        kernel, scales = self._profiler.kernel(around, self._others), space.scales
        data = Observations.of(kernel, block)
        values, constants = data.values, np.zeros((kernel.outputs, 0))
        own = space.settings(around)[1]
        noise = np.maximum(block.noise.variance if own is None else own, _JITTER * scales.power)
        noise = np.broadcast_to(noise, block.Y.shape)[~np.isnan(block.Y)]
        if space.spec.mean is None:
            parameters = [*around.parameters.values()]
            constants = allowed_constants(kernel.manifest, parameters, np.sqrt(scales.power))
        # The sums of squares keep their digits if the mean is nearly gone.
        shares = np.linalg.lstsq(constants, scales.mean, None)[0]
        constants = kernel.constants(values, constants)
        rows = np.vstack([data.residuals - constants @ shares, constants.T])
        count = len(values)
        if degenerate and degenerate.count:
            precision = degenerate.precision(values.table(noise))[0]
            rows -= noise * values.pick(np.einsum("nab,knb->kna", precision, values.table(rows)))
            count -= degenerate.count
        return _Rest(data, noise, rows, count, kernel if self._others else None)


class _Rest:
    """R on one block. `rows` are the values and then the free constants."""

    def __init__(
        self, data: Observations, noise: Array, rows: Array, count: int, kernel: Kernel | None
    ) -> None:
        self._values, self._scale, self.count = data.values, 1 / np.sqrt(noise), count
        self._L: Array | None = None
        if kernel:
            R = self._gram(kernel)
            np.einsum("ii->i", R)[:] += 1 + 1e-14 * R.diagonal()
            self._L = cholesky(R, lower=True, overwrite_a=True, check_finite=False)
        self.whitened = self._whiten((rows * self._scale).T)

    def residuals(self) -> tuple[Array, Array]:
        y, constants = self.whitened[:, 0], self.whitened[:, 1:]
        y = y - constants @ np.linalg.lstsq(constants, y, None)[0]
        if self._L is not None:
            y = solve_triangular(self._L, y, trans=1, lower=True, check_finite=False)
        return self._values.points, self._values.table(y * self._scale)

    def root(self, kernel: Kernel) -> tuple[Array, float]:
        """G, with as few columns as will do, and the trace of K in units of the noise."""
        K = self._gram(kernel)
        if not np.isfinite(trace := float(K.trace())):
            raise FloatingPointError
        tolerance = 1e-14 * K.diagonal().max()
        factor, pivots, rank, _ = lapack.dpstrf(K, tolerance, lower=True, overwrite_a=True)
        G = np.zeros((len(K), max(rank, 2)), order="F")
        G[pivots - 1, :rank] = np.tril(factor[:, :rank])
        return self._whiten(G), trace

    def _gram(self, kernel: Kernel) -> Array:
        """In units of the noise, and in Fortran order."""
        K = kernel.whole_gram(self._values, self._values)
        K *= self._scale
        K *= self._scale[:, None]
        return K.T

    def _whiten(self, columns: Array) -> Array:
        if self._L is None:
            return columns
        return np.asarray(solve_triangular(self._L, columns, lower=True, check_finite=False))


def _along(G: Array, Y: Array, v: Array) -> tuple[Array, Array]:
    """log det C and Y^T C^-1 Y for C = I + v G G^T, at as many of the rising v as allow it."""
    rank, B = G.shape[1], G.T @ Y
    M = blas.dsyrk(1.0, G, trans=True, lower=True)
    M, diagonal, beside, tau, _ = lapack.dsytrd(M, lower=True, lwork=32 * rank, overwrite_a=True)
    B[1:] = lapack.dormqr("L", "T", M[1:, :-1], tau, B[1:], B.shape[1])[0]
    # One long tridiagonal matrix holds I + v T for every v.
    beside = np.outer(v, np.append(beside, 0)).ravel()[:-1]
    pivots, beside, failed = lapack.dpttrf(1 + np.outer(v, diagonal).ravel(), beside)
    count = (failed - 1) // rank if failed else len(v)
    pivots, beside = pivots[: count * rank], beside[: count * rank - 1]
    solved = lapack.dpttrs(pivots, beside, np.tile(B, (count, 1)))[0].reshape(count, rank, -1)
    sums = Y.T @ Y - v[:count, None, None] * (B.T @ solved)
    return np.log(pivots).reshape(count, rank).sum(axis=1), sums
