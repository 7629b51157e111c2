"""Reverse-mode differentiation of an expression graph with respect to the hyperparameters."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from math import pi

from lcgpc.expressions.graph import Node, behind


def adjoints(
    seeds: Iterable[tuple[Node, Node]], is_leaf: Callable[[Node], bool]
) -> dict[Node, Node]:
    """The derivative of the sum of value * weight over `seeds`, with respect to each leaf."""
    found: dict[Node, Node] = {}

    def add(node: Node, adjoint: Node) -> None:
        if "h" in node.arrays:
            found[node] = found[node] + adjoint if node in found else adjoint

    for value, weight in seeds:
        add(value, weight)
    for node in reversed(behind(list(found), is_leaf)):
        if node in found:
            for arg, part in zip(node.args, _pulled_back(node, found[node]), strict=False):
                add(arg, part)
    leaves = sorted(filter(is_leaf, found), key=lambda node: node.index)
    return {leaf: found[leaf] for leaf in leaves}


def _pulled_back(node: Node, adjoint: Node) -> tuple[Node, ...]:
    """What the node's adjoint adds to that of each argument."""
    graph, a, b = node.graph, node.args[0], node.args[-1]
    one = graph.number(1)
    match node.op:
        case "neg":
            return (-adjoint,)
        case "add" | "sub":
            return adjoint, adjoint.signed(node.op == "sub")
        case "mul":
            return adjoint * b, adjoint * a
        case "div":
            return adjoint * (one / b), -(adjoint * (one / b)) * node
        case "flush":
            return (adjoint.flush(b),)
        case "reciprocal":  # In this order, because its square can overflow.
            return (-(adjoint * node) * node,)
        case "pow":
            lower = graph.node("pow", a, b - one)
            return adjoint * b * lower, adjoint * node * graph.node("log", a)
    return (adjoint * _slope(node, a),)


def _slope(node: Node, a: Node) -> Node:
    graph = node.graph
    one = graph.number(1)
    match node.op:
        case "exp":
            return node
        case "sqrt":  # Taken as 0 at 0, where a radial kernel is flat.
            return graph.number(Fraction(1, 2)) * graph.node("reciprocal", node)
        case "log" | "log1p":
            return one / (a if node.op == "log" else one + a)
        case "sin" | "sinh" | "cosh":
            return graph.node({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[node.op], a)
        case "cos":
            return -graph.node("sin", a)
        case "sin_pi":
            return graph.number(Fraction(pi)) * graph.node("cos_pi", a)
        case "cos_pi":
            return -graph.number(Fraction(pi)) * graph.node("sin_pi", a)
        case "tan" | "tanh":
            return one + (node * node).signed(node.op == "tanh")
        case "atan":
            return one / (one + a * a)
    raise AssertionError(f"{node.op} has no derivative: this is a fault in lcgpc")
