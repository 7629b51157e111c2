"""Polynomial inequalities: the `domain:` section, and the segment after `for`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from lcgpc.algebra.coefficients import Coefficient
from lcgpc.algebra.ring import Ring, order
from lcgpc.limits import Limits
from lcgpc.syntax import expressions
from lcgpc.syntax.parser import Tree, parse, subtrees
from lcgpc.syntax.sections import Line, Section
from lcgpc.syntax.source import Place
from lcgpc.syntax.values import Factor

_FORM = "Write inequalities with commas between them: 0 < x < 1, z > 0, x^2 + y^2 > 1"


@dataclass(frozen=True)
class Inequality:
    """`polynomial` is positive or zero. Only its numerator holds coordinates."""

    polynomial: Coefficient
    text: str
    place: Place


def read_domain(section: Section | None, ring: Ring, limits: Limits) -> tuple[Inequality, ...]:
    lines = section.lines if section else []
    return tuple(found for line in lines for found in inequalities(line, ring, limits))


def inequalities(line: Line, ring: Ring, limits: Limits) -> Iterator[Inequality]:
    for chain in re.finditer(r"[^,\s][^,]*", line.text):
        place, signs = line.place.moved(chain.start()), [*re.finditer("[<>]=?|[≤≥]", chain[0])]
        if not signs:
            raise place.error("this is not an inequality", _FORM)
        if len({sign[0][0] in "<≤" for sign in signs}) > 1:
            raise place.error("these signs point both ways", _FORM)
        starts, ends = [0, *(s.end() for s in signs)], [*(s.start() for s in signs), None]
        sides = [Line(chain[0][a:b], place.moved(a)) for a, b in zip(starts, ends, strict=True)]
        for (left, right), sign in zip(pairwise(sides), signs, strict=True):
            trees = [(subtrees(parse(s, "inequality", limits))[0], s) for s in (right, left)]
            if (found := difference(trees, ring, _FORM, limits)) is None:
                raise place.error("this is not a polynomial inequality in the coordinates", _FORM)
            text = f"{left.text.strip()} {sign[0]} {right.text.strip()}"
            yield Inequality(found if sign[0][0] in "<≤" else -found, text, place)


def difference(
    sides: list[tuple[Tree, Line]], ring: Ring, remedy: str, limits: Limits
) -> Coefficient | None:
    """The first side less the second, if that is a polynomial in the coordinates."""
    scope = expressions.Scope(
        ring, expressions.factors(ring), f"Use only coordinates and parameters. {remedy}"
    )
    left, right = (expressions.Interpreter(scope, line, limits).value(tree) for tree, line in sides)
    assert isinstance(left, Factor)  # The scope holds no unknown.
    assert isinstance(right, Factor)
    found = left.operator - right.operator
    return (
        None
        if order(found) or ring.is_constant(found) or not ring.is_polynomial(found)
        else found.LC
    )
