"""Kernels F(t) of t = |q|^2 / 2. A derivative is a sum of monomials in q times atoms F^(n)(t)."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from math import factorial, perm, prod
from operator import sub

from lcgpc.algebra.coefficients import Powers, raised
from lcgpc.expressions.graph import Node
from lcgpc.kernels.base import BaseKernel


class Radial(BaseKernel):
    q: Sequence[Node]
    """Flushed to 0 where the atoms underflow."""

    def atom(self, n: int) -> Node:
        raise NotImplementedError

    def term(self, n: int, powers: Powers) -> Node:
        """Atom n times q^powers. The atom goes first, so that no power of q overflows."""
        factors = (q for q, power in zip(self.q, powers, strict=True) for _ in range(power))
        return self.q[0].graph.product([self.atom(n), *factors])

    def derivative(self, powers: Powers) -> Node:
        graph = self.q[0].graph
        total = graph.sum(graph.number(c) * self.term(n, p) for c, n, p in _expansion(powers))
        return total.named("k_" + "_".join(map(str, powers)))

    def contract(self, weights: Mapping[Powers, Node], wanted: Powers) -> Node:
        """The weighted derivatives are a sum of F^(n) P_n(q), which is derived as a whole."""
        graph, zero = self.q[0].graph, (0,) * len(self.q)
        terms = [(*term, weight) for b, weight in weights.items() for term in _expansion(b)]

        def polynomial(n: int, j: Powers) -> Node:
            """Derivative j of P_n."""
            return graph.sum(
                graph.product([graph.number(factor), weight, *map(pow, self.q, map(sub, p, j))])
                for c, own, p, weight in terms
                if own == n and (factor := c * prod(map(perm, p, j)))
            )

        @cache
        def derived(a: Powers, m: int, j: Powers) -> Node:
            """Derivative a of the sum of F^(n+m) P_n^(j), from dF^(n)/dq_i = q_i F^(n+1)."""
            if a == zero:
                orders = sorted({n for _, n, _, _ in terms})
                return graph.sum(self.atom(n + m) * polynomial(n, j) for n in orders)
            i = next(i for i, power in enumerate(a) if power)
            a = raised(a, i, -1)
            result = derived(a, m, raised(j, i, 1)) + self.q[i] * derived(a, m + 1, j)
            if a[i]:
                result += graph.number(a[i]) * derived(raised(a, i, -1), m + 1, j)
            return result

        return derived(wanted, 0, zero)


def _expansion(powers: Powers) -> Iterator[tuple[int, int, Powers]]:
    """(coefficient, atom, monomial) for each way to pair derivatives along one axis."""
    for pairs in product(*(range(power // 2 + 1) for power in powers)):
        ways = (perm(p, 2 * j) // (factorial(j) * 2**j) for p, j in zip(powers, pairs, strict=True))
        rest = tuple(p - 2 * j for p, j in zip(powers, pairs, strict=True))
        yield prod(ways), sum(powers) - sum(pairs), rest
