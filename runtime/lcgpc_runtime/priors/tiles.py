"""Large data as small, overlapping neighbourhoods."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from lcgpc_runtime.arrays import Indices, runs
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

_OWN, _AROUND = 256, 200  # values that belong to a tile, and values that it takes from around it


@dataclass(frozen=True)
class Tile:
    rows: Indices
    own: int
    """How many of them, from the first, it answers for. The others surround those."""


def tiles(kernel: Kernel, data: Data) -> list[Tile]:
    """Each row that has a value belongs to one."""
    rows = data.observed_rows()
    places = data.X[rows] * geometry.metric(kernel, data.X)
    order, tree, share = geometry.spatial_order(places), KDTree(places), len(rows) / data.count()
    size, around = 2 ** max(4, round(np.log2(_OWN * share))), max(16, int(_AROUND * share))
    found = []
    for run in runs(len(rows), size):
        own, reach = order[run], 8
        while True:  # The nearest of each row come first, however sparse the rows are there.
            near = tree.query(places[own], min(reach, len(rows)))[1].T.ravel()
            near = near[~np.isin(near, own)]
            near = near[np.sort(np.unique(near, return_index=True)[1])]
            if len(near) >= around or reach >= len(rows):
                break
            reach *= 3
        found.append(Tile(rows[np.append(own, near[:around])], len(own)))
    return found
