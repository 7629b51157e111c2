"""A sparse G with G^T G ≈ (K + noise)^-1, which suits a kernel that is short against the data.

Each group of points is conditioned on the nearest of the points before it (Vecchia's
approximation). The points must be in `geometry.spatial_order`.
"""

from collections.abc import Iterator
from math import log2, sqrt

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.host import memory, progress, threads
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

NEIGHBOURS = (600, 1200)  # values, when memory allows
_FEWEST_NEIGHBOURS = 64


class Vecchia:
    def __init__(self, kernel: Kernel, data: Observations, pairs: float) -> None:
        """The more `pairs` a product takes for each point, the more a better G is worth."""
        size, variances = len(data.values), kernel.variances(data.values)
        noise = data.noise.white().variances
        # Single precision halves the memory and the time, and is enough unless the noise is tiny.
        self._kind = np.dtype(np.float32 if (noise > 1e-6 * variances).all() else np.float64)
        room = memory.available() // (4 * size * self._kind.itemsize)
        neighbours = int(max(_FEWEST_NEIGHBOURS, min(room, np.clip(6 * sqrt(pairs), *NEIGHBOURS))))
        doubles, remedy = size * neighbours * self._kind.itemsize // 6, 'Use solver="fourier"'
        what = f"the iterative solver for {size:,} observed values"
        memory.require(doubles, what, f"{remedy}, or fewer points.")
        noise = np.maximum(noise, 1e-13 * variances)
        self._scale, self._log_determinant = 1 / np.sqrt(noise), 0.0
        with threads.suited_to(neighbours):
            self._groups = [
                (columns, self._rows(kernel, data.values[columns], noise[columns], own))
                for columns, own in _pattern(kernel, data.values, neighbours)
            ]

    def _rows(self, kernel: Kernel, local: Values, noise: Array, own: int) -> Array:
        """The last `own` rows of the inverse Cholesky factor, free of units."""
        for boost in 10.0 ** np.arange(16):  # Only speed depends on G, so a jitter does no harm.
            K = kernel.gram(local, local).T
            K[np.diag_indices(len(K))] += boost * noise
            if not lapack.dpotrf(K, lower=True, overwrite_a=True, clean=False)[1]:
                break
        self._log_determinant += 2 * float(np.log(K.diagonal()[-own:]).sum())
        units = np.eye(own, len(K), len(K) - own, order="F")
        rows = blas.dtrsm(1.0, K, units, side=1, lower=True, overwrite_b=True) * np.sqrt(noise)
        rows[np.abs(rows) < 1e-20] = 0  # Subnormal numbers are slow.
        return np.asarray(rows, self._kind)

    def precondition(self, kernel: Kernel, V: Array) -> Array:
        """V G^T G."""
        sizes = np.abs(V * self._scale).max(axis=1, keepdims=True) + 1e-300
        scaled = np.ascontiguousarray((V * self._scale / sizes).T, self._kind)
        out = np.zeros(scaled.shape)
        for columns, G in self._groups:
            out[columns] += G.T @ (G @ scaled[columns])
        return np.ascontiguousarray(out.T * sizes * self._scale)

    def draw(self, kernel: Kernel, count: int, random: np.random.Generator) -> tuple[Array, float]:
        """Rows with the covariance (G^T G)^-1, by forward substitution, and its log determinant."""
        out = np.zeros((len(self._scale), count))
        for columns, G in self._groups:
            signs = random.choice([-1.0, 1.0], (len(G), count)) - G @ out[columns]
            out[columns[-len(G) :]] = solve_triangular(G[:, -len(G) :], signs, lower=True)
        return np.ascontiguousarray(out.T / self._scale), self._log_determinant


def _pattern(kernel: Kernel, values: Values, neighbours: int) -> Iterator[tuple[Indices, int]]:
    """For each group the values of its neighbours and then its own, and how many are its own."""
    places = values.points * geometry.metric(kernel, values.points)
    firsts = np.searchsorted(values.point, np.arange(len(places) + 1))
    wanted = max(4, neighbours * len(places) // len(values))
    tree, group = KDTree(places), 2 ** round(log2(wanted / 4))
    for start in progress.each(range(0, len(places), group), "Preconditioner"):
        own = np.arange(start, min(start + group, len(places)))
        near = np.atleast_1d(tree.query(places[own].mean(axis=0), min(5 * wanted, len(places)))[1])
        near = near[near < start]
        near = near[np.argsort(cdist(places[own], places[near]).min(axis=0))[:wanted]]
        members = np.append(np.sort(near), own)
        counts = firsts[members + 1] - firsts[members]
        columns = np.repeat(firsts[members] - np.cumsum(counts) + counts, counts)
        columns += np.arange(counts.sum())
        yield columns, int(counts[len(near) :].sum())
