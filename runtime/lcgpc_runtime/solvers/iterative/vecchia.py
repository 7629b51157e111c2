"""A sparse G with G^T G ≈ (K + noise)^-1, which suits a kernel that is short against the data.

Each group of points is conditioned on the nearest of the points before it (Vecchia's
approximation). A sparse subset of the points comes first, then denser ones, so that wide features
are seen too. The points must be in `geometry.spatial_order`.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from math import sqrt

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.host import memory, progress, threads
from lcgpc_runtime.linalg import dense
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

NEIGHBOURS = (500, 1600)  # values, when memory allows
_FEWEST_NEIGHBOURS = 64
_THINNING = 4  # from one subset to the next


class Vecchia:
    def __init__(self, kernel: Kernel, data: Observations, product: float) -> None:
        """The more seconds a `product` takes, the more a better G is worth."""
        size, variances = len(data.values), kernel.variances(data.values)
        noise = data.noise.variances
        # Single precision halves the memory and the time, and is enough unless the noise is tiny.
        self._kind = np.dtype(np.float32 if (noise > 1e-6 * variances).all() else np.float64)
        room = memory.available() // (4 * size * self._kind.itemsize)
        worth = np.clip(2.8e5 * sqrt(product / size), *NEIGHBOURS)
        neighbours = int(max(_FEWEST_NEIGHBOURS, min(room, worth)))
        what = f"the iterative solver for {size:,} observed values"
        memory.require(size * neighbours * self._kind.itemsize // 6, what, "Use fewer points.")
        noise = np.maximum(noise, 1e-13 * variances)
        self._scale, pattern = 1 / np.sqrt(noise), [*_pattern(kernel, data.values, neighbours)]
        with threads.one_blas():
            work = partial(self._rows, kernel, data.values, noise)
            results = threads.results(work, pattern, kernel.threads())
            found = [*progress.arriving(results, len(pattern), "Preconditioner")]
        self._groups = [(columns, G) for columns, G, _ in found]
        self._log_determinant = sum(own for *_, own in found)

    def _rows(
        self, kernel: Kernel, values: Values, noise: Array, group: tuple[Indices, int]
    ) -> tuple[Indices, Array, float]:
        """The group's own rows of the inverse Cholesky factor, free of units."""
        columns, own = group
        for boost in 10.0 ** np.arange(16):  # Only speed depends on G, so a jitter does no harm.
            K = kernel.gram(values[columns], values[columns]).T
            np.einsum("ii->i", K)[:] += boost * noise[columns]
            if not (dense.factor_quickly if self._kind == np.float32 else dense.factor)(K):
                break
        rows = np.eye(own, len(K), len(K) - own, order="F")
        dense.divide(K, rows, transposed=False)
        rows *= np.sqrt(noise[columns])
        rows[np.abs(rows) < 1e-20] = 0  # Subnormal numbers are slow.
        return columns, np.asarray(rows, self._kind), 2 * float(np.log(K.diagonal()[-own:]).sum())

    def precondition(self, kernel: Kernel, V: Array) -> Array:
        """V G^T G."""
        sizes = np.abs(V * self._scale).max(axis=1, keepdims=True) + 1e-300
        scaled = np.ascontiguousarray((V * self._scale / sizes).T, self._kind)

        def part(run: slice) -> Array:
            out = np.zeros(scaled.shape)
            for columns, G in self._groups[run]:
                out[columns] += G.T @ (G @ scaled[columns])
            return out

        parts = runs(len(self._groups), 50 + len(self._groups) // 4)
        total = np.sum(threads.mapped(part, parts, kernel.threads()), axis=0)
        return np.ascontiguousarray(total.T * sizes * self._scale)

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
    order, ends = _coarse_first(places, wanted)
    places = places[order]
    for first, last in pairwise(ends):
        tree, size = KDTree(places[:last]), 1 << (wanted // 2 - 1).bit_length() - 1
        for start in range(first, last, size):
            own = np.arange(start, min(start + size, last))
            near = np.atleast_1d(tree.query(places[own].mean(axis=0), min(6 * wanted, last))[1])
            near = near[near < start]
            near = near[np.argsort(cdist(places[own], places[near]).min(axis=0))[:wanted]]
            members = order[np.append(near, own)]
            counts = firsts[members + 1] - firsts[members]
            columns = np.repeat(firsts[members] - np.cumsum(counts) + counts, counts)
            yield columns + np.arange(counts.sum()), int(counts[len(near) :].sum())


def _coarse_first(places: Array, few: int) -> tuple[Indices, list[int]]:
    """An order of the points, and where each subset ends in it."""
    rest, subsets, random = np.arange(len(places)), [], np.random.default_rng(0)
    while len(rest) > few:
        kept = np.zeros(len(rest), bool)
        kept[geometry.spread_out(places[rest], len(rest) // _THINNING, random)] = True
        subsets.append(rest[~kept])
        rest = rest[kept]
    subsets = [own[geometry.spatial_order(places[own])] for own in (rest, *reversed(subsets))]
    return np.concatenate(subsets), [0, *np.cumsum([*map(len, subsets)]).tolist()]
