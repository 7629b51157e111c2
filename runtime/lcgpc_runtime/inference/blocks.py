"""Blocks of rows whose likelihoods together stand in for that of all the data."""

import numpy as np

from lcgpc_runtime.arrays import Indices
from lcgpc_runtime.observations.data import Data

_MOST_ROWS = 2**20  # that the blocks are chosen among


def blocks(data: Data, count: int, size: int, random: np.random.Generator) -> list[Data]:
    """`count` disjoint blocks of about `size` values, or all the data as one.

    Each is a random sample of a neighbourhood. These range from the whole region, which shows the
    long scales, to one so small that the block holds every point in it, which shows the noise.
    """
    rows = np.flatnonzero(~np.isnan(data.Y).all(axis=1))
    points = max(1, size * len(rows) // data.count())
    if len(rows) <= 1.5 * points:
        return [data]
    rare = _rare(data, size // 4)
    if len(rows) > _MOST_ROWS:
        rows = random.choice(rows, _MOST_ROWS, replace=False)
    X = data.X[rows]
    X = ((X - X.min(axis=0)) / np.maximum(np.ptp(X, axis=0), 1e-300)).T.copy()
    taken, found = np.isin(rows, rare), []
    for reach in np.geomspace(len(rows), points, min(count, len(rows) // points)).astype(int):
        left = np.flatnonzero(~taken)
        if len(left) < 2:
            break
        centre = X[:, random.choice(left)]
        distances = sum(np.square(axis[left] - at) for axis, at in zip(X, centre, strict=True))
        near = left[np.argpartition(distances, min(reach, len(left)) - 1)[:reach]]
        chosen = random.choice(near, min(points, len(near)), replace=False)
        taken[chosen] = True
        found.append(rows[chosen])
    found[0] = np.append(found[0], rare)
    return [data[np.sort(block)] for block in found]


def _rare(data: Data, few: int) -> Indices:
    """The rows of outputs so seldom observed that a sample would miss them."""
    seen = ~np.isnan(data.Y)
    counts = seen.sum(axis=0)
    return np.flatnonzero(seen[:, (counts <= few) & (10 * counts < counts.max())].any(axis=1))
