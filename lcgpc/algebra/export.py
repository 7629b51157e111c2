"""Coefficients and functions as plain data, which `lcgpc_runtime.native.formulas` evaluates."""

from math import prod

import sympy

from lcgpc.algebra.coefficients import Coefficient, Polynomial, Powers, collect
from lcgpc.algebra.functions import Function
from lcgpc.algebra.ring import Ring, Vector


def as_formula(function: Function, symbols: list[Function]) -> object:
    """A number, ["symbol", its position], or the name of an operation with its operands."""
    function = sympy.S.One * function
    if function.is_Symbol:
        return ["symbol", symbols.index(function)]
    if function.is_number:
        return float(function)
    return [function.func.__name__.lower(), *(as_formula(arg, symbols) for arg in function.args)]


def formula_in(ring: Ring, function: Function) -> object:
    return as_formula(function, [*map(sympy.Symbol, ring.symbols)])


def as_terms(polynomial: Polynomial) -> list[tuple[object, Powers]]:
    """Each term's factor, and its powers of the symbols. Adjoined functions join the factor."""
    variables = polynomial.ring.symbols
    symbols, found = [v for v in variables if v.is_Symbol], []
    for powers, number in polynomial.terms():
        pairs = [*zip(variables, powers, strict=True)]
        others = [v**p for v, p in pairs if p and not v.is_Symbol]
        factor = as_formula(number * prod(others), symbols) if others else int(number)
        found.append((factor, tuple(p for v, p in pairs if v.is_Symbol)))
    return found


def as_quotient(c: Coefficient) -> tuple[object, object]:
    return as_terms(c.numer), as_terms(c.denom)


def as_shape(ring: Ring, c: Coefficient) -> list[tuple[object, Powers]]:
    """A polynomial in the coordinates: the formula for each factor, with its powers."""
    return [
        (formula_in(ring, part.as_expr() / c.denom.as_expr()), powers[: len(ring.coordinates)])
        for powers, part in collect(c.numer, ring.fixed).items()
    ]


def as_operator(ring: Ring, row: Vector) -> list[object]:
    """Its terms: the unknown, the coefficient, the derivatives, and the move of each coordinate."""
    return [
        (j, formula_in(ring, c.as_expr()), powers, [formula_in(ring, m.as_expr()) for m in moves])
        for j, entry in enumerate(row)
        for p, c in entry.terms()
        for powers, shifts in [ring.split(p)]
        for moves in [ring.displacement(shifts)]
    ]
