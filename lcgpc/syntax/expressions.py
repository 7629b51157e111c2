"""Gives the tree of an expression its meaning."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from lark import Token

from lcgpc.algebra.ring import Ring, order
from lcgpc.errors import LimitError
from lcgpc.limits import Limits
from lcgpc.syntax import numbers, values
from lcgpc.syntax.calculus import BUILTINS, Space
from lcgpc.syntax.parser import Tree, subtrees, tokens
from lcgpc.syntax.sections import Line
from lcgpc.syntax.source import Place
from lcgpc.syntax.values import Factor, Field, Form, Misuse, Value
from lcgpc_runtime.errors import InputError

_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_CONSTANT = "Coefficients may hold numbers and parameters, joined by + - * / and whole powers."


@dataclass(frozen=True)
class Scope:
    """What the names in an expression mean."""

    ring: Ring
    names: Mapping[str, Value]
    undeclared: str
    """The remedy for any other name."""
    space: Space | None = None


@contextmanager
def reported_at(place: Place) -> Iterator[None]:
    try:
        yield
    except Misuse as misuse:
        kind = LimitError if isinstance(misuse, numbers.OverLimit) else InputError
        raise place.error(misuse.cause, misuse.remedy, kind) from None


def first_column(tree: Tree) -> int:
    while not isinstance(first := tree.children[0], Token):
        tree = first
    return first.start_pos or 0


class Interpreter:
    """Interprets the trees of one line, without recursion: a long sum is a deep tree."""

    def __init__(self, scope: Scope, line: Line, limits: Limits) -> None:
        self._scope, self._ring, self._line, self._limits = scope, scope.ring, line, limits

    def value(self, root: Tree) -> Value:
        known: dict[int, Value] = {}
        pending = [(root, False)]
        while pending:
            tree, ready = pending.pop()
            operands = self._operands(tree)
            if not ready:
                pending += [(tree, True), *((operand, False) for operand in reversed(operands))]
                continue
            with reported_at(self._place(tree)):
                value = self._combine(tree, [known.pop(id(operand)) for operand in operands])
                self._check_size(value)
            known[id(tree)] = value
        return known[id(root)]

    def _place(self, tree: Tree) -> Place:
        """The operator's own sign where it has one, else the start of the expression."""
        own = tokens(tree)
        return self._line.place.moved((own[0].start_pos or 0) if own else first_column(tree))

    def _operands(self, tree: Tree) -> list[Tree]:
        """The subtrees whose values `_combine` needs."""
        children = subtrees(tree)
        if tree.data == "call":
            callee = _name(children[0])
            if callee in BUILTINS and callee not in self._scope.names:
                return children[1:]
            if callee and not isinstance(self._scope.names.get(callee), Factor):
                return []
        return children

    def _combine(self, tree: Tree, operands: list[Value]) -> Value:
        ring, text = self._ring, "".join(tokens(tree))
        match tree.data:
            case "number":
                return Factor(ring.number(numbers.literal(text)))
            case "name":
                return self._lookup(text)
            case "sign":
                return self._signed(text, operands[0])
            case "add":
                return values.add(ring, operands[0], self._signed(text, operands[1]))
            case "multiply":
                return values.multiply(ring, *operands)
            case "divide":
                return values.multiply(ring, operands[0], values.reciprocal(ring, operands[1]))
            case "power":
                return self._power(*operands)
            case "superscript":
                exponent = numbers.literal(text.translate(_SUPERSCRIPTS))
                return self._power(operands[0], Factor(ring.number(exponent)))
            case _:
                return self._call(tree, operands)

    def _signed(self, sign: str, value: Value) -> Value:
        return values.act(self._ring, -self._ring.one, value) if sign == "-" else value

    def _lookup(self, name: str) -> Value:
        scope = self._scope
        if name in scope.names:
            return scope.names[name]
        if not scope.names:
            raise Misuse(f"'{name}' is not a number", scope.undeclared)
        if name in self._ring.coordinates:
            raise Misuse(f"a coefficient that depends on '{name}' is not supported yet", _CONSTANT)
        if name in BUILTINS:
            raise Misuse(f"'{name}' acts on nothing here", f"Use it in 'equations:' as {name}(u).")
        hint = ""
        if name[0] == "d" and isinstance(scope.names.get(name[1:]), Form | Field):
            hint = f"A derivative is written {self._ring.derivatives[0]}({name[1:]}). "
        raise Misuse(f"'{name}' is not declared", hint + scope.undeclared)

    def _power(self, base: Value, exponent: Value) -> Value:
        ring = self._ring
        n = numbers.as_fraction(ring, exponent.operator) if isinstance(exponent, Factor) else None
        if n is None or n.denominator != 1:
            raise Misuse("an exponent must be a whole number", _CONSTANT)
        if n == 1:
            return base
        if not isinstance(base, Factor):
            raise Misuse("a power of an unknown is not linear", values.NOT_LINEAR)
        if not base.operator and n == 0:
            raise Misuse("0^0 has no value", "Write 0 or 1.")
        operator = values.reciprocal(ring, base).operator if n < 0 else base.operator
        numbers.check_size(ring, operator, self._limits, abs(n.numerator))
        return Factor(operator ** abs(n.numerator))

    def _call(self, tree: Tree, operands: list[Value]) -> Value:
        callee, *arguments = subtrees(tree)
        name = _name(callee)
        if not operands:
            return self._unknown_at(name, arguments)
        *function, argument = operands
        if len(arguments) != 1:
            raise Misuse("an operator takes one argument", "Nest operators: dx(dy(u)).")
        if function:
            if not (isinstance(function[0], Factor) and order(function[0].operator)):
                what = f"'{name}'" if name else "this factor"
                raise Misuse(f"{what} is not an operator", f"Write a product: {name or '2'}*(...).")
            if not isinstance(argument, Factor):
                return values.act(self._ring, function[0].operator, argument)
        if isinstance(argument, Factor):
            raise Misuse(
                "the argument holds no unknown",
                "Apply an operator to an unknown, dx(u), or compose operators with '*': dx*dy.",
            )
        if self._scope.space is None:
            raise Misuse(
                f"it is not clear which coordinates {name} acts on",
                "Name the Cartesian ones in a section such as 'space: x, y'.",
            )
        return BUILTINS[name](self._scope.space, argument)

    def _unknown_at(self, name: str, arguments: list[Tree]) -> Value:
        """`u(x, t)`, with the coordinates in their order, is `u`."""
        coordinates = self._ring.coordinates
        if name in coordinates:
            raise Misuse(f"'{name}' is not an operator", f"Write a product: {name}*(...).")
        if name not in self._scope.names:
            raise Misuse(
                f"'{name}' is not a known operator or unknown",
                f"The operators are {', '.join((*self._ring.derivatives, *BUILTINS))}. {_CONSTANT}",
            )
        if tuple(map(_name, arguments)) != coordinates:
            raise Misuse(
                f"the arguments of '{name}' must be the coordinates themselves",
                f"Write {name} or {name}({', '.join(coordinates)}). Shifts are not supported yet, "
                "and a value at one point is data.",
            )
        return self._scope.names[name]

    def _check_size(self, value: Value) -> None:
        if isinstance(value, Factor):
            operators = [value.operator]
        else:
            forms = [value] if isinstance(value, Form) else value.components.values()
            operators = [entry for form in forms for entry in (*form.row, form.constant)]
        for operator in filter(None, operators):
            numbers.check_size(self._ring, operator, self._limits)


def _name(tree: Tree) -> str:
    return str(tree.children[0]) if tree.data == "name" else ""
