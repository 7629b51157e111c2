"""The squared exponential base kernel."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache
from math import perm, prod

from lcgpc.algebra.coefficients import Powers, raised
from lcgpc.expressions.graph import Node
from lcgpc.kernels.base import BaseKernel, Settings


class SquaredExponential(BaseKernel):
    """k = exp(-|q|^2 / 2) and its derivatives with respect to q = (x - z) / lengthscale.

    Every derivative is k times a product of Hermite polynomials, so one exp serves them all.
    """

    def __init__(self, q: Sequence[Node], settings: Settings) -> None:
        self._graph = graph = q[0].graph
        exponent = (graph.number(Fraction(-1, 2)) * graph.sum(r * r for r in q)).named("half_s")
        self._k = exponent.exp().named("k")
        self._q = [r.flush(exponent).named(f"q{i}") for i, r in enumerate(q)]
        self._hermite, self._contraction = cache(self._polynomial), cache(self._derivatives)

    def derivative(self, powers: Powers) -> Node:
        factors = map(self._hermite, self._q, powers)
        return self._graph.product([self._k, *factors]).named("k_" + "_".join(map(str, powers)))

    def contract(self, weights: Mapping[Powers, Node], wanted: Powers) -> Node:
        """The sum over b of derivative(wanted + b) * weights[b].

        That is a derivative of k P, for one polynomial P, which is cheaper than the terms.
        """
        return self._contraction(tuple(weights.items()))(wanted, (0,) * len(self._q))

    def _derivatives(
        self, weights: tuple[tuple[Powers, Node], ...]
    ) -> Callable[[Powers, Powers], Node]:
        graph, zero = self._graph, (0,) * len(self._q)

        def polynomial(j: Powers) -> Node:
            """Derivative j of P, from h_n' = -n h_(n-1)."""
            return graph.sum(
                graph.number(factor)
                * graph.product(map(self._hermite, self._q, map(int.__sub__, b, j)))
                * weight
                for b, weight in weights
                if (factor := (-1) ** sum(j) * prod(map(perm, b, j)))
            )

        @cache
        def derived(a: Powers, j: Powers) -> Node:
            """Derivative a of k P^(j), from (k F)' = k F' - q k F and Leibniz's rule."""
            if a == zero:
                return self._k * polynomial(j)
            i = next(i for i, power in enumerate(a) if power)
            a = raised(a, i, -1)
            result = derived(a, raised(j, i, 1)) - self._q[i] * derived(a, j)
            return result - graph.number(a[i]) * derived(raised(a, i, -1), j) if a[i] else result

        return derived

    def _polynomial(self, q: Node, n: int) -> Node:
        """h_n, with (d/dq)^n exp(-q^2/2) = h_n exp(-q^2/2)."""
        number = self._graph.number
        before, current = number(0), number(1)
        for m in range(n):
            before, current = current, -q * current - number(m) * before
        return current
