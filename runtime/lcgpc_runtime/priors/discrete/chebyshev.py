"""Products of Chebyshev polynomials on a box."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from lcgpc_runtime.arrays import Array, Indices


def lowest_degrees(costs: Array, count: int) -> Indices:
    """About `count` rows of degrees, whose sums weighted by `costs` are the least. An infinite
    cost keeps that degree 0. Rows of equal cost are all kept, which preserves symmetry."""
    degrees, spent = np.zeros((1, 0), np.int64), np.zeros(1)
    for cost in costs:
        own = np.arange(count if np.isfinite(cost) else 1)
        sums = (spent[:, None] + np.nan_to_num(cost) * own).ravel()
        order = np.argsort(sums, kind="stable")
        order = order[sums[order] <= sums[order[:count][-1]] * (1 + 1e-12)]
        degrees = np.column_stack([degrees[order // len(own)], order % len(own)])
        spent = sums[order]
    return degrees


class Chebyshev:
    def __init__(self, box: Array, degrees: Indices) -> None:
        self.degrees, self._centre, half = degrees, box.mean(axis=0), np.ptp(box, axis=0) / 2
        self._half = np.where(half > 0, half, 1.0)

    def at(self, X: Array, powers: Sequence[int]) -> Array:
        """A derivative of each function, (n, functions)."""
        out = np.ones((len(X), len(self.degrees)))
        for axis, (own, power) in enumerate(zip(self.degrees.T, powers, strict=True)):
            if own.any() or power:
                scaled, top = (X[:, axis] - self._centre[axis]) / self._half[axis], own.max()
                derived = chebyshev.chebder(np.eye(top + 1), power, 1 / self._half[axis])
                out *= (chebyshev.chebvander(scaled, len(derived) - 1) @ derived)[:, own]
        return out
