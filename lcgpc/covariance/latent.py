"""The latent processes and the operator B, in terms of the run-time hyperparameters."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from lcgpc.algebra.coefficients import Coefficient, Powers
from lcgpc.algebra.functions import Function
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.covariance.scalars import coefficient_node, function_node
from lcgpc.covariance.se import SquaredExponential
from lcgpc.graph import Graph, Node


class LatentModel:
    """f = B g, for independent g_c with covariance variance_c k((x - z) / lengthscale).

    The input `h` holds the length scales, then the variances, then the parameters.
    """

    def __init__(self, B: OperatorMatrix) -> None:
        self.B, self.ring, self.graph = B, B.ring, Graph()
        d = len(B.ring.coordinates)
        h = self.graph.inputs("h", d + B.width + len(B.ring.parameters))
        self.variances, self._parameters = h[d : d + B.width], h[d + B.width :]
        self._scales = [self.graph.number(1) / lengthscale for lengthscale in h[:d]]
        self.x, self.z = self.graph.inputs("x", d), self.graph.inputs("z", d)

    def kernel(self, x: Sequence[Node], z: Sequence[Node], shifts: Powers) -> SquaredExponential:
        """The base kernel between x, moved by `shifts`, and z."""
        moves = (self.coefficient(amount, x) for amount in self.ring.displacement(shifts))
        axes = enumerate(zip(x, z, moves, self._scales, strict=True))
        # Subtracting first keeps every digit of coordinates such as 1e13 + 100.
        return SquaredExponential([((a - b + m) * s).named(f"r{i}") for i, (a, b, m, s) in axes])

    def chain_rule(self, powers: Powers) -> Node:
        """The factor between a derivative with respect to x and one with respect to q."""
        return self.graph.product(map(Node.__pow__, self._scales, powers))

    def coefficient(self, coefficient: Coefficient, point: Sequence[Node]) -> Node:
        return coefficient_node(self.graph, coefficient, [*self._parameters, *point])

    def function(self, function: Function, point: Sequence[Node]) -> Node:
        symbols = dict(zip(self.ring.symbols, [*self._parameters, *point], strict=True))
        return function_node(self.graph, function, symbols)

    def left(self, output: int, latent: int, x: Sequence[Node]) -> dict[Powers, Node]:
        """An entry of B at x, as the factor of each shifted derivative with respect to q."""
        terms = self.B.rows[output][latent].terms()
        return {p: self.chain_rule(p) * self.coefficient(c, x) for p, c in terms}

    def right(self, output: int, latent: int, z: Sequence[Node]) -> dict[Powers, Node]:
        """The same for the second point, on which d/dz is -d/dx, and with the variance."""
        return {
            p: (self.variances[latent] * self.chain_rule(p) * self.coefficient(c, z)).signed(
                sum(self.ring.split(p)[0]) % 2 == 1
            )
            for p, c in self.B.rows[output][latent].terms()
        }

    def contract(
        self,
        x: Sequence[Node],
        z: Sequence[Node],
        weights: Mapping[Powers, Node],
        wanted: Iterable[Powers],
    ) -> dict[Powers, Node]:
        """Each `wanted` operator at x, applied to k with the operator `weights` applied at z."""
        by_shift: defaultdict[Powers, dict[Powers, Node]] = defaultdict(dict)
        for powers, weight in weights.items():
            derivatives, shifts = self.ring.split(powers)
            by_shift[shifts][derivatives] = weight

        def applied(derivatives: Powers, shifts: Powers) -> Node:
            return self.graph.sum(
                self.kernel(x, z, tuple(map(int.__sub__, shifts, others))).contract(
                    part, derivatives
                )
                for others, part in by_shift.items()
            )

        return {powers: applied(*self.ring.split(powers)) for powers in wanted}
