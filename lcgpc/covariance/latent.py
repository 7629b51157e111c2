"""The latent processes and the operator B, in terms of the run-time hyperparameters."""

from collections.abc import Sequence

from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Coefficient, Polynomial, Powers
from lcgpc.covariance.se import SquaredExponential
from lcgpc.graph import Graph, Node


class LatentModel:
    """f = B g, for independent g_c with covariance variance_c k((x - z) / lengthscale).

    The input `h` holds the length scales, then the variances, then the parameters.
    """

    def __init__(self, B: OperatorMatrix) -> None:
        self.B, self.graph = B, Graph()
        d = len(B.ring.coordinates)
        h = self.graph.inputs("h", d + B.width + len(B.ring.parameters))
        self.variances, self._parameters = h[d : d + B.width], h[d + B.width :]
        self._scales = [self.graph.number(1) / lengthscale for lengthscale in h[:d]]
        self.x, self.z = self.graph.inputs("x", d), self.graph.inputs("z", d)

    def kernel(self, x: Sequence[Node], z: Sequence[Node]) -> SquaredExponential:
        # Subtracting before scaling keeps every digit of coordinates such as 1e13 + 100.
        axes = enumerate(zip(x, z, self._scales, strict=True))
        return SquaredExponential([((a - b) * scale).named(f"r{i}") for i, (a, b, scale) in axes])

    def chain_rule(self, powers: Powers) -> Node:
        """The factor between a derivative with respect to x and one with respect to q."""
        return self.graph.product(map(Node.__pow__, self._scales, powers))

    def coefficient(self, coefficient: Coefficient) -> Node:
        """Here expressions leave SymPy."""
        numerator, denominator = map(self._polynomial, self.B.ring.split(coefficient))
        return numerator / denominator

    def _polynomial(self, polynomial: Polynomial) -> Node:
        graph = self.graph
        return graph.sum(
            graph.number(int(number)) * graph.product(map(Node.__pow__, self._parameters, powers))
            for powers, number in polynomial.terms()
        )
