"""The periodic base kernel."""

from collections.abc import Sequence
from fractions import Fraction
from math import comb, pi

from lcgpc.algebra.coefficients import Powers
from lcgpc.expressions.graph import Node
from lcgpc.kernels.base import BaseKernel, Hyperparameter, Settings


class Periodic(BaseKernel):
    """k = exp(sum of g_i), with g = -2 sin(pi q)^2 / lengthscale^2 and q = (x - z) / period."""

    hyperparameters = (Hyperparameter("lengthscale", "number"), Hyperparameter("period", "period"))

    def __init__(self, q: Sequence[Node], settings: Settings) -> None:
        self._graph = graph = q[0].graph
        one, two = graph.number(1), graph.number(2)
        self._sharpness = [one / (length * length) for length in settings["lengthscale"]]
        sines, cosines = [], []
        for r in q:
            negative, magnitude = r.unsigned()
            sines.append(magnitude.apply("sin_pi", at_zero=0).signed(negative))
            cosines.append(magnitude.apply("cos_pi", at_zero=1))
        exponents = (two * w * (s * s) for w, s in zip(self._sharpness, sines, strict=True))
        self._k = (-graph.sum(exponents)).exp().named("k")
        self._waves = [
            (one - two * (s * s), two * (s * c)) for s, c in zip(sines, cosines, strict=True)
        ]

    @classmethod
    def scales(cls, settings: Settings, count: int) -> list[Node]:
        return [period.graph.number(1) / period for period in settings["period"]]

    def derivative(self, powers: Powers) -> Node:
        return self._graph.product([self._k, *map(self._bell, range(len(powers)), powers)])

    def _bell(self, axis: int, n: int) -> Node:
        """h_n, with (d/dq)^n exp(g) = h_n exp(g), from (exp g)' = g' exp g and Leibniz's rule."""
        graph, h = self._graph, [self._graph.number(1)]
        for m in range(n):
            terms = (self._inner(axis, i + 1, comb(m, i)) * h[m - i] for i in range(m + 1))
            h.append(graph.sum(terms))
        return h[n]

    def _inner(self, axis: int, n: int, multiple: int) -> Node:
        """A multiple of derivative n >= 1 of g = (cos(2 pi q) - 1) / lengthscale^2."""
        factor = self._graph.number(multiple * Fraction(2 * pi) ** n) * self._sharpness[axis]
        return (factor * self._waves[axis][n % 2]).signed(n % 4 in (1, 2))
