"""The ring of differential operators whose coefficients are constant."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

from sympy import QQ, ZZ, Symbol
from sympy.polys.orderings import grlex
from sympy.polys.rings import PolyRing

# SymPy's polys carry no type annotations; these names say what each value is.
Operator: TypeAlias = Any
"""An element of `Ring.operators`: a map from powers of the derivatives to coefficients."""
Coefficient: TypeAlias = Any
"""An element of `Ring.field`: a rational function of the parameters."""
Polynomial: TypeAlias = Any
"""An element of `Ring.polynomials`: a polynomial in the parameters, over the integers."""

Powers: TypeAlias = tuple[int, ...]
Vector: TypeAlias = tuple[Operator, ...]


@dataclass(frozen=True)
class Ring:
    """Q(parameters)[d_1, ..., d_n], with one derivative for each coordinate."""

    coordinates: tuple[str, ...]
    parameters: tuple[str, ...] = ()

    @cached_property
    def derivatives(self) -> tuple[str, ...]:
        return tuple(f"d{name}" for name in self.coordinates)

    @cached_property
    def field(self) -> Any:
        return ZZ.frac_field(*map(Symbol, self.parameters)) if self.parameters else QQ

    @cached_property
    def polynomials(self) -> Any:
        return self.field.field.ring if self.parameters else PolyRing((), ZZ)

    @cached_property
    def operators(self) -> Any:
        return PolyRing([Symbol(name) for name in self.derivatives], self.field, grlex)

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

    def parameter(self, name: str) -> Operator:
        return self.scalar(self.field.gens[self.parameters.index(name)])

    def derivative(self, coordinate: str) -> Operator:
        return self.operators.gens[self.coordinates.index(coordinate)]

    def compose(self, a: Operator, b: Operator) -> Operator:
        """The operator that applies b, then a."""
        return a * b

    def split(self, coefficient: Coefficient) -> tuple[Polynomial, Polynomial]:
        """Numerator and denominator, in lowest terms."""
        return (
            self.polynomials(self.field.numer(coefficient)),
            self.polynomials(self.field.denom(coefficient)),
        )

    def join(self, numerator: Polynomial, denominator: Polynomial) -> Coefficient:
        if self.parameters:
            return self.field.field.new(numerator, denominator)
        return QQ(numerator.LC, denominator.LC)

    def primitive(self, vector: Sequence[Operator]) -> Vector:
        """The multiple of `vector` with integer polynomial coefficients and no common factor."""
        content, denominator = self.polynomials.zero, self.polynomials.one
        for operator in vector:
            for coefficient in operator.values():
                top, bottom = self.split(coefficient)
                content, denominator = content.gcd(top), denominator.lcm(bottom)
        if not content:
            return tuple(vector)
        factor = self.join(denominator, content)
        if self.split(next(a for a in vector if a).LC * factor)[0].LC < 0:
            factor = -factor
        return tuple(operator.mul_ground(factor) for operator in vector)


def order(*operators: Operator) -> int:
    """The most derivatives in any one term."""
    return max((sum(powers) for operator in operators for powers in operator), default=0)


def is_unit(operator: Operator) -> bool:
    return bool(operator) and order(operator) == 0
