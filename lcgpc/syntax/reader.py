"""Reads a whole system file."""

from collections.abc import Iterator
from dataclasses import dataclass

from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Ring, Vector
from lcgpc.limits import Limits
from lcgpc.syntax import values
from lcgpc.syntax.calculus import Space
from lcgpc.syntax.declarations import Declarations, read_declarations
from lcgpc.syntax.expressions import Interpreter, Scope, reported_at
from lcgpc.syntax.parser import parse, subtrees, tokens
from lcgpc.syntax.sections import Section, split_sections
from lcgpc.syntax.source import Source
from lcgpc.syntax.values import Factor, Field, Form, Misuse, Value

_EXAMPLES = {
    "coordinates": "coordinates: x, y",
    "space": "space: x, y",
    "unknowns": "unknowns: u, v",
    "parameters": "parameters: c = 2",
    "ring": "ring: polynomial",
    "kernel": "kernel: se",
    "equations": "equations: dx(u) + dy(v) = 0, or for no constraint, equations: none",
    "matrix": "matrix: dx, dy",
}


@dataclass(frozen=True)
class System:
    """The equations A f = 0, with a column of A for each unknown."""

    source: Source
    unknowns: tuple[str, ...]
    vectors: tuple[str, ...]
    defaults: dict[str, float]
    A: OperatorMatrix

    @property
    def ring(self) -> Ring:
        return self.A.ring


def read(source: Source, limits: Limits) -> System:
    sections = split_sections(source)
    _check_outline(source, sections)
    _check_choice(sections.get("ring"), "polynomial", planned=("rational",))
    _check_choice(sections.get("kernel"), "se", planned=None)
    declared = read_declarations(sections, limits)
    ring = Ring(declared.coordinates, tuple(declared.parameters))
    if "matrix" in sections:
        rows = _matrix(sections["matrix"], ring, declared, limits)
    else:
        rows = _equations(sections["equations"], ring, declared, limits)
    A = OperatorMatrix(ring, tuple(rows), len(declared.unknowns))
    return System(source, declared.unknowns, tuple(declared.vectors), declared.parameters, A)


def _check_outline(source: Source, sections: dict[str, Section]) -> None:
    if not sections:
        raise source.lines()[0].error(
            "the file is empty",
            "It needs 'coordinates:', 'unknowns:' and 'equations:'; see `lcgpc example div2`.",
        )
    for name in ("coordinates", "unknowns", "matrix" if "matrix" in sections else "equations"):
        if name not in sections:
            first = next(iter(sections.values()))
            raise first.place.error(f"the file has no '{name}:'", f"Add it: {_EXAMPLES[name]}")
    if "matrix" in sections and "equations" in sections:
        raise sections["matrix"].place.error(
            "the file has both 'equations:' and 'matrix:'", "Keep one of the two."
        )
    for name, section in sections.items():
        if not section.lines:
            raise section.place.error(f"'{name}:' is empty", f"Fill it: {_EXAMPLES[name]}")


def _check_choice(section: Section | None, only: str, planned: tuple[str, ...] | None) -> None:
    """A section with one accepted value. `planned=None` counts every other value as planned."""
    if section and (word := " ".join(line.text for line in section.lines)).lower() != only:
        later = planned is None or word.lower() in planned
        raise section.lines[0].place.error(
            f"'{section.name}: {word}' is not {'supported yet' if later else 'known'}",
            f"Write '{section.name}: {only}', or leave the section out.",
        )


def _factors(ring: Ring) -> dict[str, Value]:
    factors: dict[str, Value] = {f"d{x}": Factor(ring.derivative(x)) for x in ring.coordinates}
    return factors | {name: Factor(ring.parameter(name)) for name in ring.parameters}


def _matrix(
    section: Section, ring: Ring, declared: Declarations, limits: Limits
) -> Iterator[Vector]:
    names = _factors(ring)
    remedy = f"An entry may hold {', '.join(names)} and numbers. Add others under 'parameters:'."
    scope, width = Scope(ring, names, remedy), len(declared.unknowns)
    for line in section.lines:
        trees = subtrees(parse(line, "row", limits))
        if len(trees) != width:
            raise line.place.error(
                f"this row has {len(trees)} {'entry' if len(trees) == 1 else 'entries'}, "
                f"and needs {width}",
                f"Give one entry for each of {', '.join(declared.unknowns)}, and 0 for none.",
            )
        entries = map(Interpreter(scope, line, limits).value, trees)
        # The scope holds no unknown, so every value is a factor.
        yield tuple(entry.operator for entry in entries if isinstance(entry, Factor))


def _equations(
    section: Section, ring: Ring, declared: Declarations, limits: Limits
) -> Iterator[Vector]:
    if [line.text.lower() for line in section.lines] == ["none"]:
        return
    scope = _scope(ring, declared)
    for line in section.lines:
        tree = parse(line, "equation", limits)
        left, right = map(Interpreter(scope, line, limits).value, subtrees(tree))
        with reported_at(line.place.moved(tokens(tree)[0].start_pos or 0)):
            rows = _rows(values.add(ring, left, values.act(ring, -ring.one, right)))
        yield from rows


def _scope(ring: Ring, declared: Declarations) -> Scope:
    units = OperatorMatrix.identity(ring, len(declared.unknowns)).rows
    scalars = {u: Form(row, ring.zero) for u, row in zip(declared.unknowns, units, strict=True)}
    vectors = {
        name: Field({direction: scalars[name + direction] for direction in directions})
        for name, directions in declared.vectors.items()
    }
    return Scope(
        ring,
        {**_factors(ring), **scalars, **vectors},
        f"The unknowns are {', '.join(scalars)}. Add it under 'unknowns:' or 'parameters:'.",
        Space(ring, declared.space) if declared.space else None,
    )


def _rows(difference: Value) -> list[Vector]:
    if isinstance(difference, Factor):
        raise Misuse("the equation holds no unknown", "Apply each operator to an unknown: dx(u).")
    forms = [difference] if isinstance(difference, Form) else list(difference.components.values())
    if any(form.constant for form in forms):
        raise Misuse(
            "a term without an unknown (a right-hand side) is not supported yet",
            "Subtract a particular solution from the data, or make the term an unknown.",
        )
    return [form.row for form in forms]
