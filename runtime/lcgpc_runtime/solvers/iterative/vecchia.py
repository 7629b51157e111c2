"""A sparse G with G^T G ≈ (K + noise)^-1, which suits a kernel that is short against the data.

The values are put in order from a coarse sample to the finest, and each group of them is
conditioned on its nearest predecessors only (Vecchia's approximation).
"""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial import KDTree

from lcgpc_runtime import geometry, memory, progress, threads
from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.data import Observations
from lcgpc_runtime.kernel import Kernel, Values

GROUP = 64
NEIGHBOURS = 384
_FEWEST_NEIGHBOURS = 64
_THINNING = 4  # from one level to the next
_BATCH = 256  # groups at a time


class Vecchia:
    def __init__(self, kernel: Kernel, data: Observations, random: np.random.Generator) -> None:
        self._size = size = len(data.values)
        variances = kernel.variances(data.values)
        # Single precision halves the memory and the time, and is enough unless the noise is tiny.
        kind = np.dtype(np.float32 if (data.noise > 1e-6 * variances).all() else np.float64)
        room = memory.available() // 3 // (size * kind.itemsize) - GROUP
        neighbours = int(np.clip(room, _FEWEST_NEIGHBOURS, NEIGHBOURS))
        memory.require(
            size * (neighbours + GROUP) * kind.itemsize // 8,
            f"the iterative solver for {size:,} observed values",
            'Use solver="fourier", or fewer points.',
        )
        self._columns = _pattern(kernel, data.values, neighbours, random)
        self._rows = np.zeros((len(self._columns), GROUP, neighbours + GROUP), kind)
        self.log_determinant = 0.0
        noise = np.maximum(data.noise, 1e-13 * variances)
        self._scale = np.append(1 / np.sqrt(noise), 0.0)
        with threads.suited_to(neighbours + GROUP):
            for group in progress.each(range(len(self._columns)), "Preconditioner"):
                self._condition(kernel, data.values, noise, group)

    def _condition(self, kernel: Kernel, values: Values, noise: Array, group: int) -> None:
        """The group's rows of the inverse Cholesky factor of its neighbours and itself."""
        used = self._columns[group] < self._size
        members, own = self._columns[group, used], int(used[-GROUP:].sum())
        local = Values(values.points, values.indices[members])
        for boost in 10.0 ** np.arange(16):  # Only speed depends on G, so a jitter does no harm.
            K = kernel.gram(local, local).T
            K[np.diag_indices(len(K))] += boost * noise[members]
            if not lapack.dpotrf(K, lower=True, overwrite_a=True, clean=False)[1]:
                break
        units = np.eye(own, len(K), len(K) - own, order="F")
        rows = blas.dtrsm(1.0, K, units, side=1, lower=True, overwrite_b=True)
        self._rows[group][:own, used] = rows * np.sqrt(noise[members])  # free of units
        self.log_determinant += 2 * float(np.log(K.diagonal()[-own:]).sum())

    def solve(self, kernel: Kernel, V: Array) -> Array:
        """V G^T G."""
        padded = np.pad(V, ((0, 0), (0, 1))) * self._scale
        sizes = np.abs(padded).max(axis=1, keepdims=True) + 1e-300
        padded = np.ascontiguousarray((padded / sizes).T, dtype=self._rows.dtype)
        out = np.zeros((len(V), self._size + 1))
        for start in range(0, len(self._rows), _BATCH):
            G, columns = self._rows[start : start + _BATCH], self._columns[start : start + _BATCH]
            parts = (G @ padded[columns]).transpose(0, 2, 1) @ G
            for row, part in zip(out, parts.transpose(1, 0, 2), strict=True):
                np.add.at(row, columns.ravel(), part.astype(float).ravel())
        return np.asarray((out * sizes * self._scale)[:, :-1])

    def draw(self, kernel: Kernel, count: int, random: np.random.Generator) -> Array:
        """Rows with the covariance (G^T G)^-1, by forward substitution."""
        out = np.zeros((self._size + 1, count))
        for G, columns in zip(self._rows, self._columns, strict=True):
            own = int((columns[-GROUP:] < self._size).sum())
            signs = random.choice([-1.0, 1.0], (own, count)) - G[:own] @ out[columns]
            out[columns[-GROUP:][:own]] = np.linalg.solve(G[:own, -GROUP:][:, :own], signs)
        return np.ascontiguousarray(out[:-1].T / self._scale[:-1])


def _pattern(
    kernel: Kernel, values: Values, neighbours: int, random: np.random.Generator
) -> Indices:
    """For each group its neighbours, then itself, each padded with len(values)."""
    size, point = len(values), values.indices // kernel.outputs
    places = (values.points * geometry.metric(kernel, values.points))[point]
    draws = random.random(len(values.points))[point]
    levels = np.minimum(
        -np.log(1 - draws) // np.log(_THINNING), np.log(size / GROUP) // np.log(_THINNING)
    )
    earlier, groups = np.zeros(0, np.int64), []
    for level in np.unique(levels)[::-1]:
        own = np.flatnonzero(levels == level)  # The points are in spatial order already.
        known = np.append(earlier, own)
        tree, starts = KDTree(places[known]), np.arange(0, len(own), GROUP)
        for start in starts:
            members = own[start : start + GROUP]
            asked = min(len(known), 3 * neighbours + GROUP)
            near = np.atleast_1d(tree.query(places[members].mean(axis=0), asked)[1])
            near = np.sort(known[near[near < len(earlier) + start][:neighbours]])
            columns = np.full(neighbours + GROUP, size)
            columns[: len(near)], columns[neighbours : neighbours + len(members)] = near, members
            groups.append(columns)
        earlier = known
    return np.array(groups)
