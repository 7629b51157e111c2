"""Evenly spread points in a box, and their projection onto a surface."""

from collections.abc import Callable

import numpy as np

from lcgpc_runtime.arrays import Array


def golden_steps(dimensions: int) -> Array:
    """The powers of Roberts' golden ratio, whose multiples fill the unit cube evenly."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / max(2, dimensions + 1))
    return np.asarray(ratio ** -np.arange(1.0, dimensions + 1))


def sequence(count: int, dimensions: int, start: int = 0) -> Array:
    """(count, dimensions) in the unit cube."""
    steps = golden_steps(dimensions)
    return np.asarray((0.5 + np.outer(np.arange(start + 1, start + count + 1), steps)) % 1)


def in_box(box: Array, count: int, start: int = 0, edgewards: bool = False) -> Array:
    """`edgewards` gives them the density of Chebyshev points, as polynomials need."""
    wide = box[1] > box[0]
    unit = np.zeros((count, len(wide)))
    unit[:, wide] = sequence(count, int(wide.sum()), start)
    unit = (1 - np.cos(np.pi * unit)) / 2 if edgewards else unit
    return np.asarray(box[0] + unit * (box[1] - box[0]))


def projected(
    X: Array, value: Callable[[Array], Array], gradient: Callable[[Array], Array], sizes: Array
) -> Array:
    """The points that Newton's steps bring to a zero of `value`. Each axis has its own size."""
    with np.errstate(all="ignore"):
        for _ in range(80):
            slope = gradient(X) * sizes
            here, square = value(X), np.square(slope).sum(axis=1)
            step = np.where(here == 0, 0, here / square)[:, None] * slope * sizes
            X = X - step
            arrived = (np.abs(step) <= 1e-12 * (sizes + np.abs(X))).all(axis=1)
            if (arrived | ~np.isfinite(X).all(axis=1)).all():
                break
    return X[arrived & np.isfinite(X).all(axis=1)]
