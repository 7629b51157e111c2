"""The product of the base kernels in one term, and its derivatives by Leibniz's rule."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import comb, prod
from operator import sub

from lcgpc.algebra.coefficients import Powers
from lcgpc.expressions.graph import Graph, Node
from lcgpc.kernels.base import Derivatives, Settings
from lcgpc.syntax.kernels import Factor


class TermKernel:
    """Where one factor alone depends on an axis, derivatives are taken along its scaled
    difference, and the caller applies `chain_rule`, outside the loop over pairs."""

    def __init__(
        self, graph: Graph, factors: Sequence[Factor], settings: Mapping[str, Settings], d: int
    ) -> None:
        self.graph = graph
        self.factors = [f for f in factors if f.base.hyperparameters]
        self.settings = [settings[f.name] for f in self.factors]
        self.scales = [
            dict(zip(f.axes, f.base.scales(own, len(f.axes)), strict=True))
            for f, own in zip(self.factors, self.settings, strict=True)
        ]
        users = [[scales[axis] for scales in self.scales if axis in scales] for axis in range(d)]
        self.outer = [found[0] if len(found) == 1 else graph.number(1) for found in users]

    def chain_rule(self, powers: Powers) -> Node:
        return self.graph.product(map(Node.__pow__, self.outer, powers))

    def at(self, difference: Sequence[Node]) -> Derivatives:
        parts = []
        for factor, own, scales in zip(self.factors, self.settings, self.scales, strict=True):
            # Scaling the points beforehand would gain a tenth, and lose digits far from the origin.
            q = [(difference[axis] * scale).named(f"r{axis}") for axis, scale in scales.items()]
            parts.append(factor.base([r.guarded(factor.base.guard) for r in q], own))
        if len(parts) == 1 and [*self.scales[0]] == [*range(len(difference))]:
            return parts[0]
        return _Product(self, parts)


class _Product(Derivatives):
    def __init__(self, kernel: TermKernel, parts: Sequence[Derivatives]) -> None:
        self._kernel, self._parts = kernel, parts

    def derivative(self, powers: Powers) -> Node:
        return self._from(0, powers)

    def _from(self, first: int, powers: Powers) -> Node:
        """A derivative of the product of the factors from number `first` on."""
        kernel, graph = self._kernel, self._kernel.graph
        if first == len(self._parts):
            return graph.number(int(not any(powers)))
        scales, total = kernel.scales[first], graph.number(0)
        for own in product(*(range(p + 1) if a in scales else [0] for a, p in enumerate(powers))):
            rest = self._from(first + 1, tuple(map(sub, powers, own)))
            if rest.value != 0:
                inner = (s ** own[a] for a, s in scales.items() if s is not kernel.outer[a])
                factor = graph.product([graph.number(prod(map(comb, powers, own))), *inner])
                derivative = self._parts[first].derivative(tuple(own[a] for a in scales))
                total += factor * derivative * rest
        return total
