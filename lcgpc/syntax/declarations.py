"""The sections that introduce names: coordinates, space, unknowns and parameters."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from lark import Token

from lcgpc.algebra.ring import Ring
from lcgpc.limits import Limits
from lcgpc.syntax.expressions import Interpreter, Scope
from lcgpc.syntax.numbers import as_fraction
from lcgpc.syntax.parser import Tree, parse, subtrees, tokens
from lcgpc.syntax.sections import Line, Section
from lcgpc.syntax.source import Place
from lcgpc.syntax.values import Factor


@dataclass(frozen=True)
class Declarations:
    coordinates: tuple[str, ...]
    space: tuple[str, ...]
    """Empty if the file does not make it clear."""
    unknowns: tuple[str, ...]
    """The scalars, with each vector replaced by its components."""
    vectors: dict[str, tuple[str, ...]]
    """The directions of each vector."""
    parameters: dict[str, float]


class _Names:
    """Every name in the file, so that none has two meanings."""

    def __init__(self) -> None:
        self._meanings: dict[str, str] = {}

    def claim(self, name: str, meaning: str, place: Place) -> str:
        if not name.isidentifier():
            raise place.error(f"'{name}' is not a valid name", "Use letters, digits and '_'.")
        if earlier := self._meanings.get(name):
            clash = "declared twice" if earlier == meaning else f"both {earlier} and {meaning}"
            raise place.error(f"'{name}' is {clash}", "Rename or remove one of the two.")
        self._meanings[name] = meaning
        return name


def read_declarations(sections: dict[str, Section], limits: Limits) -> Declarations:
    names = _Names()
    coordinates = []
    for name, place in _listed(sections["coordinates"], limits):
        coordinates.append(names.claim(name, "a coordinate", place))
        names.claim(f"d{name}", f"the derivative along {name}", place)
    unknowns, vectors = _unknowns(sections["unknowns"], names, limits)
    parameters = {}
    if "parameters" in sections:
        for tree, line in _items(sections["parameters"], limits):
            name, place = _located(tokens(tree)[0], line)
            parameters[names.claim(name, "a parameter", place)] = _default(tree, line, limits)
    space = _space(sections.get("space"), coordinates, limits)
    return Declarations(tuple(coordinates), space, unknowns, vectors, parameters)


def _unknowns(
    section: Section, names: _Names, limits: Limits
) -> tuple[tuple[str, ...], dict[str, tuple[str, ...]]]:
    scalars, vectors = [], {}
    for tree, line in _items(section, limits):
        (name, place), *directions = (_located(token, line) for token in tokens(tree))
        names.claim(name, "a vector" if directions else "an unknown", place)
        if directions:
            vectors[name] = tuple(direction for direction, _ in directions)
            scalars += [names.claim(name + d, f"a component of {name}", at) for d, at in directions]
        else:
            scalars.append(name)
    return tuple(scalars), vectors


def _default(tree: Tree, line: Line, limits: Limits) -> float:
    name, place = _located(tokens(tree)[0], line)
    remedy = f"Give a number: {name} = 0.5."
    if not subtrees(tree):
        raise place.error(f"'{name}' has no default value", remedy)
    ring = Ring(("x",))
    value = Interpreter(Scope(ring, {}, remedy), line, limits).value(subtrees(tree)[0])
    assert isinstance(value, Factor)  # The scope holds no unknown.
    number = as_fraction(ring, value.operator) or Fraction(0)
    if number and not sys.float_info.min <= abs(number) <= sys.float_info.max:
        raise place.error(f"the value of '{name}' does not fit a double", "Choose other units.")
    return float(number)


def _space(section: Section | None, coordinates: list[str], limits: Limits) -> tuple[str, ...]:
    if section is None:
        clear = set(coordinates) <= {"x", "y", "z", "t"}
        return tuple(axis for axis in "xyz" if clear and axis in coordinates)
    axes: list[str] = []
    for name, place in _listed(section, limits):
        if name not in coordinates:
            raise place.error(
                f"'{name}' is not a coordinate", f"The coordinates are {', '.join(coordinates)}."
            )
        if name in axes:
            raise place.error(f"'{name}' is listed twice", "Remove one of the two.")
        axes.append(name)
    return tuple(axes)


def _listed(section: Section, limits: Limits) -> Iterator[tuple[str, Place]]:
    for line in section.lines:
        for token in tokens(parse(line, "names", limits)):
            yield _located(token, line)


def _items(section: Section, limits: Limits) -> Iterator[tuple[Tree, Line]]:
    for line in section.lines:
        for tree in subtrees(parse(line, section.name, limits)):
            yield tree, line


def _located(token: Token, line: Line) -> tuple[str, Place]:
    return str(token), line.place.moved(token.start_pos or 0)
