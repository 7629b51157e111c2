"""Nyström's approximation with many pivots, for a smooth kernel that is short against the data.

With C = K(data, pivots), the inverse is noise^-1 - noise^-1 C A^-1 C^T noise^-1, where
A = K(pivots) + C^T noise^-1 C. Along the longest axis, A is a band matrix. The points must be in
`geometry.spatial_order`.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial import KDTree

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.host import memory, progress, threads
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.iterative.nystrom import greedy_pivots

_TILE = 256  # points
_SHARE = 0.2  # of the values: more pivots than that do not pay
_WIDEST = 8000  # diagonals, well below the order at which OpenBLAS crashes
_NEGLIGIBLE, _JITTER = 1e-10, 1e-8  # of the variance
_LEAST_NOISE = 1e-5  # below which A has too few digits


class Banded:
    def __init__(self, kernel: Kernel, data: Observations, pivots: Values) -> None:
        """Raises `LinAlgError` if the band is too wide, or rounding spoils it."""
        self._values, self._noise = data.values, data.noise.variances
        self._pivots = pivots
        self._decay = 1 / geometry.reach(kernel, _NEGLIGIBLE)
        self._places = pivots.points[pivots.point] * self._decay
        along = self._places[:, np.ptp(self._places, axis=0).argmax()]
        self._order = np.argsort(along, kind="stable")
        self._rank, along = np.argsort(self._order), along[self._order]
        # A is the kernel convolved with itself, which reaches sqrt(2) times as far.
        ends = np.searchsorted(along, along + 2**0.5, "right")
        self._width = int((ends - np.arange(len(along))).max())
        if self._width > _WIDEST or 24 * self._width * len(along) > memory.available():
            raise np.linalg.LinAlgError
        band = self._prior_band(kernel)
        with threads.suited_to(2000):
            for rows, near in self._tiles(data.values):
                C = kernel.gram(pivots[near], data.values[rows]).T
                C /= np.sqrt(self._noise[rows, None])
                self._add(band, near, near, blas.dgemm(1.0, C, C, trans_a=True))
        self._factor = _factored(band)

    @classmethod
    def attempt(cls, kernel: Kernel, data: Observations, level: float) -> "Banded | None":
        """With pivots that leave a variance of `level` times the noise, chosen tile by tile."""
        values, decay = data.values, geometry.decay(kernel, 1e-3)
        noise = data.noise.variances
        if not decay.all() or (noise < _LEAST_NOISE * kernel.variances(values)).any():
            return None
        places = values.points[values.point] * decay
        chosen = np.zeros(0, np.int64)
        with threads.suited_to(0):
            for rows in progress.each(_runs(values), "Pivots"):
                low, high = places[rows].min(axis=0), places[rows].max(axis=0)
                gaps = np.maximum(np.maximum(low - places[chosen], places[chosen] - high), 0)
                near = chosen[np.square(gaps).sum(axis=1) < 0.5]
                left = _conditional(kernel, values[near], values[rows])
                chosen = np.append(chosen, rows.start + greedy_pivots(left, level * noise[rows]))
                if len(chosen) > _SHARE * rows.stop + 500:
                    return None
        try:
            return cls(kernel, data, values[chosen if len(chosen) else [0]].compact())
        except np.linalg.LinAlgError:
            return None

    def precondition(self, kernel: Kernel, V: Array) -> Array:
        inner = kernel.times(self._pivots, self._values, V / self._noise, self._decay)
        weights = lapack.dpbtrs(self._factor, inner.T[self._order], lower=True)[0]
        return np.asarray((V - self._expand(kernel, weights)) / self._noise)

    def draw(self, kernel: Kernel, count: int, random: np.random.Generator) -> tuple[Array, float]:
        """Rows with the approximate covariance, and its log determinant."""
        root, noise = _factored(self._prior_band(kernel)), self._noise
        white = random.choice([-1.0, 1.0], (len(noise), count))
        signs = random.choice([-1.0, 1.0], (len(self._rank), count))
        weights = lapack.dtbtrs(root, signs, uplo="L", trans="T")[0]
        log_determinant = np.log(noise).sum() + 2 * np.log(self._factor[0] / root[0]).sum()
        return np.sqrt(noise) * white.T + self._expand(kernel, weights), float(log_determinant)

    def _expand(self, kernel: Kernel, weights: Array) -> Array:
        return kernel.times(self._values, self._pivots, weights[self._rank].T, self._decay)

    def _prior_band(self, kernel: Kernel) -> Array:
        band = np.zeros((self._width, len(self._rank)), order="F")
        for rows, near in self._tiles(self._pivots):
            own = np.arange(rows.start, rows.stop)
            self._add(band, own, near, kernel.gram(self._pivots[rows], self._pivots[near]))
        band[0] *= 1 + _JITTER
        return band

    def _tiles(self, values: Values) -> Iterator[tuple[slice, Indices]]:
        """Runs of the values, each with the pivots that reach it."""
        tree = KDTree(self._places)
        for rows in progress.each(_runs(values), "Preconditioner"):
            places = values.points[values[rows].point] * self._decay
            radius = 1 + np.linalg.norm(places - places.mean(axis=0), axis=1).max()
            if near := tree.query_ball_point(places.mean(axis=0), radius):
                yield rows, self._order[np.sort(self._rank[near])]

    def _add(self, band: Array, rows: Indices, columns: Indices, block: Array) -> None:
        below = self._rank[rows] - self._rank[columns, None]
        inside = (below >= 0) & (below < self._width)
        at = (below + self._width * self._rank[columns, None])[inside]
        np.add.at(band.T.reshape(-1), at, block.T[inside])


def _runs(values: Values) -> list[slice]:
    starts = np.searchsorted(values.point, np.arange(0, len(values.points), _TILE)).tolist()
    return [*map(slice, starts, [*starts[1:], len(values)])]


def _conditional(kernel: Kernel, given: Values, values: Values) -> Array:
    K = kernel.gram(values, values)
    if len(given):
        G = kernel.gram(given, given).T
        G[np.diag_indices(len(G))] *= 1 + _JITTER
        L = lapack.dpotrf(G, lower=True, overwrite_a=True, clean=False)[0]
        V = blas.dtrsm(1.0, L, kernel.gram(values, given).T, lower=True, overwrite_b=True)
        blas.dgemm(-1.0, V, V, 1.0, K.T, trans_a=True, overwrite_c=True)
    return K


def _factored(band: Array) -> Array:
    factor, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
    if failed or not np.isfinite(factor[0]).all():
        raise np.linalg.LinAlgError
    return np.asarray(factor)
