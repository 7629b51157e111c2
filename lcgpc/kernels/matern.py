"""The Matérn kernels of smoothness p + 1/2: a polynomial in rho = |q|, times exp(-rho)."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from math import comb, perm, sqrt
from typing import ClassVar

from lcgpc.algebra.coefficients import Powers
from lcgpc.expressions.graph import Node
from lcgpc.kernels.base import Derivatives, Settings
from lcgpc.kernels.radial import Radial


class Matern(Radial):
    """Atoms beyond number p have a pole at rho = 0, of lower order than their monomials. Each
    1/rho therefore joins one q in the direction q/rho, which is bounded, and taken as 0 at 0."""

    p: ClassVar[int]

    def __init__(self, q: Sequence[Node], settings: Settings) -> None:
        self._graph = q[0].graph
        rho = self._graph.sum(r * r for r in q).apply("sqrt", at_zero=0).guarded("radius")
        self._decay = (-rho).exp().named("decay")
        self.q = [r.flush(-rho).named(f"q{i}") for i, r in enumerate(q)]
        self._rho = rho.flush(-rho).named("rho")
        self._inverse = self._rho.apply("reciprocal", at_zero=0).named("over_rho")

    @classmethod
    def scales(cls, settings: Settings, count: int) -> list[Node]:
        root = Fraction(sqrt(2 * cls.p + 1))
        return [length.graph.number(root) / length for length in settings["lengthscale"]]

    def atom(self, n: int) -> Node:
        pole, regular = self._split(n)
        return regular * self._inverse**pole

    def term(self, n: int, powers: Powers) -> Node:
        pole, regular = self._split(n)
        factors = [q for q, power in zip(self.q, powers, strict=True) for _ in range(power)]
        assert not pole or len(factors) > pole
        directions = (q * self._inverse for q in factors[:pole])
        return self._graph.product([regular, *directions, *factors[pole:]])

    def contract(self, weights: Mapping[Powers, Node], wanted: Powers) -> Node:
        # 1/rho is below 1e162 wherever rho^2 is not 0, but its cube can overflow.
        if sum(wanted) + max(map(sum, weights)) <= self.p + 1:
            return super().contract(weights, wanted)
        return Derivatives.contract(self, weights, wanted)

    def _split(self, n: int) -> tuple[int, Node]:
        """The order of the pole of atom n, and the atom without it."""
        laurent, graph = _laurent(self.p, n), self._graph
        pole, polynomial = max(0, -min(laurent)), graph.number(0)
        for power in range(max(laurent), -pole - 1, -1):
            polynomial = polynomial * self._rho + graph.number(laurent.get(power, 0))
        return pole, polynomial * self._decay


def matern(p: int) -> type[Matern]:
    return type(f"Matern{2 * p + 1}2", (Matern,), {"p": p, "smoothness": p})


@cache
def _laurent(p: int, n: int) -> dict[int, Fraction]:
    """Atom n over exp(-rho), by power of rho. d/dt is (1/rho) d/drho."""
    if n == 0:
        return {i: Fraction(2**i * comb(p, i), perm(2 * p, i)) for i in range(p + 1)}
    before = _laurent(p, n - 1)
    powers = range(min(before) - 2, max(before))
    after = {i: (i + 2) * before.get(i + 2, Fraction()) - before.get(i + 1, 0) for i in powers}
    return {power: c for power, c in after.items() if c}
