"""Arithmetic as a graph in which equal expressions are one node.

This is the compiler's one common subexpression elimination: it happens as expressions are
built. Signs are moved outwards, so that a*b, -a*b and b*a share their product, as do a - b
and b - a their difference.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce

from lcgpc_runtime.errors import InputError

ARITHMETIC = ("neg", "add", "sub", "mul", "div")


@dataclass(frozen=True, eq=False)
class Node:
    graph: "Graph" = field(repr=False)
    index: int
    """The order of creation, so a node comes after its arguments."""
    op: str
    """'number', 'input', one of ARITHMETIC, or the name of a function in C."""
    args: tuple["Node", ...] = field(repr=False)
    value: Fraction | str | None
    """The number, or the input as C writes it."""
    arrays: frozenset[str]
    """The input arrays that the node depends on."""

    def __neg__(self) -> "Node":
        if isinstance(self.value, Fraction):
            return self.graph.number(-self.value)
        return self.args[0] if self.op == "neg" else self.graph.node("neg", self)

    def __add__(self, other: "Node") -> "Node":
        if isinstance(self.value, Fraction) and isinstance(other.value, Fraction):
            return self.graph.number(self.value + other.value)
        if self.value == 0 or other.value == 0:
            return other if self.value == 0 else self
        (a_negative, a), (b_negative, b) = self.unsigned(), other.unsigned()
        if a_negative == b_negative:
            return self.graph.node("add", a, b).signed(a_negative)
        if a is b:
            return self.graph.number(0)
        difference = self.graph.node("sub", a, b)
        return difference.signed(a_negative == (difference.args[0] is a))

    def __sub__(self, other: "Node") -> "Node":
        return self + -other

    def __mul__(self, other: "Node") -> "Node":
        if isinstance(self.value, Fraction) and isinstance(other.value, Fraction):
            return self.graph.number(self.value * other.value)
        if self.value == 0 or other.value == 0:
            return self.graph.number(0)
        (a_negative, a), (b_negative, b) = self.unsigned(), other.unsigned()
        product = b if a.value == 1 else a if b.value == 1 else self.graph.node("mul", a, b)
        return product.signed(a_negative != b_negative)

    def __truediv__(self, other: "Node") -> "Node":
        if isinstance(other.value, Fraction):
            return self.graph.number(1 / other.value) * self
        (a_negative, a), (b_negative, b) = self.unsigned(), other.unsigned()
        return self.graph.node("div", a, b).signed(a_negative != b_negative)

    def __pow__(self, exponent: int) -> "Node":
        return self.graph.product([self] * exponent)

    def exp(self) -> "Node":
        return self.apply("exp", at_zero=1)

    def apply(self, function: str, at_zero: int) -> "Node":
        return self.graph.number(at_zero) if self.value == 0 else self.graph.node(function, self)

    def flush(self, exponent: "Node") -> "Node":
        """This value, but 0 where exp(exponent) is 0, so that their product is never inf * 0."""
        if self.value == 0:
            return self
        negative, magnitude = self.unsigned()
        return self.graph.node("flush", magnitude, exponent).signed(negative)

    def named(self, name: str) -> "Node":
        """Suggest a name for the C variable that holds this value, or its negative."""
        self.graph.names.setdefault(self.unsigned()[1], name)
        return self

    def guarded(self, guard: str) -> "Node":
        """Name the function in `arrays.py.in` that keeps automatic derivatives of this value
        finite. It replaces a function, and wraps arithmetic. C needs none."""
        if {"x", "z"} <= self.arrays:  # At (x, x), it may be a node that has other uses.
            self.graph.guards[self.unsigned()[1]] = guard
        return self

    def unsigned(self) -> tuple[bool, "Node"]:
        negative = self.value < 0 if isinstance(self.value, Fraction) else self.op == "neg"
        return negative, self.signed(negative)

    def signed(self, negative: bool) -> "Node":
        return -self if negative else self


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        self.names: dict[Node, str] = {}
        self.guards: dict[Node, str] = {}

    def number(self, value: Fraction | int) -> Node:
        if known := self._nodes.get(value):
            return known
        if value and not sys.float_info.min <= max(value, -value) <= sys.float_info.max:
            raise InputError(
                "a coefficient of the covariance does not fit a double.\n"
                "Choose units that bring the coefficients nearer to 1, or lower the order."
            )
        return self._intern(Fraction(value), "number", (), Fraction(value), frozenset())

    def inputs(self, array: str, count: int) -> list[Node]:
        texts = (f"{array}[{i}]" for i in range(count))
        return [self._intern(text, "input", (), text, frozenset([array])) for text in texts]

    def node(self, op: str, *args: Node) -> Node:
        """The node for `op`; for add, sub and mul it may have its arguments the other way round."""
        indices = [arg.index for arg in args]
        key = (op, *(sorted(indices) if op in ("add", "sub", "mul") else indices))
        return self._intern(key, op, args, None, frozenset().union(*(a.arrays for a in args)))

    def replace(self, root: Node, replaced: dict[Node, Node]) -> Node:
        """`root` with some inputs replaced. `replaced` gains every node on the way."""
        for node in behind([root], replaced.__contains__):
            replaced[node] = self.node(node.op, *(replaced.get(arg, arg) for arg in node.args))
        return replaced.get(root, root)

    def sum(self, terms: Iterable[Node]) -> Node:
        return reduce(Node.__add__, terms, self.number(0))

    def product(self, factors: Iterable[Node]) -> Node:
        return reduce(Node.__mul__, factors, self.number(1))

    def _intern(
        self,
        key: object,
        op: str,
        args: tuple[Node, ...],
        value: Fraction | str | None,
        arrays: frozenset[str],
    ) -> Node:
        if key not in self._nodes:
            self._nodes[key] = Node(self, len(self._nodes), op, args, value, arrays)
        return self._nodes[key]


def behind(results: Iterable[Node], known: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """The operations that `results` need, each after its arguments."""
    needed: set[Node] = set()
    pending = list(results)
    while pending:
        node = pending.pop()
        if node.args and node not in needed and not known(node):
            needed.add(node)
            pending += node.args
    return sorted(needed, key=lambda node: node.index)
