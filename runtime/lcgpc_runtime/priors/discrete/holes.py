"""Functions that are singular inside a round hole, as solutions around it may be.

In coordinates that make the hole the unit ball, each is a Chebyshev polynomial in log r, times a
polynomial in the direction, times one in the coordinates along which the hole does not change.
"""

from collections.abc import Sequence
from math import factorial, log, prod
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.priors.discrete.chebyshev import Chebyshev, lowest_degrees
from lcgpc_runtime.priors.discrete.jets import Jets
from lcgpc_runtime.priors.domains.shape import Shape


def is_hole(shape: Shape) -> bool:
    """Whether it is negative just in an ellipse, an ellipsoid or a cylinder on one."""
    if shape.degree != 2 or len(shape.axes) < 2:
        return False
    hessian, centre = shape.quadric()
    sizes = np.linalg.eigvalsh(hessian[np.ix_(shape.axes, shape.axes)])
    return bool(sizes[0] > 1e-12 * sizes[-1] and shape(centre[None])[0] < 0)


class AroundHole:
    def __init__(self, hole: Shape, box: Array, costs: Array, count: int) -> None:
        hessian, self._centre = hole.quadric()
        axes, d = hole.axes, box.shape[1]
        depth = -2 * hole(self._centre[None])[0]
        self._map = np.zeros((len(axes), d))
        self._map[:, axes] = np.linalg.cholesky(hessian[np.ix_(axes, axes)] / depth).T
        reach = np.abs(box - self._centre).max(axis=0)
        self._longest = log(max(float(np.linalg.norm(np.abs(self._map) @ reach)), 1.01))
        # The square of the direction's last entry follows from the others.
        cost, along = costs[axes].mean(), costs.copy()
        along[axes] = np.inf
        found = lowest_degrees(np.append([cost, *[2 * cost] * (len(axes) - 1)], along), count // 2)
        self._own = np.vstack([np.insert(found, len(axes), last, axis=1) for last in (0, 1)])
        self._along = Chebyshev(box, self._own[:, len(axes) + 1 :])
        self.degrees = self._along.degrees.astype(float)
        self.degrees[:, axes] = self._own[:, : len(axes) + 1].sum(axis=1, keepdims=True) / len(axes)
        self._across = np.isin(np.arange(d), axes)

    def at(self, X: Array, powers: Sequence[int]) -> Array:
        """A derivative of each function, (n, functions)."""
        jets = Jets([power * int(own) for power, own in zip(powers, self._across, strict=True)])
        y = [jets.linear((X - self._centre) @ row, row) for row in self._map]
        square, orders = sum(jets.times(own, own) for own in y), range(jets.order + 1)
        assert isinstance(square, np.ndarray)
        s = square[0]
        slopes: list[Any] = [
            (-1) ** (n - 1) * factorial(n - 1) / s**n if n else np.log(s) for n in orders
        ]
        radial = jets.composed([slope / self._longest for slope in slopes], square)
        radial[0] -= 1
        inverse: list[Array] = [prod(-0.5 - k for k in range(n)) * s ** (-0.5 - n) for n in orders]
        directions = [jets.times(own, jets.composed(inverse, square)) for own in y]
        first, *others = (
            _chebyshev(jets, jet, int(own.max()))[..., own]
            for jet, own in zip([radial, *directions], self._own.T, strict=False)
        )
        for other in others[:-1]:
            first = jets.times(first, other)
        rest = [power * int(not own) for power, own in zip(powers, self._across, strict=True)]
        return np.asarray(jets.derivative(first, others[-1]) * self._along.at(X, rest))


def _chebyshev(jets: Jets, jet: Array, top: int) -> Array:
    """The jets of the polynomials up to degree `top` of a jet, (coefficients, n, top + 1)."""
    derived = (chebyshev.chebder(np.eye(top + 1), n) for n in range(jets.order + 1))
    values: list[Any] = [chebyshev.chebvander(jet[0], len(own) - 1) @ own for own in derived]
    return jets.composed(values, jet[..., None])
