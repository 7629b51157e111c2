"""The sections that introduce names: coordinates, space, unknowns, latents, parameters and
covariates."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from lcgpc.algebra.functions import ELEMENTARY
from lcgpc.algebra.ring import Ring
from lcgpc.limits import Limits
from lcgpc.syntax.expressions import Interpreter, Scope
from lcgpc.syntax.functions import read_function
from lcgpc.syntax.numbers import as_fraction
from lcgpc.syntax.parser import Tree, items, located, name_of, parse, subtrees, tokens
from lcgpc.syntax.sections import Line, Section
from lcgpc.syntax.source import Place
from lcgpc.syntax.values import Factor

_OF_THE_FIELD = ("equations", "matrix", "parametrization", "mean", "boundary", "domain", "shifts")


@dataclass(frozen=True)
class Functions:
    scalars: tuple[str, ...]
    """With each vector replaced by its components."""
    vectors: dict[str, tuple[str, ...]]
    """The directions of each vector."""


@dataclass(frozen=True)
class Declarations:
    coordinates: tuple[str, ...]
    space: tuple[str, ...]
    """Empty if the file does not make it clear."""
    unknowns: Functions
    latents: Functions
    parameters: dict[str, float]
    covariates: tuple[str, ...]


class Names:
    """Every name in the file, so that none has two meanings."""

    def __init__(self) -> None:
        self._meanings: dict[str, str] = {}

    def taken(self) -> frozenset[str]:
        return frozenset(self._meanings)

    def claim(self, name: str, meaning: str, place: Place) -> str:
        if not name.isidentifier():
            raise place.error(f"'{name}' is not a valid name", "Use letters, digits and '_'.")
        if earlier := self._meanings.get(name):
            clash = "declared twice" if earlier == meaning else f"both {earlier} and {meaning}"
            raise place.error(f"'{name}' is {clash}", "Rename or remove one of the two.")
        self._meanings[name] = meaning
        return name


def read_declarations(sections: dict[str, Section], names: Names, limits: Limits) -> Declarations:
    coordinates = []
    for name, place in _listed(sections["coordinates"], limits):
        coordinates.append(names.claim(name, "a coordinate", place))
        names.claim(f"d{name}", f"the derivative along {name}", place)
    unknowns = _functions(sections["unknowns"], "an unknown", names, limits)
    latents = _functions(sections.get("latents"), "a latent", names, limits)
    parameters = {}
    for tree, line in items(sections.get("parameters"), "parameters", limits):
        name, place = located(tokens(tree)[0], line)
        parameters[names.claim(name, "a parameter", place)] = _default(tree, line, limits)
    space = _space(sections.get("space"), coordinates, limits)
    covariates = _covariates(sections, names, limits)
    return Declarations(tuple(coordinates), space, unknowns, latents, parameters, covariates)


def _covariates(sections: dict[str, Section], names: Names, limits: Limits) -> tuple[str, ...]:
    if "covariates" not in sections:
        return ()
    listed = _listed(sections["covariates"], limits)
    found = tuple(names.claim(name, "a covariate", place) for name, place in listed)
    for words in (sections[name].words() for name in _OF_THE_FIELD if name in sections):
        for name in (name for name in found if name in words):
            raise words[name].error(
                f"'{name}' is a covariate, which describes a reading and not the field",
                "Use it under 'outputs:' or 'noise:', or make it a coordinate or a parameter.",
            )
    return found


def _functions(section: Section | None, meaning: str, names: Names, limits: Limits) -> Functions:
    scalars, vectors = [], {}
    for tree, line in items(section, "unknowns", limits):
        (name, place), *directions = (located(token, line) for token in tokens(tree))
        names.claim(name, "a vector" if directions else meaning, place)
        if directions:
            vectors[name] = tuple(direction for direction, _ in directions)
            scalars += [names.claim(name + d, f"a component of {name}", at) for d, at in directions]
        else:
            scalars.append(name)
    return Functions(tuple(scalars), vectors)


def _default(tree: Tree, line: Line, limits: Limits) -> float:
    name, place = located(tokens(tree)[0], line)
    remedy = f"Give a number: {name} = 0.5."
    if not subtrees(tree):
        raise place.error(f"'{name}' has no default value", remedy)
    if any(name_of(own) in ("pi", "π", *ELEMENTARY) for own in subtrees(tree)[0].iter_subtrees()):
        return float(read_function(subtrees(tree)[0], line, (), limits))
    ring = Ring(("x",))
    value = Interpreter(Scope(ring, {}, remedy), line, limits).value(subtrees(tree)[0])
    assert isinstance(value, Factor)  # The scope holds no unknown.
    number = as_fraction(value.operator) or Fraction(0)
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
            raise place.listed_twice(name)
        axes.append(name)
    return tuple(axes)


def _listed(section: Section, limits: Limits) -> Iterator[tuple[str, Place]]:
    for line in section.lines:
        for token in tokens(parse(line, "names", limits)):
            yield located(token, line)
