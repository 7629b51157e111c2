"""The sections that are linear in functions: equations, matrix, parametrization and outputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy

from lcgpc.algebra.functions import Function
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Operator, Ring, Vector
from lcgpc.algebra.shifts import Move
from lcgpc.limits import Limits
from lcgpc.syntax import values
from lcgpc.syntax.calculus import Space
from lcgpc.syntax.declarations import Declarations, Functions, Names
from lcgpc.syntax.expressions import Interpreter, Scope, factors
from lcgpc.syntax.numbers import reported_at
from lcgpc.syntax.parser import Tree, items, located, parse, place_of, subtrees, tokens
from lcgpc.syntax.sections import Line, Section
from lcgpc.syntax.source import Place
from lcgpc.syntax.values import Factor, Field, Form, Misuse, Value


@dataclass(frozen=True)
class Row:
    operators: Vector
    place: Place
    value: Function = 0
    """The right-hand side."""


class LinearReader:
    """While it reads, a row has an entry for each unknown and then for each latent."""

    def __init__(
        self, ring: Ring, moves: Mapping[Move, Operator], declared: Declarations, limits: Limits
    ) -> None:
        self._ring, self._declared, self._limits = ring, declared, limits
        self._unknowns = declared.unknowns.scalars
        scalars = self._unknowns + declared.latents.scalars
        units = OperatorMatrix.identity(ring, len(scalars)).rows
        self.vectors = {v: [v + d for d in own] for v, own in declared.unknowns.vectors.items()}
        """The components of each vector among the unknowns, and among the outputs so far."""
        self._forms = {u: Form(row, 0) for u, row in zip(scalars, units, strict=True)}
        space = Space(ring, declared.space) if declared.space else None
        self._base = Scope(ring, factors(ring), "", space, moves)

    def matrix(self, section: Section) -> Iterator[Row]:
        known, width = ", ".join(self._base.names), len(self._unknowns)
        scope = self._scope(
            {}, f"An entry may hold {known} and numbers. Add others under 'parameters:'."
        )
        for line in section.lines:
            trees = subtrees(parse(line, "row", self._limits))
            if len(trees) != width:
                raise line.place.error(
                    f"this row has {len(trees)} {'entry' if len(trees) == 1 else 'entries'}, "
                    f"and needs {width}",
                    f"Give one entry for each of {', '.join(self._unknowns)}, and 0 for none.",
                )
            entries = map(Interpreter(scope, line, self._limits).value, trees)
            # The scope holds no unknown, so every value is a factor.
            yield Row(tuple(e.operator for e in entries if isinstance(e, Factor)), line.place)

    def equations(self, section: Section) -> Iterator[Row]:
        if [line.text.lower() for line in section.lines] == ["none"]:
            return
        for line in section.lines:
            yield from self.equation(parse(line, "equation", self._limits), line)

    def equation(self, tree: Tree, line: Line) -> list[Row]:
        """A row for each component."""
        ring, known = self._ring, ", ".join(self._unknowns)
        scope = self._scope(
            _values(self._declared.unknowns, self._forms),
            f"The unknowns are {known}. Add it under 'unknowns:' or 'parameters:'.",
        )
        left, right = map(Interpreter(scope, line, self._limits).value, subtrees(tree))
        with reported_at(place_of(tree, line)):
            difference = values.add(ring, left, values.act(ring, -ring.one, right))
            if isinstance(difference, Factor):
                raise Misuse(
                    "the equation holds no unknown", "Apply each operator to an unknown: dx(u)."
                )
        forms = _components("", difference).values()
        return [
            Row(f.row[: len(self._unknowns)], line.place, -sympy.S.One * f.constant) for f in forms
        ]

    def parametrization(self, section: Section) -> list[Row]:
        """A row of B for each unknown. A line may use the unknowns that stand above it."""
        unknowns, latents = self._declared.unknowns, self._declared.latents
        remedy = f"Use the latents {', '.join(latents.scalars)}, and unknowns defined above."
        forms = {name: self._forms[name] for name in latents.scalars}
        rows: dict[str, Row] = {}
        for tree, line in items(section, "definitions", self._limits):
            name, place = located(tokens(tree)[0], line)
            if name not in (*unknowns.scalars, *unknowns.vectors):
                raise place.error(
                    f"'{name}' is not an unknown", f"The unknowns are {', '.join(self._unknowns)}."
                )
            wanted = [name + direction for direction in unknowns.vectors.get(name, [""])]
            scope = self._scope(_values(latents, forms) | _values(unknowns, forms), remedy)
            value = Interpreter(scope, line, self._limits).value(subtrees(tree)[0])
            if value == Factor(self._ring.zero):
                zero = values.apply(self._ring, self._ring.zero, self._forms[wanted[0]])
                found = dict.fromkeys(wanted, zero)
            else:
                found = _linear(name, value, place)
            if set(found) != set(wanted):
                raise place.error(
                    f"the right side gives {', '.join(found)}, not {', '.join(wanted)}",
                    "Make both sides scalars, or vectors with the same components.",
                )
            for scalar, form in found.items():
                if scalar in rows:
                    raise place.error(f"'{scalar}' is defined twice", "Remove one of the two.")
                forms[scalar], rows[scalar] = form, Row(form.row[len(self._unknowns) :], place)
        if absent := [name for name in self._unknowns if name not in rows]:
            raise section.place.error(
                f"the parametrization leaves out '{absent[0]}'",
                f"Add a line for it, if only {absent[0]} = 0.",
            )
        return [rows[name] for name in self._unknowns]

    def outputs(self, section: Section | None, names: Names) -> dict[str, Row]:
        """A line may use unknowns, latents, and the outputs that stand above it."""
        declared = self._declared
        rows: dict[str, Row] = {}
        known = _values(declared.unknowns, self._forms) | _values(declared.latents, self._forms)
        for tree, line in items(section, "definitions", self._limits):
            name, place = located(tokens(tree)[0], line)
            remedy = (
                f"An output may use {', '.join(known)}. To use a latent, name it in 'latents:'."
            )
            scope = self._scope(known, remedy)
            value = Interpreter(scope, line, self._limits).value(subtrees(tree)[0])
            forms = _linear(name, value, place)
            for new in dict.fromkeys([name, *forms]):
                names.claim(new, "an output", place)
            known |= {name: value, **forms}
            self.vectors |= {} if name in forms else {name: [*forms]}
            rows |= {scalar: Row(form.row, place) for scalar, form in forms.items()}
        return rows

    def _scope(self, functions: Mapping[str, Value], remedy: str) -> Scope:
        names, width = {**self._base.names, **functions}, len(self._forms) * bool(functions)
        return replace(self._base, names=names, undeclared=remedy, width=width)


def _values(functions: Functions, forms: Mapping[str, Form]) -> dict[str, Value]:
    """Those of the scalars and vectors that `forms` defines."""
    found: dict[str, Value] = {name: forms[name] for name in functions.scalars if name in forms}
    for name, directions in functions.vectors.items():
        if all(name + direction in forms for direction in directions):
            found[name] = Field({direction: forms[name + direction] for direction in directions})
    return found


def _components(name: str, value: Form | Field) -> dict[str, Form]:
    if isinstance(value, Form):
        return {name: value}
    return {name + direction: form for direction, form in value.components.items()}


def _linear(name: str, value: Value, place: Place) -> dict[str, Form]:
    if isinstance(value, Factor) or any(f.constant != 0 for f in _components(name, value).values()):
        raise place.error(
            f"a term of '{name}' holds no function",
            "Apply each operator to a function, as in dx(u). A known offset belongs under 'mean:'.",
        )
    return _components(name, value)
