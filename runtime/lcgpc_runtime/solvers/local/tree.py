"""Points in a binary tree: node 1 is the root, node i has the halves 2i and 2i + 1, and node 0 is
empty. The last level holds each point alone, and empty nodes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from lcgpc_runtime.arrays import Array, Indices


@dataclass(frozen=True)
class Tree:
    order: Indices
    """Of the points, so that each node's are together."""
    sizes: Indices

    @classmethod
    def of(cls, points: Array) -> "Tree":
        # SciPy's tree halves each node, unless points tie.
        jitter = np.random.default_rng(0).random(points.shape) * 1e-10 * np.abs(points).max()
        sizes = np.array([0, len(points)])
        while (level := sizes[len(sizes) // 2 :]).max() > 1:
            sizes = np.append(sizes, np.column_stack([level // 2, level - level // 2]))
        return cls(KDTree(points + jitter, leafsize=1, compact_nodes=False).indices, sizes)

    def filled(self, values: Array) -> Array:
        """For each node: the value of its point in the last level, and 0 above."""
        out, half = np.zeros((len(self.sizes), *values.shape[1:])), len(self.sizes) // 2
        out[half + np.flatnonzero(self.sizes[half:])] = values[self.order]
        return out

    def boxes(self, points: Array) -> tuple[Array, Array]:
        """The lowest and the highest corner of each node, (d, nodes); infinite if it is empty."""
        own, empty = self.filled(points).T, self.sizes == 0
        low, high = (np.ascontiguousarray(np.where(empty, far, own)) for far in (np.inf, -np.inf))
        for level, a, b in self.upwards():
            low[:, level] = np.minimum(low[:, a], low[:, b])
            high[:, level] = np.maximum(high[:, a], high[:, b])
        return low, high

    def upwards(self) -> Iterator[tuple[slice, slice, slice]]:
        """Each level above the last, with its first halves, which may be empty, and its second."""
        stop = len(self.sizes)
        while (stop := stop // 2) > 1:
            yield slice(stop // 2, stop), slice(stop, 2 * stop, 2), slice(stop + 1, 2 * stop, 2)
