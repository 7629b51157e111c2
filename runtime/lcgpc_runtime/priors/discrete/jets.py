"""Taylor coefficients of functions at many points, from which any derivative can be read."""

from collections.abc import Sequence
from itertools import product
from math import factorial, prod

import numpy as np

from lcgpc_runtime.arrays import Array


class Jets:
    """A jet is an array (coefficients, ...), with the orders up to `powers` along each axis."""

    def __init__(self, powers: Sequence[int]) -> None:
        self._orders = orders = [*product(*(range(power + 1) for power in powers))]
        self._pairs = [
            (i, j, orders.index(total))
            for (i, a), (j, b) in product(enumerate(orders), repeat=2)
            if (total := tuple(map(int.__add__, a, b))) in orders
        ]

    def linear(self, values: Array, gradient: Array) -> Array:
        jet = np.zeros((len(self._orders), len(values)))
        jet[0] = values
        for row, order in zip(jet, self._orders, strict=True):
            if sum(order) == 1:
                row[:] = gradient[order.index(1)]
        return jet

    def times(self, a: Array, b: Array) -> Array:
        out = np.zeros(np.broadcast_shapes(a.shape, b.shape))
        for i, j, k in self._pairs:
            out[k] += a[i] * b[j]
        return out

    def composed(self, derivatives: Sequence[Array], jet: Array) -> Array:
        """f of a jet, given f, f', ... at its values, up to the `order`."""
        rest, out = jet.copy(), np.zeros(np.broadcast_shapes(jet.shape, derivatives[0].shape))
        rest[0] = 0
        for n in range(self.order, -1, -1):
            out = self.times(out, rest)
            out[0] = derivatives[n] / factorial(n)
        return out

    @property
    def order(self) -> int:
        return sum(self._orders[-1])

    def derivative(self, a: Array, b: Array) -> Array:
        """That by `powers`, of the product of two jets."""
        top = sum(a[i] * b[j] for i, j, k in self._pairs if k == len(self._orders) - 1)
        return np.asarray(top * prod(map(factorial, self._orders[-1])))
