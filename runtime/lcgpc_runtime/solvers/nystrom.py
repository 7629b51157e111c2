"""K ≈ U U^T from a few pivot values, which suits a kernel that is long against the data.

U = K(data, pivots) L^-T is never stored: the generated product applies it.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import blas, lapack

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.host import progress
from lcgpc_runtime.linalg import cholesky
from lcgpc_runtime.linalg.cholesky import Cholesky, NotPositiveError
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.protocol import Solver

_SAMPLES = (1200, 4000)  # values among which pivots are sought, one attempt after the other
_TESTED = 200  # values that judge the pivots
_CHUNK = 2**22  # doubles of U at a time


class Nystrom(Solver):
    def __init__(self, kernel: Kernel, data: Observations, pivots: Values, root: Cholesky) -> None:
        self._values, self._noise = data.values, data.noise.white().variances
        self._pivots, self._root = pivots, root
        rank, parts = len(pivots), cholesky.tiles(len(pivots))
        panels = [np.zeros((t.stop - t.start, t.stop), order="F") for t in parts]
        step = max(512, _CHUNK // rank)
        for run in progress.each(runs(len(data.values), step), "Nyström factor"):
            U = self._features(kernel, data.values[run])
            U /= np.sqrt(self._noise[run, None])
            for t, panel in zip(parts, panels, strict=True):
                blas.dgemm(1.0, U[:, t], U[:, : t.stop], 1.0, panel, trans_a=1, overwrite_c=True)
        self._inner = Cholesky(panels, 1, 0)  # 1 + U^T noise^-1 U

    @classmethod
    def attempt(
        cls, kernel: Kernel, data: Observations, level: float, random: np.random.Generator
    ) -> "Nystrom | None":
        """With pivots that leave a variance of `level` times the noise; None if that takes many."""
        values = data.values
        scaled = values.points * geometry.metric(kernel, values.points)
        enough = np.maximum(level * data.noise.white().variances, 1e-13 * kernel.variances(values))
        tested = np.sort(random.choice(len(values), min(len(values), _TESTED), replace=False))
        probes = values[tested]
        for size in _SAMPLES:
            points = geometry.spread_out(scaled, size * len(scaled) // len(values), random)
            chosen = np.flatnonzero(np.isin(values.point, points))
            sample = values[chosen]
            kept = greedy_pivots(kernel.gram(sample, sample), enough[chosen])
            kept = kept if len(kept) else np.zeros(1, np.int64)
            pivots = sample[kept].compact()
            try:
                root = _root(kernel, pivots)
            except NotPositiveError:
                return None
            U, variances = root.whiten(kernel.gram(pivots, probes).T), kernel.variances(probes)
            left = variances - np.einsum("ij,ij->i", U, U)
            if np.mean(left / enough[tested]) <= 5:
                with suppress(NotPositiveError):
                    return cls(kernel, data, pivots, root)
            if left.sum() > 0.01 * variances.sum():  # A larger sample will not do either.
                break
        return None

    def precondition(self, kernel: Kernel, V: Array) -> Array:
        """V (U U^T + noise)^-1, by Woodbury's identity."""
        inner = np.asfortranarray(kernel.times(self._pivots, self._values, V / self._noise))
        inner = self._inner.finish(self._inner.whiten(self._root.whiten(inner)))
        return np.asarray((V - self._expand(kernel, inner)) / self._noise)

    def draw(self, kernel: Kernel, count: int, random: np.random.Generator) -> tuple[Array, float]:
        """Rows with the covariance U U^T + noise, and its log determinant."""
        noise = self._noise
        white = random.choice([-1.0, 1.0], (count, len(noise)))
        signs = random.choice([-1.0, 1.0], (count, len(self._pivots)))
        rows = np.sqrt(noise) * white + self._expand(kernel, np.asfortranarray(signs))
        return rows, self._inner.log_determinant + float(np.log(noise).sum())

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        variance, step = kernel.variances(targets), max(512, _CHUNK // len(self._pivots))
        for run in progress.each(runs(len(targets), step), "Standard deviations"):
            U = self._features(kernel, targets[run])
            variance[run] -= np.einsum("ij,ij->i", U, U)
            variance[run] += np.einsum("ij,ij->i", self._inner.whiten(U), U)
        return variance

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        U, covariance = self._features(kernel, targets), kernel.gram(targets, targets)
        blas.dgemm(-1.0, U, U, 1.0, covariance.T, trans_b=True, overwrite_c=True)
        blas.dgemm(1.0, self._inner.whiten(U), U, 1.0, covariance.T, trans_b=True, overwrite_c=True)
        return covariance

    def _features(self, kernel: Kernel, values: Values) -> Array:
        return self._root.whiten(kernel.gram(self._pivots, values).T)

    def _expand(self, kernel: Kernel, weights: Array) -> Array:
        return kernel.times(self._values, self._pivots, self._root.finish(weights))


def _root(kernel: Kernel, pivots: Values) -> Cholesky:
    panels = [kernel.gram(pivots[: t.stop], pivots[t]).T for t in cholesky.tiles(len(pivots))]
    # The pivots are in the order of their points, so rounding needs this margin.
    return Cholesky(panels, 2e-14 * kernel.variances(pivots), 0)


def greedy_pivots(K: Array, enough: Array) -> Indices:
    """Those that bring each variance down to `enough`."""
    scale = 1 / np.sqrt(enough)
    K *= scale
    K *= scale[:, None]
    enough_is_exceeded = bool(K.diagonal().max() > 1)  # LAPACK takes one pivot in any case.
    _, order, rank, _ = lapack.dpstrf(K.T, 1.0, lower=1, overwrite_a=True)
    return np.asarray(np.sort(order[: rank * enough_is_exceeded] - 1), np.int64)
