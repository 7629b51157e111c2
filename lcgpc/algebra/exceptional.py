"""The parameter values at which a B that was found for generic parameters does not hold."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeAlias

from lcgpc.algebra.adjoined import is_identity
from lcgpc.algebra.coefficients import Coefficient, Polynomial, collect, factors, substitute
from lcgpc.algebra.groebner import Divisors, RowModule
from lcgpc.algebra.kernels import left_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.ring import Operator, Ring
from lcgpc.algebra.shifts import adjoin

Claim: TypeAlias = Callable[[OperatorMatrix, OperatorMatrix, Divisors], bool]
"""Proves something of A and B, and collects what the proof divides by."""

_UNPROVED = "B is not proved to reach every solution"


@dataclass(frozen=True)
class Exceptional:
    """The parameter values at which all of `vanishing` are zero."""

    vanishing: tuple[Polynomial, ...]
    reason: str
    ring: Ring

    @property
    def where(self) -> str:
        return " and ".join(f"{Notation(self.ring).polynomial(p)} = 0" for p in self.vanishing)


def adds_nothing(A: OperatorMatrix, B: OperatorMatrix, divisors: Divisors) -> bool:
    return RowModule(A, divisors).contains(left_kernel(B, divisors).rows)


def divides_by_identity(A: OperatorMatrix, B: OperatorMatrix, claim: Claim) -> bool:
    """Whether the proof needs the adjoined functions to be unrelated, which they are not."""
    divisors: Divisors = {c for a in (*A.entries(), *B.entries()) for c in a.values()}
    claim(A, B, divisors)
    return any(is_identity(p) for c in divisors for p in (c.numer, c.denom))


def exceptional_values(
    A: OperatorMatrix, B: OperatorMatrix, claim: Claim | None, denominators: Iterable[Polynomial]
) -> tuple[Exceptional, ...]:
    """Cases outside of which no denominator is zero, and the generically true `claim` holds.

    Proving it divides by some polynomials in the parameters, and holds where none vanishes.
    Most of them are accidents of the elimination order, so each is tried: set to zero, and the
    proof repeated. What the repeated proof divides by is excluded untried.
    """
    ring = A.ring
    if not ring.parameters:
        return ()
    poles = _zeros(ring, [*denominators, *(shift.step.denom for shift in ring.shifts)])
    cases = [Exceptional(pole, "a denominator is zero", ring) for pole in poles]
    if claim:
        divisors = set(_coincidences(A, B))
        claim(A, B, divisors)
        for zero in _zeros(ring, (divisor.numer for divisor in divisors)):
            if zero not in poles:
                cases += _try(zero, A, B, claim)
    alone = {case.vanishing[0] for case in cases if len(case.vanishing) == 1}
    needed = (c for c in cases if len(c.vanishing) == 1 or alone.isdisjoint(c.vanishing))
    return tuple({frozenset(case.vanishing): case for case in needed}.values())


def _coincidences(A: OperatorMatrix, B: OperatorMatrix) -> Iterator[Coefficient]:
    """What is zero when two shifts that count as independent move by the same amount."""
    ring = A.ring
    used = {ring.split(powers)[1] for entry in (*A.entries(), *B.entries()) for powers in entry}
    for amounts in zip(*map(ring.displacement, used), strict=True):
        yield from (a - b for a, b in combinations({ring.field.zero, *amounts}, 2))


def _try(
    zero: tuple[Polynomial, ...], A: OperatorMatrix, B: OperatorMatrix, claim: Claim
) -> list[Exceptional]:
    """Solve one polynomial of `zero` for a parameter, and repeat the proof there."""
    ring = A.ring
    parameters = enumerate(ring.variables[: len(ring.parameters)])
    plain = [i for i, symbol in parameters if not any(f.has(symbol) for f in ring.functions)]
    if not (linear := [(p, i) for p in zero for i in plain if p.degree(i) == 1]):
        return [Exceptional(zero, _UNPROVED, ring)]
    factor, index = linear[0]
    slope = ring.field(factor.coeff_wrt(index, 1))
    divisors = {slope}
    try:
        there = _specialise(ring, index, ring.field.gens[index] - ring.field(factor) / slope)
        A_there, B_there = there(A), there(B)
    except ZeroDivisionError:
        return [Exceptional(zero, _UNPROVED, ring)]
    if not claim(A_there, B_there, divisors):
        return [Exceptional((factor,), "B does not reach every solution", ring)]
    others = _zeros(ring, (divisor.numer for divisor in divisors))
    return [Exceptional(tuple(dict.fromkeys(zero + other)), _UNPROVED, ring) for other in others]


def _specialise(
    ring: Ring, index: int, value: Coefficient
) -> Callable[[OperatorMatrix], OperatorMatrix]:
    """Give a parameter a value. Shifts may then vanish, or become powers of one."""
    shifts = [replace(shift, step=substitute(shift.step, index, value)) for shift in ring.shifts]
    named = tuple(shift for shift in shifts if shift.step and not shift.invertible)
    unnamed = ((s.axis, s.step) for s in shifts if s not in named)
    new, moves = adjoin(replace(ring, shifts=named), unnamed)
    images = [new.generator(name) for name in ring.derivatives]
    images += [new.generator(s.name) if s in named else moves[s.axis, s.step] for s in shifts]
    columns = list(zip(*(next(iter(image)) for image in images), strict=True))

    def convert(operator: Operator) -> Operator:
        terms = (
            new.operators.term_new(
                tuple(sum(map(int.__mul__, powers, column)) for column in columns),
                substitute(c, index, value),
            )
            for powers, c in operator.items()
        )
        return sum(terms, new.zero)

    return lambda M: replace(M, ring=new).with_rows(map(convert, row) for row in M.rows)


def _zeros(ring: Ring, polynomials: Iterable[Polynomial]) -> list[tuple[Polynomial, ...]]:
    """The ways for one of `polynomials` to vanish at all points, as conditions on parameters."""
    parts = (collect(factor, ring.fixed).values() for factor in factors(polynomials))
    possible = (part for part in parts if not any(p.as_expr().is_number for p in part))
    return [tuple(p if p.LC > 0 else -p for p in part) for part in possible]
