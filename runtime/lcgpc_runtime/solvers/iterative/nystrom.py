"""K ≈ U U^T from a few pivot values, which suits a kernel that is long against the data.

U = K(data, pivots) L^-T is never stored: the generated product applies it.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.host import progress
from lcgpc_runtime.linalg import cholesky, dense
from lcgpc_runtime.linalg.cholesky import Cholesky, NotPositiveError
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

_FIRST = 1000  # values among which pivots are first sought
_SQUARABLE = 1e12  # the most values times the squared signal ratio for normal equations
_TESTED = 200  # values that judge the pivots
_CHUNK = 2**22  # doubles of U at a time


class Nystrom:
    def __init__(self, kernel: Kernel, data: Observations, pivots: Values, root: Cholesky) -> None:
        self._values, self._noise = data.values, data.noise.variances
        self._pivots, self._root = pivots, root
        rank, signal = len(pivots), kernel.variances(data.values) / self._noise
        # Whitening the sum in place of its terms halves the work, and squares the condition.
        late, total = np.square(signal).sum() < _SQUARABLE, np.zeros((rank, rank), order="F")
        for run in progress.each(runs(len(signal), max(512, _CHUNK // rank)), "Nyström factor"):
            part = data.values[run]
            U = kernel.gram(pivots, part).T if late else self._features(kernel, part)
            U /= np.sqrt(self._noise[run, None])
            dense.add_square(total, 1.0, U.T)
        if late:
            total += np.tril(total, -1).T
            total = root.whiten(np.asfortranarray(root.whiten(total).T))
        panels = [total[t, : t.stop].copy("F") for t in cholesky.tiles(rank)]
        self._inner = Cholesky(panels, 1, 0)  # 1 + U^T noise^-1 U

    @classmethod
    def attempt(
        cls, kernel: Kernel, data: Observations, level: float, most: int, seed: int
    ) -> "Nystrom | None":
        """If up to `most` pivots leave a variance of about `level` times the noise."""
        values, noise = data.values, data.noise.variances
        random = np.random.default_rng(seed)
        scaled = values.points * geometry.metric(kernel, values.points)
        enough = np.maximum(level * noise, 1e-13 * kernel.variances(values))
        tested = np.sort(random.choice(len(values), min(len(values), _TESTED), replace=False))
        probes = values[tested].compact()
        for size in sorted({min(_FIRST, most), most * 4 // 3}):
            points = geometry.spread_out(scaled, size * len(scaled) // len(values), random)
            chosen = np.flatnonzero(np.isin(values.point, points))
            sample = values[chosen]
            kept = greedy_pivots(kernel.gram(sample, sample), enough[chosen], most)
            pivots = sample[kept if len(kept) else [0]].compact()
            try:
                root = _root(kernel, pivots)
            except NotPositiveError:
                return None
            U = root.whiten(kernel.gram(pivots, probes).T)
            left = np.mean((kernel.variances(probes) - np.square(U).sum(axis=1)) / enough[tested])
            if left <= 10 and len(pivots) < 0.75 * len(sample):
                with suppress(NotPositiveError):
                    return cls(kernel, data, pivots, root)
            if left > 10 * (most / size) ** 5:  # More will not do either.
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

    def variance(self, kernel: Kernel, targets: Values) -> tuple[Array, Array]:
        """Its two parts: that which the pivots do not reach, and that of their weights."""
        beyond, within = kernel.variances(targets), np.empty(len(targets))
        parts = runs(len(targets), max(512, _CHUNK // len(self._pivots)))
        for run in progress.each(parts, "Standard deviations"):
            U = self._features(kernel, targets[run])
            beyond[run] -= np.einsum("ij,ij->i", U, U)
            within[run] = np.einsum("ij,ij->i", self._inner.whiten(U), U)
        return beyond, within

    def _features(self, kernel: Kernel, values: Values) -> Array:
        return self._root.whiten(kernel.gram(self._pivots, values).T)

    def _expand(self, kernel: Kernel, weights: Array) -> Array:
        return kernel.times(self._values, self._pivots, self._root.finish(weights))


def _root(kernel: Kernel, pivots: Values) -> Cholesky:
    panels = [kernel.gram(pivots[: t.stop], pivots[t]).T for t in cholesky.tiles(len(pivots))]
    # The pivots are in the order of their points, so rounding needs this margin.
    return Cholesky(panels, 2e-14 * kernel.variances(pivots), 0)


def greedy_pivots(K: Array, enough: Array, most: int | None = None) -> Indices:
    """Those that bring each variance down to `enough`, or the first of them."""
    scale = 1 / np.sqrt(enough)
    K *= scale
    K *= scale[:, None]
    enough_is_exceeded = bool(K.diagonal().max() > 1)  # LAPACK takes one pivot in any case.
    _, order, rank, _ = lapack.dpstrf(K.T, 1.0, lower=1, overwrite_a=True)
    return np.asarray(np.sort(order[: rank * enough_is_exceeded][:most] - 1), np.int64)
