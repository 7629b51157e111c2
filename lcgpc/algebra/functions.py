"""Operators applied to known functions, which are SymPy expressions."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import sympy

from lcgpc.algebra.ring import Ring, Vector

Function: TypeAlias = Any
"""An expression in the symbols of a ring."""

_IN_C = ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
ELEMENTARY: dict[str, Callable[[Function], Function]] = {n: getattr(sympy, n) for n in _IN_C}
"""Each has the same name in C, and its derivative needs no others."""


def apply_row(ring: Ring, row: Vector, functions: Sequence[Function]) -> Function:
    """The sum of each operator applied to its function."""
    point, terms = [sympy.Symbol(name) for name in ring.coordinates], []
    for operator, function in zip(row, functions, strict=True):
        for powers, c in operator.terms() if function != 0 else []:
            derivatives, shifts = ring.split(powers)
            derived = function.diff(*zip(point, derivatives, strict=True))
            moves = zip(point, ring.displacement(shifts), strict=True)
            terms.append(c.as_expr() * derived.xreplace({x: x + m.as_expr() for x, m in moves}))
    return sympy.Add(*terms)


def remainder(function: Function) -> Function:
    """0 if SymPy can show that it is; else a simple form of it."""
    return sympy.S.Zero if sympy.expand(function) == 0 else sympy.simplify(function)


def written(function: Function) -> str:
    return str(function).replace("**", "^")
