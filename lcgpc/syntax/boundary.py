"""The `boundary:` section: conditions on curves and surfaces that are given by polynomials."""

import re
from collections.abc import Iterator
from math import prod

from lcgpc.algebra.ansatz import Condition
from lcgpc.algebra.coefficients import Polynomial, factors
from lcgpc.algebra.ring import Ring, order
from lcgpc.limits import Limits
from lcgpc.syntax import expressions
from lcgpc.syntax.linear import LinearReader
from lcgpc.syntax.parser import Tree, parse, place_of, subtrees
from lcgpc.syntax.sections import Line, Section
from lcgpc.syntax.source import Place
from lcgpc.syntax.values import Factor

_FORM = "Write a condition, 'on' and where it holds: u = 0 on x = 0, x^2 + y^2 = 1"


def read_boundary(
    section: Section | None, reader: LinearReader, ring: Ring, limits: Limits
) -> Iterator[tuple[Condition, Place]]:
    for line in section.lines if section else ():
        if not (on := re.search(r"=.*?[\w).]\s+(on)\s+(?=[\w(.+-])", line.text)):
            raise line.place.error("this line has no 'on'", _FORM)
        left = Line(line.text[: on.start(1)].rstrip(), line.place)
        right = Line(line.text[on.end() :], line.place.moved(on.end()))
        trees = subtrees(parse(right, "equations", limits))
        parts = [_surface(tree, right, ring, limits) for tree in trees]
        surface = prod(filter(ring.varies, factors(parts)))
        for tree in subtrees(parse(left, "equations", limits)):
            for row in reader.equation(tree, left):
                if ring.has_pole(*row.operators) or any(
                    any(ring.split(p)[1]) for a in row.operators for p in a
                ):
                    raise line.place.error(
                        "a boundary condition may not shift, or divide by a coordinate",
                        "Multiply it by the denominator, and move the surface in place of a shift.",
                    )
                yield Condition(row.operators, row.value, surface), line.place


def _surface(tree: Tree, line: Line, ring: Ring, limits: Limits) -> Polynomial:
    scope = expressions.Scope(ring, expressions.factors(ring), _FORM)
    left, right = map(expressions.Interpreter(scope, line, limits).value, subtrees(tree))
    assert isinstance(left, Factor)  # The scope holds no unknown.
    assert isinstance(right, Factor)
    difference = left.operator - right.operator
    if order(difference) or ring.is_constant(difference) or ring.has_pole(difference):
        raise place_of(tree, line).error(
            "this is not a polynomial equation in the coordinates", _FORM
        )
    return difference.LC.numer
