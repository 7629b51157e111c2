"""The `boundary:` section: conditions on curves and surfaces that are given by polynomials."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

from lcgpc.algebra.ansatz import Condition
from lcgpc.algebra.coefficients import Polynomial, factors
from lcgpc.algebra.ring import Ring
from lcgpc.limits import Limits
from lcgpc.syntax.domain import Inequality, difference, inequalities
from lcgpc.syntax.linear import LinearReader
from lcgpc.syntax.parser import Tree, parse, place_of, subtrees
from lcgpc.syntax.sections import Line, Section
from lcgpc.syntax.source import Place

_FORM = "Write a condition, 'on' and where it holds: u = 0 on x = 0, x^2 + y^2 = 1"


@dataclass(frozen=True)
class Wall:
    condition: Condition
    place: Place
    segment: tuple[Inequality, ...]
    """Empty if the condition holds on the whole surface."""


def read_boundary(
    section: Section | None, reader: LinearReader, ring: Ring, limits: Limits
) -> Iterator[Wall]:
    for line in section.lines if section else ():
        if not (on := re.search(r"=.*?[\w).]\s+(on)\s+(?=[\w(.+-])", line.text)):
            raise line.place.error("this line has no 'on'", _FORM)
        left = Line(line.text[: on.start(1)].rstrip(), line.place)
        right, segment = _segment(
            Line(line.text[on.end() :], line.place.moved(on.end())), ring, limits
        )
        trees = subtrees(parse(right, "equations", limits))
        parts = [_surface(tree, right, ring, limits) for tree in trees]
        surface = prod(filter(ring.varies, factors(parts)))
        for tree in subtrees(parse(left, "equations", limits)):
            for row in reader.equation(tree, left):
                if ring.shifted(*row.operators):
                    raise line.place.error(
                        "a boundary condition may not shift", "Move the surface in its place."
                    )
                yield Wall(Condition(row.operators, row.value, surface), line.place, segment)


def _segment(line: Line, ring: Ring, limits: Limits) -> tuple[Line, tuple[Inequality, ...]]:
    """What stands before `for`, and the inequalities after it."""
    if not (word := re.search(r"=.*?[\w).]\s+(for)\b\s*", line.text)):
        return line, ()
    rest = Line(line.text[word.end() :], line.place.moved(word.end()))
    if not (segment := tuple(inequalities(rest, ring, limits))):
        raise rest.place.error("nothing follows 'for'", "Name a segment: for 0 < x < 1")
    return Line(line.text[: word.start(1)].rstrip(), line.place), segment


def _surface(tree: Tree, line: Line, ring: Ring, limits: Limits) -> Polynomial:
    found = difference([(side, line) for side in subtrees(tree)], ring, _FORM, limits)
    if found is None:
        raise place_of(tree, line).error(
            "this is not a polynomial equation in the coordinates", _FORM
        )
    return found.numer
