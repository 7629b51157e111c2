"""Operators as text that the reader accepts."""

from collections.abc import Iterable, Sequence
from itertools import starmap
from operator import sub

import sympy

from lcgpc.algebra.coefficients import Coefficient, Polynomial, Powers
from lcgpc.algebra.functions import Function, written
from lcgpc.algebra.ring import Operator, Ring, Vector


class Notation:
    """Writes the elements of one ring. A subclass changes how the pieces look."""

    times = "*"

    def __init__(self, ring: Ring) -> None:
        self.ring = ring

    def operator(self, operator: Operator) -> str:
        """As an entry of `matrix:`, such as `-nu*dx^2 + dy^2`."""
        return _sum(self._term(c, self._monomial(p)) for p, c in self.ring.terms(operator))

    def applied(self, row: Vector, functions: Sequence[str]) -> str:
        """As one side of an equation, such as `dx(u) + dy(v(x + 1, y))`."""
        return _sum(
            self._term(coefficient, [self._acting(powers, function)])
            for operator, function in zip(row, functions, strict=True)
            for powers, coefficient in self.ring.terms(operator)
        )

    def moved(self, axis: int, amount: Coefficient) -> str:
        """A coordinate plus an amount, such as `t - h`."""
        start = (False, self.name(self.ring.coordinates[axis]))
        return _sum([start, self._term(amount, [])] if amount else [start])

    def polynomial(self, polynomial: Polynomial) -> str:
        names = [
            self.name(v.name) if v.is_Symbol else self.function(v) for v in self.ring.variables
        ]
        terms = []
        for powers, number in polynomial.terms():
            factors = self._powers(names, powers)
            if abs(number) != 1 or not factors:
                factors.insert(0, str(abs(number)))
            terms.append((number < 0, self.times.join(factors)))
        return _sum(terms)

    def name(self, name: str) -> str:
        return name

    def function(self, function: Function) -> str:
        text = written(function.xreplace({sympy.E: sympy.exp(1, evaluate=False)}))
        return f"({text})" if function.is_Pow and function.exp != sympy.S.Half else text

    def derivative(self, coordinate: str) -> str:
        return f"d{coordinate}"

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{exponent}"

    def apply(self, operators: Sequence[str], function: str) -> str:
        return "(".join([*operators, function]) + ")" * len(operators)

    def quotient(self, numerator: Polynomial, denominator: Polynomial) -> str:
        below = self.polynomial(denominator)
        simple = len(denominator) == 1 and self.times not in below
        return f"{self._factor(numerator)}/{below if simple else f'({below})'}"

    def _factor(self, polynomial: Polynomial) -> str:
        text = self.polynomial(polynomial)
        return f"({text})" if len(polynomial) > 1 else text

    def _acting(self, powers: Powers, function: str) -> str:
        """An invertible shift has no name in the file, so it goes into the argument."""
        ring, function = self.ring, self.name(function)
        derivatives, shifts = ring.split(powers)
        unnamed = tuple(p * shift.invertible for p, shift in zip(shifts, ring.shifts, strict=True))
        if any(unnamed):
            arguments = starmap(self.moved, enumerate(ring.displacement(unnamed)))
            function += f"({', '.join(arguments)})"
        return self.apply(self._monomial((*derivatives, *map(sub, shifts, unnamed))), function)

    def _monomial(self, powers: Powers) -> list[str]:
        derivatives = map(self.derivative, self.ring.coordinates)
        return self._powers([*derivatives, *(self.name(s.name) for s in self.ring.shifts)], powers)

    def _powers(self, bases: Sequence[str], powers: Powers) -> list[str]:
        pairs = zip(bases, powers, strict=True)
        return [base if p == 1 else self.power(base, p) for base, p in pairs if p]

    def _term(self, coefficient: Coefficient, factors: list[str]) -> tuple[bool, str]:
        numerator, denominator = coefficient.numer, coefficient.denom
        negative = numerator.LC < 0
        if negative:
            numerator = -numerator
        if denominator != 1:
            factors = [self.quotient(numerator, denominator), *factors]
        elif numerator != 1 or not factors:
            factors = [self._factor(numerator), *factors]
        return negative, self.times.join(factors)


def _sum(terms: Iterable[tuple[bool, str]]) -> str:
    """Join (is negative, magnitude) pairs."""
    text = " ".join(f"{'-' if negative else '+'} {term}" for negative, term in terms)
    return (text[2:] if text.startswith("+") else text.replace(" ", "", 1)) or "0"
