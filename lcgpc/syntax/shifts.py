"""Finds the shifts of a file: those named in `shifts:`, and those in arguments, as in u(t - h)."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from lcgpc.algebra.functions import ELEMENTARY
from lcgpc.algebra.ring import Operator, Ring, Shift
from lcgpc.algebra.shifts import Move, adjoin
from lcgpc.limits import Limits
from lcgpc.syntax.declarations import Names
from lcgpc.syntax.expressions import Interpreter, Scope, as_move, factors
from lcgpc.syntax.parser import items, located, name_of, parse, subtrees, tokens
from lcgpc.syntax.sections import Section
from lcgpc_runtime.errors import InputError

_REMEDY = "Write a coordinate plus a step, which may hold parameters: S = t + 1, D = t - h."
_WITH_ARGUMENTS = {
    "equations": "equation",
    "outputs": "definitions",
    "parametrization": "definitions",
}


def read_shifts(
    sections: dict[str, Section], ring: Ring, names: Names, limits: Limits
) -> tuple[Ring, dict[Move, Operator]]:
    """`ring` with the shifts, and the operator for each moved argument."""
    scope, named = Scope(ring, factors(ring), _REMEDY), []
    for tree, line in items(sections.get("shifts"), "definitions", limits):
        name, place = located(tokens(tree)[0], line)
        move = as_move(ring, Interpreter(scope, line, limits).value(subtrees(tree)[0]))
        if not (move and move[1]):
            raise place.error(f"'{name}' does not move one coordinate by a constant", _REMEDY)
        named.append(Shift(names.claim(name, "a shift", place), *move, invertible=False))
    moves = _arguments(sections, scope, {*ELEMENTARY} - names.taken(), limits)
    return adjoin(replace(ring, shifts=tuple(named)), moves, names.taken())


def _arguments(
    sections: dict[str, Section], scope: Scope, functions: set[str], limits: Limits
) -> Iterator[Move]:
    """The ring must hold every shift before any equation can be read. Errors come later."""
    for name, form in _WITH_ARGUMENTS.items():
        for line in sections[name].lines if name in sections else []:
            for call in parse(line, form, limits).find_data("call") if "(" in line.text else []:
                callee, *arguments = subtrees(call)
                if name_of(callee) in ("", *scope.names) or name_of(callee) in functions:
                    continue
                for argument in arguments:
                    with suppress(InputError):
                        value = Interpreter(scope, line, limits).value(argument)
                        if (move := as_move(scope.ring, value)) and move[1]:
                            yield move
