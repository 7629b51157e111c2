"""The rational quadratic base kernel."""

from collections.abc import Sequence

from lcgpc.expressions.graph import Node
from lcgpc.kernels.base import Hyperparameter, Settings
from lcgpc.kernels.radial import Radial


class RationalQuadratic(Radial):
    """F = (1 + t/alpha)^-alpha, and F^(n+1) = -(1 + n/alpha) F^(n) / (1 + t/alpha)."""

    hyperparameters = (*Radial.hyperparameters, Hyperparameter("alpha", "number", per_axis=False))
    guard = "squarable"  # With a small alpha, it decays too slowly to be clipped sooner.

    def __init__(self, q: Sequence[Node], settings: Settings) -> None:
        graph, (self._alpha,) = q[0].graph, settings["alpha"]
        one = graph.number(1)
        ratio = graph.sum(r * r for r in q) * (one / (graph.number(2) * self._alpha))
        logarithm = ratio.apply("log1p", at_zero=0)
        self._k, self._step = (-self._alpha * logarithm).exp().named("k"), one / (one + ratio)
        # The kernel need not underflow before q overflows. Terms with a factor q are dropped
        # once 1 + t/alpha passes 1e34, where they are below the rounding of k.
        exponent = -(self._alpha + graph.number(9)) * logarithm
        self.q = [r.flush(exponent).named(f"q{i}") for i, r in enumerate(q)]

    def atom(self, n: int) -> Node:
        graph = self._k.graph
        one = graph.number(1)
        rising = graph.product(one + graph.number(m) * (one / self._alpha) for m in range(n))
        return (rising * graph.product([self._k, *[self._step] * n])).signed(n % 2 == 1)
