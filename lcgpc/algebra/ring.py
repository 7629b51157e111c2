"""Rings of linear operators: derivatives and shifts, with coefficients that may vary."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

from sympy import ZZ, Symbol
from sympy.polys.orderings import grlex
from sympy.polys.rings import PolyRing

from lcgpc.algebra.coefficients import (
    Coefficient,
    Polynomial,
    Powers,
    collect,
    common_denominator,
    substitute,
)

Operator: TypeAlias = Any
"""A map from the powers of the derivatives, then of the shifts, to coefficients on their left.

It is a SymPy polynomial, so `+` and `-` work; but `*` commutes, so use `Ring.compose`. The power
of an invertible shift may be negative.
"""
Vector: TypeAlias = tuple[Operator, ...]


@dataclass(frozen=True)
class Shift:
    """Adds `step`, which depends on parameters at most, to the coordinate number `axis`."""

    name: str
    axis: int
    step: Coefficient
    invertible: bool


@dataclass(frozen=True)
class Ring:
    """Every operator is stored with rational coefficients. `rational` says whether the algebra
    may divide by coordinates, or must keep to polynomials in them."""

    coordinates: tuple[str, ...]
    parameters: tuple[str, ...] = ()
    shifts: tuple[Shift, ...] = ()
    rational: bool = False

    @property
    def kind(self) -> str:
        return "rational" if self.rational else "polynomial"

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.parameters + self.coordinates

    @cached_property
    def derivatives(self) -> tuple[str, ...]:
        return tuple(f"d{name}" for name in self.coordinates)

    @cached_property
    def generators(self) -> tuple[str, ...]:
        return self.derivatives + tuple(shift.name for shift in self.shifts)

    @cached_property
    def field(self) -> Any:
        return self.operators.domain.field

    @cached_property
    def operators(self) -> Any:
        coefficients = ZZ.frac_field(*map(Symbol, self.symbols))
        return PolyRing([Symbol(name) for name in self.generators], coefficients, grlex)

    @property
    def zero(self) -> Operator:
        return self.operators.zero

    @property
    def one(self) -> Operator:
        return self.operators.one

    def number(self, value: Fraction) -> Operator:
        return self.scalar(self.field(value.numerator) / self.field(value.denominator))

    def scalar(self, coefficient: Coefficient) -> Operator:
        return self.operators.ground_new(coefficient)

    def symbol(self, name: str) -> Coefficient:
        return self.field.gens[self.symbols.index(name)]

    def generator(self, name: str) -> Operator:
        return self.operators.gens[self.generators.index(name)]

    def shift(self, powers: Iterable[int]) -> Operator:
        """The product of the shifts, each to its power."""
        return self.operators.term_new((0,) * len(self.coordinates) + (*powers,), self.field.one)

    def split(self, powers: Powers) -> tuple[Powers, Powers]:
        """The powers of the derivatives, and those of the shifts."""
        return powers[: len(self.coordinates)], powers[len(self.coordinates) :]

    def displacement(self, shifts: Powers) -> tuple[Coefficient, ...]:
        """How far these powers of the shifts move each coordinate."""
        moves = [self.field.zero] * len(self.coordinates)
        for shift, power in zip(self.shifts, shifts, strict=True):
            moves[shift.axis] += power * shift.step
        return tuple(moves)

    def varies(self, polynomial: Polynomial) -> bool:
        """Whether it depends on a coordinate."""
        return any(any(powers[len(self.parameters) :]) for powers in polynomial)

    def is_constant(self, *operators: Operator) -> bool:
        """Whether no coefficient depends on a coordinate."""
        coefficients = (c for a in operators for c in a.values())
        return not any(self.varies(c.numer) or self.varies(c.denom) for c in coefficients)

    def has_pole(self, *operators: Operator) -> bool:
        return any(self.varies(c.denom) for a in operators for c in a.values())

    def differentiate(self, c: Coefficient, axis: int) -> Coefficient:
        return c.diff(self.field.gens[len(self.parameters) + axis])

    def move(self, c: Coefficient, displacement: Sequence[Coefficient]) -> Coefficient:
        for index, amount in enumerate(displacement, len(self.parameters)):
            if amount:
                c = substitute(c, index, self.field.gens[index] + amount)
        return c

    def compose(self, a: Operator, b: Operator) -> Operator:
        """The operator that applies b, then a."""
        if not order(a) or self.is_constant(b):
            return a * b
        result = self.zero
        for powers, coefficient in a.items():
            derivatives, shifts = self.split(powers)
            moves = self.displacement(shifts)
            term = b.new({p: self.move(c, moves) for p, c in b.items()}) * self.shift(shifts)
            for axis, power in enumerate(derivatives):
                for _ in range(power):  # d c = c d + c'
                    inner = {p: self.differentiate(c, axis) for p, c in term.items()}
                    term = term * self.operators.gens[axis] + self.operators.from_dict(inner)
            result += term.mul_ground(coefficient)
        return result

    def on_one(self, operator: Operator) -> Coefficient:
        """The function that `operator` makes of the constant 1."""
        terms = (c for powers, c in operator.items() if not any(self.split(powers)[0]))
        return sum(terms, self.field.zero)

    def involution(self, operator: Operator) -> Operator:
        """Negate the coordinates and reverse every product. This swaps left and right modules."""
        if self.is_constant(operator):
            return operator
        result = self.zero
        for powers, c in operator.items():
            for index in range(len(self.parameters), len(self.symbols)):
                c = substitute(c, index, -self.field.gens[index])
            result += self.compose(operator.new({powers: self.field.one}), self.scalar(c))
        return result

    def inverse(self, operator: Operator) -> Operator | None:
        """The inverse of a unit of the ring."""
        if len(operator) != 1 or not (self.rational or self.is_constant(operator)):
            return None
        ((powers, c),) = operator.items()
        derivatives, shifts = self.split(powers)
        if any(derivatives) or any(
            p and not s.invertible for s, p in zip(self.shifts, shifts, strict=True)
        ):
            return None
        return self.compose(self.shift(-p for p in shifts), self.scalar(1 / c))

    def unshifting(self, *operators: Operator) -> Operator:
        """The invertible shift that brings the lowest power of each to zero."""
        used = [self.split(powers)[1] for a in operators for powers in a]
        lowest = (min((p[i] for p in used), default=0) for i in range(len(self.shifts)))
        return self.shift(-p * s.invertible for s, p in zip(self.shifts, lowest, strict=True))

    def terms(self, operator: Operator) -> list[tuple[Powers, Coefficient]]:
        """In the order in which they are written: y*dz before z*dy, as in x × grad."""

        def rank(term: tuple[Powers, Coefficient]) -> tuple[object, ...]:
            powers, c = term
            return sum(powers), max(p[len(self.parameters) :] for p in c.numer), powers

        return sorted(operator.items(), key=rank, reverse=True)

    def primitive(self, row: Vector) -> Vector:
        """The unit multiple of `row` with integer polynomial coefficients and no common factor."""
        coefficients = [c for operator in row for c in operator.values()]
        if not coefficients:
            return row
        content = self.field.ring.zero
        for c in coefficients:
            for part in (
                [c.numer] if self.rational else collect(c.numer, len(self.parameters)).values()
            ):
                content = content.gcd(part)
        factor = self.field.new(common_denominator(coefficients), content)
        return tuple(operator.mul_ground(factor) for operator in row)


def order(*operators: Operator) -> int:
    """The most derivatives and shifts in any one term."""
    return max((sum(map(abs, powers)) for a in operators for powers in a), default=0)
