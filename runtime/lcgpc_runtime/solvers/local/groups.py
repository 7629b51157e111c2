"""Which points share a neighbourhood. A group needs more cells than a point, and the work grows
with the cube of their number, so it pays only where the points are about as dense as the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.solvers.local.cells import Cells
from lcgpc_runtime.solvers.local.tree import Tree

MOST = 14_000  # values in a neighbourhood
# The model of the time, on two cores:
_FLOPS = 6e10  # floating-point operations in a second
_ENTRY = 1e-9  # seconds for each entry of a neighbourhood's covariance
_CALL = 2e-5  # seconds for each group of points


@dataclass(frozen=True)
class Groups:
    """Those with the same number of cells. The other arguments of `Cells.around` are arrays."""

    count: int
    members: list[Indices]
    low: Array
    high: Array
    even: Array
    seconds: float

    def __getitem__(self, run: slice) -> "Groups":
        share = (run.stop - run.start) / len(self.members)
        parts = self.members[run], self.low[run], self.high[run], self.even[run]
        return Groups(self.count, *parts, self.seconds * share)


def seconds(size: Any, targets: Any) -> Any:
    """Predicted, for a neighbourhood of so many values."""
    return size**2 * ((size / 3 + targets) / _FLOPS + _ENTRY)


def cheapest(
    cells: Cells, Z: Array, left: Array, least: Indices, count: int, outputs: int
) -> list[Groups]:
    """Nodes of a tree of the points, in which each fares as it would alone with `count` cells, and
    has its `least` number."""
    places = cells.scaled(Z)
    tree, (reach, even) = Tree.of(places), cells.scales(Z, left, count)
    low, high = tree.boxes(places)
    (reach, even, _), (*_, fewest) = tree.boxes(np.column_stack([reach, even, least]))
    filled, rows = tree.sizes > 0, int(cells.rows[1])
    radius = np.linalg.norm(np.where(filled, high - low, 0), axis=0) / 2
    steps = np.rint(4 * cells.dimension * np.log2(1 + 0.7 * radius / reach))
    steps = np.maximum(steps, np.rint(4 * np.log2(np.maximum(fewest / count, 1))))
    counts = np.minimum(count * 2 ** np.minimum(steps / 4, 40), rows).astype(np.int64)
    counts[tree.sizes == 1] = counts[tree.sizes == 1].clip(max=MOST // cells.outputs)
    size = counts * float(cells.outputs)
    times = seconds(size, outputs * tree.sizes)
    best = np.where(filled, np.where(size <= MOST, times, np.inf), 0)
    whole = np.ones(len(best), bool)
    for level, a, b in tree.upwards():
        whole[level] = best[level] <= best[a] + best[b]
        best[level] = np.minimum(best[level], best[a] + best[b])
    chosen, starts, nodes, firsts = [], [], np.array([1]), np.array([0])
    while len(nodes):
        chosen.append(nodes[(own := whole[nodes] & filled[nodes])])
        starts.append(firsts[own])
        halves, firsts = 2 * nodes[own := ~whole[nodes]], firsts[own]
        nodes = np.append(halves, halves + 1)
        firsts = np.append(firsts, firsts + tree.sizes[halves])
    nodes, firsts, found = np.concatenate(chosen), np.concatenate(starts), []
    for number in np.unique(counts[nodes]):
        at, first = nodes[own := counts[nodes] == number], firsts[own]
        members = [tree.order[i : i + n] for i, n in zip(first, tree.sizes[at], strict=True)]
        boxes = low[:, at].T, high[:, at].T, even[at]
        found.append(Groups(int(number), members, *boxes, float(times[at].sum() + _CALL * len(at))))
    return found
