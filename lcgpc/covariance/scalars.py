"""Where expressions leave SymPy: coefficients and known functions as nodes of the graph."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import pi

import sympy

from lcgpc.algebra.coefficients import Coefficient, Polynomial
from lcgpc.algebra.functions import ELEMENTARY, Function
from lcgpc.expressions.graph import Graph, Node
from lcgpc_runtime.errors import InputError


def coefficient_node(graph: Graph, c: Coefficient, variable: Callable[[Function], Node]) -> Node:
    """In factored form, which loses no digits near a zero of (t - 1)^8."""

    def expanded(polynomial: Polynomial) -> Node:
        return graph.sum(
            graph.number(int(number))
            * graph.product(
                variable(v) ** p for v, p in zip(c.field.symbols, powers, strict=True) if p
            )
            for powers, number in polynomial.terms()
        )

    (above, top), (below, bottom) = _factored(c.numer), _factored(c.denom)
    numerator, denominator = (
        graph.product(expanded(p) ** n for p, n in side) for side in (top, bottom)
    )
    return graph.number(Fraction(int(above), int(below))) * numerator / denominator


@cache
def _factored(polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
    if len(polynomial) <= 1:
        return polynomial.LC, [(polynomial.new(dict.fromkeys(polynomial, 1)), 1)]
    number, factors = polynomial.factor_list()
    return number, factors


def function_node(graph: Graph, function: Function, symbols: dict[str, Node]) -> Node:
    if function.is_Symbol:
        return symbols[function.name]
    if function.is_Rational:
        return graph.number(Fraction(function.p, function.q))
    if function in (sympy.pi, sympy.E):
        return graph.number(Fraction(pi)) if function == sympy.pi else graph.number(1).exp()
    args = [function_node(graph, arg, symbols) for arg in function.args]
    if function.is_Add or function.is_Mul:
        return graph.sum(args) if function.is_Add else graph.product(args)
    if function.is_Pow and function.exp.is_Rational and function.exp.q <= 2:
        base = args[0] if function.exp.q == 1 else graph.node("sqrt", args[0])
        power = base ** abs(int(function.exp.p))
        return power if function.exp > 0 else graph.number(1) / power
    name = "pow" if function.is_Pow else function.func.__name__
    if name == "cot":  # SymPy's form of tan(pi/2 - x)
        return graph.number(1) / graph.node("tan", *args)
    if name not in ("pow", *ELEMENTARY):
        raise InputError(
            f"the mean comes to {function}, which has no real value.\nCorrect 'mean:'."
        )
    return graph.node(name, *args)
