"""What the parts of an expression stand for, and the linear arithmetic among them."""

from dataclasses import dataclass
from typing import TypeAlias

import sympy

from lcgpc.algebra.functions import ELEMENTARY, Function, apply_row
from lcgpc.algebra.ring import Operator, Ring, Vector, order


class Misuse(Exception):
    """An operation that makes no sense. The caller knows the place, and reports it."""

    def __init__(self, cause: str, remedy: str) -> None:
        self.cause, self.remedy = cause, remedy


@dataclass(frozen=True)
class Factor:
    """An operator or a number that acts on no unknown yet: `2`, `c*dx`."""

    operator: Operator


@dataclass(frozen=True)
class Form:
    """A scalar that is linear in the unknowns: `row` applied to them, plus `constant`."""

    row: Vector
    constant: Function


@dataclass(frozen=True)
class Field:
    """A vector of scalars, by the name of the direction."""

    components: dict[str, Form]


Value: TypeAlias = Factor | Form | Field

COEFFICIENTS = (
    f"Coefficients may hold numbers, pi, parameters, coordinates and {', '.join(ELEMENTARY)}."
)
NOT_LINEAR = "The equations must be linear: each term may hold one unknown, to the first power."


def apply(ring: Ring, operator: Operator, form: Form) -> Form:
    constant = apply_row(ring, (operator,), [form.constant])
    return Form(tuple(ring.compose(operator, entry) for entry in form.row), constant)


def total(ring: Ring, *forms: Form) -> Form:
    row = tuple(sum(entries, ring.zero) for entries in zip(*(f.row for f in forms), strict=True))
    return Form(row, sum(form.constant for form in forms))


def act(ring: Ring, operator: Operator, value: Value) -> Value:
    """`operator` composed with a factor, or applied to a scalar or to each component."""
    if isinstance(value, Factor):
        return Factor(ring.compose(operator, value.operator))
    if isinstance(value, Form):
        return apply(ring, operator, value)
    return Field({name: apply(ring, operator, form) for name, form in value.components.items()})


def add(ring: Ring, a: Value, b: Value) -> Value:
    match a, b:
        case Factor(), Factor():
            return Factor(a.operator + b.operator)
        case Form(), Form():
            return total(ring, a, b)
        case Field(first), Field(second):
            if first.keys() != second.keys():
                raise Misuse(
                    f"one vector has components {', '.join(first)}, the other {', '.join(second)}",
                    "Declare both with the same components, or write one equation a component.",
                )
            return Field({name: total(ring, first[name], second[name]) for name in first})
        case (Factor(operator), other) | (other, Factor(operator)):
            if not operator:
                return other
            require_no_derivative(operator)
            if isinstance(other, Form):
                return Form(other.row, other.constant + operator.LC.as_expr())
    raise Misuse(
        "a vector and a scalar cannot be added or equated",
        "Make both vectors, or write one equation a component.",
    )


def multiply(ring: Ring, a: Value, b: Value) -> Value:
    if isinstance(a, Factor):
        return act(ring, a.operator, b)
    if not isinstance(b, Factor):
        raise Misuse("this product of unknowns is not linear", NOT_LINEAR)
    require_no_derivative(b.operator)
    return act(ring, b.operator, a)


def divide(ring: Ring, a: Value, b: Value) -> Value:
    inverse = reciprocal(ring, b)
    result = multiply(ring, a, inverse)
    if isinstance(a, Factor) and result != multiply(ring, inverse, a):
        raise Misuse(
            "it is not clear whether the operator acts before or after this division",
            "Write the order out: 1/x*dx, or dx*(1/x).",
        )
    return result


def reciprocal(ring: Ring, value: Value) -> Factor:
    if not isinstance(value, Factor):
        raise Misuse("division by an unknown is not linear", NOT_LINEAR)
    if not value.operator:
        raise Misuse("this divides by zero", "Check the denominator.")
    if order(value.operator):
        raise Misuse(
            "a derivative or a named shift has no inverse",
            "Write a derivative as dx(u), a step back as u(t - 1); to integrate, add an unknown.",
        )
    return Factor(ring.scalar(1 / value.operator.LC))


def is_known(value: Value) -> bool:
    """Whether it is a function without an unknown, such as sin(t)."""
    return isinstance(value, Form) and not any(value.row)


def as_factor(ring: Ring, value: Value) -> Value:
    """A known function as a coefficient, and anything else as it is."""
    if isinstance(value, Form) and is_known(value):
        return Factor(ring.scalar(ring.element(sympy.S.One * value.constant)))
    return value


def require_no_derivative(operator: Operator) -> None:
    if order(operator):
        raise Misuse("an operator here acts on nothing", "Apply it to an unknown: dx(u).")
