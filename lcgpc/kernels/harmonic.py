"""The kernel of harmonic functions on a half space. No system file names it: `domain:` does."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import prod

from lcgpc.algebra.coefficients import Coefficient, Powers, raised
from lcgpc.expressions.graph import Node
from lcgpc.kernels.base import BaseKernel, Hyperparameter, Mirror, Settings
from lcgpc.kernels.radial import Radial


class _Harmonic(Radial):
    """q runs from the mirror image of z, which lies twice the length scale deeper than a mirror in
    the surface would put it, to x, in units of that distance. F = |q|^(2 - d) is the potential of
    a point source. In the plane, it is the derivative of log |q| away from the surface."""

    hyperparameters = (Hyperparameter("lengthscale", "length", per_axis=False),)

    def __init__(self, q: Sequence[Node], settings: Settings) -> None:
        assert self.mirror
        graph, (axis, sign, _) = q[0].graph, self.mirror
        self._axis, self._sign = axis, sign
        self.q = [r + graph.number(sign * (i == axis)) for i, r in enumerate(q)]
        square, self._power = graph.sum(r * r for r in self.q), len(q) - 2
        one = graph.number(1)
        if self._power % 2:
            inverse = (one / graph.node("sqrt", square)).named("inverse")
            self._step, self._k = inverse * inverse, inverse**self._power
        else:
            self._step = one / square
            self._k = self._step ** (self._power // 2)

    @classmethod
    def scales(cls, settings: Settings, count: int) -> list[Node]:
        (length,) = settings["lengthscale"]
        return [length.graph.number(Fraction(1, 2)) / length] * count

    def atom(self, n: int) -> Node:
        graph = self._k.graph
        factor = prod(-(self._power + 2 * m) or self._sign for m in range(n))
        return graph.number(factor) * graph.product([self._k, *[self._step] * n])

    def derivative(self, powers: Powers) -> Node:
        return super().derivative(self._raised(powers))

    def contract(self, weights: Mapping[Powers, Node], wanted: Powers) -> Node:
        return super().contract(weights, self._raised(wanted))

    def _raised(self, powers: Powers) -> Powers:
        return raised(powers, self._axis, int(not self._power))


def harmonic(axis: int, sign: int, level: Coefficient) -> type[BaseKernel]:
    """For the half space in which sign (x - level) is positive along the axis."""
    return type("Harmonic", (_Harmonic,), {"mirror": Mirror(axis, sign, level)})
