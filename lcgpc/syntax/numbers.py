"""Exact numbers and powers, kept small enough that no short text can exhaust the machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy

from lcgpc.algebra import coefficients
from lcgpc.algebra.ring import Operator, Ring, order
from lcgpc.errors import LimitError
from lcgpc.limits import Limits, how_to_raise
from lcgpc.syntax.source import Place
from lcgpc.syntax.values import Misuse
from lcgpc_runtime.errors import InputError

_MAX_DIGITS = 1000
_TOO_LONG = (
    f"this number would have more than {_MAX_DIGITS} digits",
    "Choose units that bring it within the range of a double, about 1e-308 to 1e308.",
)


class OverLimit(Misuse):
    """A `Misuse` that an option would permit."""


def literal(text: str) -> Fraction:
    """The exact value of a decimal: 0.1 is 1/10."""
    digits, _, exponent = text.lower().partition("e")
    if len(text) > _MAX_DIGITS or len(digits) + abs(int(exponent or 0)) > _MAX_DIGITS:
        raise Misuse(*_TOO_LONG)
    return Fraction(Decimal(text))


def superscript(text: str) -> Fraction:
    return literal(text.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")))


def as_fraction(operator: Operator) -> Fraction | None:
    """The value of an operator that is a plain number."""
    return None if order(operator) else coefficients.as_fraction(operator.coeff(1))


def check_size(ring: Ring, operator: Operator, limits: Limits, exponent: int = 1) -> None:
    """Refuse `operator` to the power `exponent`, before it is computed, if it is too large."""
    polynomials = [part for c in operator.values() for part in (c.numer, c.denom)]
    largest = max((abs(int(c)) for p in polynomials for c in p.values()), default=1)
    if (largest.bit_length() - 1) * exponent > _MAX_DIGITS * 10 // 3:
        raise Misuse(*_TOO_LONG)
    # The shifts by 0.01 and by 1 are powers 1 and 100 of one generator, and that costs nothing.
    counted = [1] * len(ring.coordinates) + [int(not shift.invertible) for shift in ring.shifts]
    highest = max((sum(map(int.__mul__, powers, counted)) for powers in operator), default=0)
    for what, degree in (("order", highest), ("power", order(*polynomials))):
        if degree * exponent > limits.order:
            raise OverLimit(
                f"the {what} {Decimal(degree * exponent):.9g} is above the limit of {limits.order}",
                how_to_raise("order"),
            )


def check_powers(function: Any, limits: Limits) -> None:
    """The same for a known function, before the ring multiplies its powers out."""
    for power in (sympy.S.One * function).atoms(sympy.Pow):
        if abs(number := power.exp.as_coeff_Add()[0]) > limits.order:
            raise OverLimit(
                f"the power {number} is above the limit of {limits.order}", how_to_raise("order")
            )


@contextmanager
def reported_at(place: Place) -> Iterator[None]:
    try:
        yield
    except Misuse as misuse:
        kind = LimitError if isinstance(misuse, OverLimit) else InputError
        raise place.error(misuse.cause, misuse.remedy, kind) from None
