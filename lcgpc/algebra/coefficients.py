"""Rational functions of a ring's variables: first those that are constant, then the others."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import gcd, lcm
from typing import Any, TypeAlias

# SymPy's polys carry no type annotations; these names say what each value is.
Coefficient: TypeAlias = Any
"""An element of `Ring.field`, with `numer` and `denom` in lowest terms."""
Polynomial: TypeAlias = Any
"""A numerator or a denominator: a map from powers to integers."""
Powers: TypeAlias = tuple[int, ...]


def raised(powers: Powers, index: int, by: int) -> Powers:
    return (*powers[:index], powers[index] + by, *powers[index + 1 :])


def as_fraction(c: Coefficient) -> Fraction | None:
    """The value of a coefficient that is a plain number."""
    if c.numer.is_ground and c.denom.is_ground:
        return Fraction(int(c.numer.LC), int(c.denom.LC))
    return None


def substitute(c: Coefficient, index: int, value: Coefficient) -> Coefficient:
    """`c` with `value` in place of symbol `index`. Raises ZeroDivisionError at a pole."""
    degree = max(c.numer.degree(index), c.denom.degree(index))
    if degree <= 0:
        return c

    def homogenised(polynomial: Polynomial) -> Polynomial:
        result, below = polynomial.ring.zero, polynomial.ring.one
        for power in range(degree, -1, -1):
            result = result * value.numer + polynomial.coeff_wrt(index, power) * below
            below *= value.denom
        return result

    if not (denominator := homogenised(c.denom)):
        raise ZeroDivisionError
    return c.new(homogenised(c.numer), denominator)


def collect(polynomial: Polynomial, start: int) -> dict[Powers, Polynomial]:
    """The coefficient of each monomial in the symbols from `start` on."""
    parts: defaultdict[Powers, dict[Powers, int]] = defaultdict(dict)
    for powers, number in polynomial.terms():
        parts[powers[start:]][powers[:start] + (0,) * (len(powers) - start)] = number
    return {powers: polynomial.new(part) for powers, part in parts.items()}


def factors(polynomials: Iterable[Polynomial]) -> list[Polynomial]:
    """The distinct irreducible factors, in an order that does not depend on hashing."""
    found = {f if f.LC > 0 else -f for p in set(polynomials) for f, _ in p.factor_list()[1]}
    return sorted(found, key=lambda factor: factor.terms(), reverse=True)


def common_denominator(coefficients: Sequence[Coefficient]) -> Polynomial:
    result = coefficients[0].denom
    for c in coefficients:
        result = result.lcm(c.denom)
    return result


def lattice(amounts: Sequence[Coefficient]) -> tuple[list[Coefficient], list[list[int]]]:
    """Steps with no rational relation among them, and each amount as whole multiples of them."""
    if not amounts:
        return [], []
    field, below = amounts[0].field, common_denominator(amounts).primitive()[1]
    scaled = [amount * field(below) for amount in amounts]
    parts = [{p: Fraction(int(n), int(c.denom.LC)) for p, n in c.numer.items()} for c in scaled]
    units = {}
    for powers in sorted({powers for part in parts for powers in part}, reverse=True):
        numbers = [part[powers] for part in parts if powers in part]
        units[powers] = Fraction(
            gcd(*(n.numerator for n in numbers)), lcm(*(n.denominator for n in numbers))
        )
    steps = [
        field.new(below.new({p: u.numerator}), below * u.denominator) for p, u in units.items()
    ]
    return steps, [[int(part.get(p, 0) / unit) for p, unit in units.items()] for part in parts]
