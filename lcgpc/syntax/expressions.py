"""Gives the tree of an expression its meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

from lcgpc.algebra.functions import ELEMENTARY
from lcgpc.algebra.ring import Operator, Ring, order
from lcgpc.algebra.shifts import Move
from lcgpc.limits import Limits
from lcgpc.syntax import numbers, values
from lcgpc.syntax.calculus import BUILTINS, Space
from lcgpc.syntax.functions import read_function
from lcgpc.syntax.numbers import reported_at
from lcgpc.syntax.parser import Tree, name_of, place_of, subtrees, tokens
from lcgpc.syntax.sections import Line
from lcgpc.syntax.values import Factor, Field, Form, Misuse, Value


@dataclass(frozen=True)
class Scope:
    """What the names in an expression mean."""

    ring: Ring
    names: Mapping[str, Value]
    undeclared: str
    """The remedy for any other name."""
    space: Space | None = None
    moves: Mapping[Move, Operator] = field(default_factory=dict)
    """The shift for each moved argument in the file."""
    width: int = 0
    """The length of a form's row, where known functions such as sin(t) may be terms."""


def factors(ring: Ring) -> dict[str, Value]:
    """What the names of a ring mean."""
    named = (*ring.derivatives, *(shift.name for shift in ring.shifts if not shift.invertible))
    scalars: dict[str, Value] = {x: Factor(ring.scalar(ring.symbol(x))) for x in ring.symbols}
    return scalars | {name: Factor(ring.generator(name)) for name in named}


def as_move(ring: Ring, value: Value) -> Move | None:
    """The axis and the amount, if `value` is a coordinate plus a constant."""
    if isinstance(value, Factor) and not order(value.operator):
        for axis, name in enumerate(ring.coordinates):
            amount = value.operator.coeff(1) - ring.symbol(name)
            if ring.is_constant(ring.scalar(amount)):
                return axis, amount
    return None


def _acts(value: Value) -> bool:
    return isinstance(value, Factor) and order(value.operator) > 0


