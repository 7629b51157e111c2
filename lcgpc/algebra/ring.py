"""Rings of linear operators: derivatives and shifts, with coefficients that may vary."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import compress
from math import prod
from typing import Any, TypeAlias

from sympy import ZZ, Symbol
from sympy.polys.orderings import grlex
from sympy.polys.rings import PolyRing

from lcgpc.algebra import adjoined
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
    functions: tuple[Any, ...] = ()
    """Further variables of the coefficients, such as pi and cos(x); see `adjoined`."""
    covariates: tuple[str, ...] = ()
    """They vary from one reading to the next, and no operator acts on them."""

    @property
    def kind(self) -> str:
        return "rational" if self.rational else "polynomial"

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.parameters + self.coordinates + self.covariates

    @cached_property
    def variables(self) -> tuple[Any, ...]:
        """Of the coefficients: parameters, constant functions, coordinates, covariates, and other
        functions."""
        point = [*map(Symbol, self.coordinates + self.covariates)]
        constant = [f for f in self.functions if not f.has(*point)]
        others = (f for f in self.functions if f not in constant)
        return (*map(Symbol, self.parameters), *constant, *point, *others)

    @cached_property
    def fixed(self) -> int:
        """How many of the variables are constant."""
        return self.variables.index(Symbol(self.coordinates[0]))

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
        coefficients = ZZ.frac_field(*self.variables)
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
        return self.field.gens[self.variables.index(Symbol(name))]

    def element(self, function: Any) -> Coefficient:
        """A SymPy expression as a coefficient. It may raise `Unadjoined`."""

        def leaf(own: Any) -> Coefficient:
            if own.is_Rational:
                return self.field(own.p) / self.field(own.q)
            if own not in self.variables:
                point = [*map(Symbol, self.coordinates)]
                raise adjoined.Unadjoined(adjoined.closure([*self.functions, function], point))
            return self.field.gens[self.variables.index(own)]

        return adjoined.rebuilt(function, leaf)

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
        """Whether it depends on a coordinate or a covariate."""
        return any(any(powers[self.fixed :]) for powers in polynomial)

    def axes(self, *coefficients: Coefficient) -> set[int]:
        """The coordinates on which they depend."""
        return self._occurring(self.coordinates, coefficients)

    def covariates_in(self, *operators: Operator) -> set[int]:
        return self._occurring(self.covariates, (c for a in operators for c in a.values()))

    def _occurring(self, names: Sequence[str], coefficients: Iterable[Coefficient]) -> set[int]:
        powers = (p for c in coefficients for p in (*c.numer, *c.denom))
        used = {v for p in powers for v in compress(self.variables, p)}
        return {i for i, name in enumerate(names) if any(v.has(Symbol(name)) for v in used)}

    def is_constant(self, *operators: Operator) -> bool:
        """Whether no coefficient depends on a coordinate."""
        coefficients = (c for a in operators for c in a.values())
        return not any(self.varies(c.numer) or self.varies(c.denom) for c in coefficients)

    def shifted(self, *operators: Operator) -> set[int]:
        """The coordinates that they shift."""
        used = (self.split(powers)[1] for a in operators for powers in a)
        return {shift.axis for powers in used for shift in compress(self.shifts, powers)}

    def has_pole(self, *operators: Operator) -> bool:
        return any(self.varies(c.denom) for a in operators for c in a.values())

    def is_polynomial(self, *operators: Operator) -> bool:
        """Whether the coefficients are polynomials in the coordinates."""
        tops = (c.numer for a in operators for c in a.values())
        return not (self.has_pole(*operators) or any(map(self._has_function, tops)))

    def _has_function(self, polynomial: Polynomial) -> bool:
        return any(any(powers[self.fixed + len(self.coordinates) :]) for powers in polynomial)

    def differentiate(self, c: Coefficient, axis: int) -> Coefficient:
        chain = (c.diff(variable) * slope for variable, slope in self._slopes[axis])
        return sum(chain, c.diff(self.field.gens[self.fixed + axis]))

    @cached_property
    def _slopes(self) -> list[list[tuple[Coefficient, Coefficient]]]:
        """For each axis, the functions that vary along it, with their derivatives."""
        return [
            [(self.element(f), self.element(f.diff(x))) for f in self.functions if f.has(x)]
            for x in map(Symbol, self.coordinates)
        ]

    def move(self, c: Coefficient, displacement: Sequence[Coefficient]) -> Coefficient:
        pairs = enumerate(displacement, self.fixed)
        return self._replace(c, {i: self.field.gens[i] + amount for i, amount in pairs if amount})

    def _replace(self, c: Coefficient, images: dict[int, Coefficient]) -> Coefficient:
        """`c` with these in place of some coordinates, none of which holds another."""
        if not (images and any(map(self._has_function, (c.numer, c.denom)))):
            for index, image in images.items():
                c = substitute(c, index, image)
            return c
        moved = {self.variables[index]: image.as_expr() for index, image in images.items()}
        used = {i for p in (*c.numer, *c.denom) for i, power in enumerate(p) if power}
        new = {i: self.element(self.variables[i].xreplace(moved)) for i in used}
        above, below = (
            sum((n * prod(new[i] ** p[i] for i in used) for p, n in side.items()), self.field.zero)
            for side in (c.numer, c.denom)
        )
        return above / below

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
        result, start = self.zero, self.fixed
        mirror = {i: -self.field.gens[i] for i in range(start, start + len(self.coordinates))}
        for powers, c in operator.items():
            c = self._replace(c, mirror)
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
            return sum(powers), max(p[self.fixed :] for p in c.numer), powers

        return sorted(operator.items(), key=rank, reverse=True)

    def primitive(self, row: Vector) -> Vector:
        """The unit multiple of `row` with integer polynomial coefficients and no common factor."""
        coefficients = [c for operator in row for c in operator.values()]
        if not coefficients:
            return row
        content = self.field.ring.zero
        for c in coefficients:
            for part in [c.numer] if self.rational else collect(c.numer, self.fixed).values():
                content = content.gcd(part)
        factor = self.field.new(common_denominator(coefficients), content)
        return tuple(operator.mul_ground(factor) for operator in row)


def order(*operators: Operator) -> int:
    """The most derivatives and shifts in any one term."""
    return max((sum(map(abs, powers)) for a in operators for powers in a), default=0)
