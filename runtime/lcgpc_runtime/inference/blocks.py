"""Blocks of rows whose likelihoods together stand in for that of all the data."""

import numpy as np

from lcgpc_runtime.arrays import Indices, Random
from lcgpc_runtime.observations.data import Data

_MOST_ROWS = 2**20  # that the blocks are chosen among


def blocks(data: Data, count: int, size: int, random: Random) -> list[Data]:
    """`count` disjoint blocks of about `size` values, or all the data as one."""
    found = block_rows(data, count, size, random)
    return [data[rows] for rows in found] or [data]


def block_rows(data: Data, count: int, size: int, random: Random) -> list[Indices]:
    """Their rows; none if the data are one block.

    Each is a random sample of a neighbourhood. These range from the whole region, which shows the
    long scales, to one so small that the block holds every point in it, which shows the noise.
    """
    rows = data.observed_rows()
    points = max(1, size * len(rows) // data.count())
    if len(rows) <= 1.5 * points:
        return []
    rare = _rare(data, size // 4)
    if len(rows) > _MOST_ROWS:
        rows = random.choice(rows, _MOST_ROWS, replace=False)
    X = data.places[rows].T.copy()
    X /= np.maximum(np.ptp(X, axis=1, keepdims=True), 1e-300)
    taken, found = np.isin(rows, rare), []
    # The more data, the more of their likelihood lies in the fine scales. Blocks that were spread
    # evenly over many scales would take the finest features for noise.
    skew = np.interp(np.log2(len(rows) / points), [6, 11], [1, 0.2])
    for depth in np.linspace(0, 1, min(count, len(rows) // points)) ** skew:
        reach, left = int(len(rows) * (points / len(rows)) ** depth + 0.5), np.flatnonzero(~taken)
        if len(left) < 2:
            break
        centre = X[:, random.choice(left)]
        distances = np.square(X - centre[:, None]).sum(axis=0)[left]
        near = left[np.argpartition(distances, min(reach, len(left)) - 1)[:reach]]
        chosen = random.choice(near, min(points, len(near)), replace=False)
        taken[chosen] = True
        found.append(rows[chosen])
    found[0] = np.append(found[0], rare)
    return [np.sort(block) for block in found]


def sample(data: Data, size: int, random: Random) -> Data:
    """About `size` values from the whole region, or all the data."""
    return blocks(data, 1, size, random)[0]


def _rare(data: Data, few: int) -> Indices:
    """The rows of outputs so seldom observed that a sample would miss them."""
    seen = ~np.isnan(data.Y)
    counts = seen.sum(axis=0)
    return np.flatnonzero(seen[:, (counts <= few) & (10 * counts < counts.max())].any(axis=1))