class Interpreter:
    """Interprets the trees of one line, without recursion: a long sum is a deep tree."""

    def __init__(self, scope: Scope, line: Line, limits: Limits) -> None:
        self._scope, self._ring, self._line, self._limits = scope, scope.ring, line, limits
        self._derived: list[Value] = []
        """Known functions that hold a product such as dx*sin(x)."""
        self._written: list[tuple[Value, Tree]] = []
        """Known functions as they stand in the line."""

    def value(self, root: Tree) -> Value:
        known: dict[int, Value] = {}
        pending, functions = [(root, False)], self._functions(root)
        while pending:
            tree, ready = pending.pop()
            if id(tree) in functions:
                function = read_function(tree, self._line, self._ring.symbols, self._limits)
                value: Value = Form((self._ring.zero,) * self._scope.width, function)
                with reported_at(place_of(tree, self._line)):
                    known[id(tree)] = value if self._scope.width else self._factor(value)
                self._written.append((value, tree))
                continue
            operands = self._operands(tree)
            if not ready:
                pending += [(tree, True), *((operand, False) for operand in reversed(operands))]
                continue
            with reported_at(place_of(tree, self._line)):
                parts = [known.pop(id(operand)) for operand in operands]
                value = self._combine(tree, self._with_coefficients(tree, parts))
                self._note_derived(tree, parts, value)
                self._check_size(value)
            known[id(tree)] = value
        return known[id(root)]

    def _with_coefficients(self, tree: Tree, operands: list[Value]) -> list[Value]:
        """A known function is a term of the right side, unless it stands where only a coefficient
        can. The ring adjoins only those."""
        known = [*map(values.is_known, operands)]
        plain = [isinstance(own, Factor) for own in operands]
        if tree.data == "multiply" and not any(plain):
            chosen = [known[0], known[1] and not known[0]]
        elif tree.data == "multiply":
            chosen = [known[0] and _acts(operands[1]), False]
        elif tree.data == "add":
            chosen = [_acts(operands[1]), _acts(operands[0])]
        else:  # A divisor, a power, and the arguments of an unknown.
            moved = (
                isinstance(self._scope.names.get(name_of(subtrees(tree)[0])), Form | Field)
                if operands
                else False
            )
            chosen = [
                tree.data in ("power", "superscript")
                or (i > 0 and (moved or tree.data == "divide"))
                for i in range(len(operands))
            ]
        pairs = zip(operands, chosen, strict=True)
        return [self._factor(own) if wanted else own for own, wanted in pairs]

    def _factor(self, value: Value) -> Value:
        if any(value is own for own in self._derived):
            raise Misuse(
                "it is not clear whether the operator acts on the unknown too",
                "Write dx(sin(x)*u), or dx(sin(x))*u.",
            )
        for tree in (tree for own, tree in self._written if own is value):
            # SymPy would turn sqrt(x)^2 into x, and a printed B would not read as itself.
            return Interpreter(replace(self._scope, width=0), self._line, self._limits).value(tree)
        if isinstance(value, Form) and values.is_known(value):
            numbers.check_powers(value.constant, self._limits)
        try:
            return values.as_factor(self._ring, value)
        except ZeroDivisionError:
            raise Misuse("this divides by zero", "Check the denominator.") from None

    def _note_derived(self, tree: Tree, operands: list[Value], value: Value) -> None:
        inherited = any(operand is own for operand in operands for own in self._derived)
        if values.is_known(value) and (
            inherited or (tree.data == "multiply" and _acts(operands[0]))
        ):
            self._derived.append(value)

    def _functions(self, root: Tree) -> set[int]:
        """The subtrees that are functions of the symbols alone, and not rational ones."""
        varying: dict[int, bool] = {}
        found: set[int] = set()
        for tree in root.iter_subtrees() if self._scope.names else ():  # children first
            children, name = subtrees(tree), name_of(tree)
            special = name in ("pi", "π") and name not in self._scope.names
            if tree.data == "call":
                callee, children = name_of(children[0]), children[1:]
                if not (special := callee in ELEMENTARY and callee not in self._scope.names):
                    continue
            if all(id(child) in varying for child in children) and (
                special or name in ("", *self._ring.symbols)
            ):
                varying[id(tree)] = bool(name) or any(varying[id(child)] for child in children)
                special |= tree.data == "power" and (
                    varying[id(children[1])] or self._is_broken(children[1])
                )
                special |= self._scope.width > 0 and any(id(c) in found for c in children)
                found |= {id(tree)} if special else set()
        return found

    def _is_broken(self, number: Tree) -> bool:
        """Whether an exponent is not whole, as in x^(1/3)."""
        return not read_function(number, self._line, (), self._limits).is_Integer

    def _operands(self, tree: Tree) -> list[Tree]:
        """The subtrees whose values `_combine` needs."""
        children = subtrees(tree)
        if tree.data == "call":
            callee = name_of(children[0])
            if callee in BUILTINS and callee not in self._scope.names:
                return children[1:]
            if callee and callee not in self._scope.names:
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
                return values.divide(ring, *operands)
            case "power":
                return self._power(*operands)
            case "superscript":
                return self._power(operands[0], Factor(ring.number(numbers.superscript(text))))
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
        if name in BUILTINS:
            raise Misuse(f"'{name}' acts on nothing here", f"Use it in 'equations:' as {name}(u).")
        hint = ""
        if name[0] == "d" and isinstance(scope.names.get(name[1:]), Form | Field):
            hint = f"A derivative is written {self._ring.derivatives[0]}({name[1:]}). "
        unknown, _, axis = name.rpartition("_")
        if axis in self._ring.coordinates and isinstance(scope.names.get(unknown), Form | Field):
            hint = f"A derivative is written d{axis}({unknown}). "
        raise Misuse(f"'{name}' is not declared", hint + scope.undeclared)

    def _power(self, base: Value, exponent: Value) -> Value:
        ring = self._ring
        n = numbers.as_fraction(exponent.operator) if isinstance(exponent, Factor) else None
        if n is None or n.denominator != 1:
            raise Misuse("this exponent must be a whole number", values.COEFFICIENTS)
        if n == 1:
            return base
        if not isinstance(base, Factor):
            raise Misuse("a power of an unknown is not linear", values.NOT_LINEAR)
        if not base.operator and n == 0:
            raise Misuse("0^0 has no value", "Write 0 or 1.")
        operator = values.reciprocal(ring, base).operator if n < 0 else base.operator
        numbers.check_size(ring, operator, self._limits, abs(n.numerator))
        if ring.is_constant(operator) or not order(operator):
            return Factor(operator ** abs(n.numerator))
        return Factor(reduce(ring.compose, [operator] * abs(n.numerator), ring.one))

    def _call(self, tree: Tree, operands: list[Value]) -> Value:
        callee, *arguments = subtrees(tree)
        name = name_of(callee)
        if name in ELEMENTARY and not operands:
            raise Misuse(
                f"'{name}' may hold only coordinates, parameters and numbers", values.NOT_LINEAR
            )
        if not operands:
            known = ", ".join((*self._ring.derivatives, *BUILTINS))
            raise Misuse(
                f"'{name}' is not a known operator or unknown",
                f"The operators are {known}. {values.COEFFICIENTS}",
            )
        if isinstance(self._scope.names.get(name), Form | Field):
            return self._at(name, *operands)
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

    def _at(self, name: str, function: Value, *arguments: Value) -> Value:
        """`u(x, t - h)`: each argument is its coordinate, plus a constant."""
        ring = self._ring
        moves = [move for argument in arguments if (move := as_move(ring, argument))]
        axes = list(range(len(ring.coordinates)))
        if len(arguments) != len(axes) or [axis for axis, _ in moves] != axes:
            plain = ", ".join(ring.coordinates)
            raise Misuse(
                f"the arguments of '{name}' must be the coordinates, each plus a constant at most",
                f"Write {name}, {name}({plain}) or {name}({plain} + 1). "
                "A value at one point is data.",
            )
        for move in moves:
            if move[1]:
                function = values.act(ring, self._scope.moves[move], function)
        return function

    def _check_size(self, value: Value) -> None:
        if isinstance(value, Factor):
            operators = [value.operator]
        else:
            forms = [value] if isinstance(value, Form) else value.components.values()
            operators = [entry for form in forms for entry in form.row]
        for operator in filter(None, operators):
            numbers.check_size(self._ring, operator, self._limits)
