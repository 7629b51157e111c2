"""Rows that are copies of others. They look like readings without noise."""

import numpy as np

from lcgpc_runtime.arrays import Array, Mask
from lcgpc_runtime.observations.data import Data

_MOST_ROWS = 2**15  # that are compared: a slab at the low end of the first coordinate


def copies(X: Array, Y: Array) -> Mask:
    """Which rows repeat an earlier one in every point and value."""
    found, rows = np.zeros(len(X), bool), np.hstack([X, np.where(np.isnan(Y), np.inf, Y)])
    order = np.lexsort(rows.T)
    found[order[1:]] = (rows[order[1:]] == rows[order[:-1]]).all(axis=1)
    return found & ~np.isnan(Y).all(axis=1)


def share(data: Data, quiet: bool) -> float:
    """Of the rows that are copies. Rounding makes some readings at one point equal by chance, so
    they count only if most such readings are, or if the noise has come out as nothing (`quiet`)."""
    if len(data) > _MOST_ROWS:
        first = data.X[:, 0]
        data = data[np.flatnonzero(first <= np.quantile(first[::64], _MOST_ROWS / len(data)))]
    found = copies(data.X, data.Y).mean()
    return (
        float(found)
        if quiet or not found or found > 0.7 * copies(data.X, 0 * data.Y).mean()
        else 0.0
    )
