"""The latent processes and the operator B, in terms of the run-time hyperparameters."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import islice

from lcgpc.algebra.coefficients import Coefficient, Powers
from lcgpc.algebra.functions import Function
from lcgpc.algebra.ring import Ring
from lcgpc.covariance.scalars import coefficient_node, function_node
from lcgpc.covariance.structure import Term
from lcgpc.covariance.term import TermKernel
from lcgpc.expressions.graph import Graph, Node
from lcgpc.kernels.base import Derivatives
from lcgpc_runtime.native.manifest import Slot


class Inputs:
    """The points x and z, and the array `h`: the values of each slot, then the parameters."""

    def __init__(self, ring: Ring, slots: Sequence[Slot], width: int) -> None:
        self.ring, self.graph = ring, Graph()
        self.h = self.graph.inputs("h", sum(slot.size for slot in slots) + len(ring.parameters))
        self.settings: defaultdict[str, dict[str, list[Node]]] = defaultdict(dict)
        self.variances: dict[str, dict[str, Node]] = {}
        remaining = iter(self.h)
        for slot in slots:
            values = self.settings[slot.factor][slot.key] = list(islice(remaining, slot.size))
            if slot.key == "variance" and slot.labels:
                self.variances[slot.factor] = dict(zip(slot.labels or (), values, strict=True))
        self._parameters = list(remaining)
        self.x, self.z = (self.graph.inputs(name, width) for name in "xz")

    def coefficient(self, coefficient: Coefficient, point: Sequence[Node]) -> Node:
        return coefficient_node(self.graph, coefficient, lambda v: self.function(v, point))

    def function(self, function: Function, point: Sequence[Node]) -> Node:
        symbols = dict(zip(self.ring.symbols, [*self._parameters, *point], strict=False))
        return function_node(self.graph, function, symbols)


class LatentModel:
    """One term of the prior: f = B g, for independent g_c with covariance variance_c k(x - z)."""

    def __init__(self, term: Term, inputs: Inputs) -> None:
        self.B, self.ring, self.graph = term.B, inputs.ring, inputs.graph
        self.x, self.z, self.coefficient = inputs.x, inputs.z, inputs.coefficient
        self.variances = [
            self.graph.product(inputs.variances[factor.name][latent] for factor in term.factors)
            for latent in term.latents
        ]
        self._d = len(self.ring.coordinates)
        self._kernel = TermKernel(self.graph, term.factors, inputs.settings, self._d)
        self.chain_rule = self._kernel.chain_rule
        self._mirror = next((f.base.mirror for f in term.factors if f.base.mirror), None)

    def on_second_point(self, powers: Powers) -> tuple[bool, Powers]:
        """On a function of x - z, d/dz is -d/dx, and to move z is to move x back; but not along a
        mirror's axis. Returns whether the sign changes, and the shifts of x."""
        (derivatives, shifts), kept = self.ring.split(powers), self._mirror and self._mirror.axis
        moved = (p if s.axis == kept else -p for s, p in zip(self.ring.shifts, shifts, strict=True))
        return sum(p for axis, p in enumerate(derivatives) if axis != kept) % 2 == 1, tuple(moved)

    def kernel(self, x: Sequence[Node], z: Sequence[Node], shifts: Powers) -> Derivatives:
        """The base kernel between x, moved by `shifts`, and z."""
        moves = (self.coefficient(amount, x) for amount in self.ring.displacement(shifts))
        # Subtracting before scaling keeps every digit of coordinates such as 1e13 + 100.
        differences = [a - b for a, b in zip(x[: self._d], z, strict=False)]
        if self._mirror:
            axis, level = self._mirror.axis, self.coefficient(self._mirror.level, x)
            differences[axis] = (x[axis] - level) + (z[axis] - level)
        return self._kernel.at([own + m for own, m in zip(differences, moves, strict=True)])

    def left(self, output: int, latent: int, x: Sequence[Node]) -> dict[Powers, Node]:
        """An entry of B at x, as the factor of each shifted derivative with respect to q."""
        terms = self.B.rows[output][latent].terms()
        return {p: self.chain_rule(p) * self.coefficient(c, x) for p, c in terms}

    def right(self, output: int, latent: int, z: Sequence[Node]) -> dict[Powers, Node]:
        """The same for the second point, with its sign, and with the variance."""
        return {
            p: (self.variances[latent] * self.chain_rule(p) * self.coefficient(c, z)).signed(
                self.on_second_point(p)[0]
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
            by_shift[self.on_second_point(powers)[1]][self.ring.split(powers)[0]] = weight

        kernel = cache(partial(self.kernel, x, z))

        def applied(derivatives: Powers, shifts: Powers) -> Node:
            moved = {
                tuple(map(int.__add__, shifts, others)): own for others, own in by_shift.items()
            }
            parts = (kernel(by).contract(own, derivatives) for by, own in moved.items())
            return self.graph.sum(parts)

        return {powers: applied(*self.ring.split(powers)) for powers in wanted}
