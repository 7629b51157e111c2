"""Linear algebra on known functions: which combinations of them meet linear conditions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import comb
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix

from lcgpc.algebra.coefficients import Polynomial, common_denominator, factors
from lcgpc.algebra.functions import Function, apply_row
from lcgpc.algebra.ring import Ring, Vector

MOST_COLUMNS = 1500
Field = Sequence[Function]
"""A function for each unknown."""


@dataclass(frozen=True)
class Condition:
    """`row` applied to the unknowns equals `value`: where `surface` is zero, or everywhere."""

    row: Vector
    value: Function
    surface: Polynomial | None = None

    def remainders(self, ring: Ring, field: Field, homogeneous: bool = False) -> list[Function]:
        """All are zero if the condition holds."""
        left = apply_row(ring, self.row, field) - (0 if homogeneous else self.value)
        if coefficients := [c for entry in self.row for c in entry.values()]:
            below = common_denominator(coefficients)
            left = sympy.cancel(left * below.as_expr()) if ring.varies(below) else left
        if self.surface is None:
            return [left]
        return [_restricted(ring, left, f.as_expr()) for f in factors([self.surface])]


def point(ring: Ring) -> list[Any]:
    return [sympy.Symbol(name) for name in ring.coordinates]


def terms(ring: Ring, function: Function) -> dict[Function, Function]:
    """The constant factor of each function of the coordinates."""
    found: dict[Function, Function] = {}
    for term in sympy.Add.make_args(sympy.expand(function, trig=True)):
        constant, varying = term.as_independent(*point(ring), as_Add=False)
        found[varying] = found.get(varying, 0) + constant
    return {varying: constant for varying, constant in found.items() if constant != 0}


def monomials(ring: Ring, degree: int) -> list[Function]:
    """By ascending degree."""
    every = product(range(degree + 1), repeat=len(ring.coordinates))
    kept = sorted((p for p in every if sum(p) <= degree), key=lambda p: (sum(p), p[::-1]))
    return [sympy.Mul(*map(pow, point(ring), p)) for p in kept]


def monomial_count(ring: Ring, degree: int) -> int:
    return comb(degree + len(ring.coordinates), degree)


def unit_fields(functions: Sequence[Function], width: int) -> list[Field]:
    zero, places = sympy.S.Zero, range(width)
    return [[f if i == j else zero for j in places] for f in functions for i in places]


def combined(weights: dict[int, Function], fields: Sequence[Field]) -> Field:
    places = range(len(fields[0]))
    return [sympy.Add(*(w * fields[i][j] for i, w in weights.items())) for j in places]


def left_sides(ring: Ring, conditions: Sequence[Condition], field: Field) -> list[Function]:
    return [left for own in conditions for left in own.remainders(ring, field, homogeneous=True)]


def dependencies(ring: Ring, columns: Sequence[Field]) -> Iterator[tuple[int, dict[int, Function]]]:
    """Each column that is a combination of earlier ones, with the weights of those."""
    rows: dict[tuple[int, Function], dict[int, Function]] = {}
    for j, column in enumerate(columns):
        for i, function in enumerate(column):
            for varying, constant in terms(ring, function).items() if function != 0 else ():
                rows.setdefault((i, varying), {})[j] = constant
    matrix = DomainMatrix.from_dict_sympy(len(rows), len(columns), dict(enumerate(rows.values())))
    reduced, pivots = matrix.to_field().rref()
    entries, domain = reduced.to_dod(), reduced.domain
    for j in sorted({*range(len(columns))} - {*pivots}):
        weights = {p: entries[i][j] for i, p in enumerate(pivots) if j in entries[i]}
        yield j, {p: domain.to_sympy(weight) for p, weight in weights.items()}


def _restricted(ring: Ring, function: Function, surface: Function) -> Function:
    """Solve the surface for a coordinate if that is easy, and else divide by it."""
    for x in point(ring):
        slope = surface.diff(x)
        if slope != 0 and not slope.has(*point(ring)):
            return function.subs(x, sympy.expand(x - surface / slope))
    parts: dict[Function, Function] = {}
    for varying, constant in terms(ring, function).items():
        monomial = polynomial_factor(ring, varying)
        parts[varying / monomial] = parts.get(varying / monomial, 0) + constant * monomial
    reduced = (sympy.reduced(p, [surface], *point(ring))[1] * rest for rest, p in parts.items())
    return sympy.Add(*reduced)


def polynomial_factor(ring: Ring, product: Function) -> Function:
    return sympy.Mul(*(f for f in sympy.Mul.make_args(product) if f.is_polynomial(*point(ring))))
