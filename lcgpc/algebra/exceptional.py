"""The parameter values at which a B that was found for generic parameters does not hold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import prod

from lcgpc.algebra.groebner import Divisors, RowModule
from lcgpc.algebra.kernels import left_kernel, right_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.algebra.ring import Coefficient, Polynomial, Ring


@dataclass(frozen=True)
class Exceptional:
    """The parameter values at which all of `vanishing` are zero."""

    vanishing: tuple[Polynomial, ...]
    reason: str
    ring: Ring

    @property
    def where(self) -> str:
        return " and ".join(f"{Notation(self.ring).polynomial(p)} = 0" for p in self.vanishing)


def exceptional_values(A: OperatorMatrix, found: Parametrization) -> tuple[Exceptional, ...]:
    """Cases outside of which B is rker(A), and is complete if it is so for generic values.

    Proving this divides by some polynomials in the parameters, and holds where none vanishes.
    Most of them are accidents of the elimination order, so each is tried: set to zero, and the
    proof repeated. What the repeated proof divides by is excluded untried.
    """
    ring = A.ring
    if not ring.parameters:
        return ()
    poles = _factors(ring.split(c)[1] for entry in A.entries() for c in entry.values())
    cases = [Exceptional((pole,), "the equations divide by zero", ring) for pole in poles]
    divisors: Divisors = set()
    _holds(A, found.B, found.complete, divisors)
    for factor in _zeros(ring, divisors):
        if factor not in poles:
            cases += _try(factor, A, found)
    alone = {case.vanishing[0] for case in cases if len(case.vanishing) == 1}
    needed = (c for c in cases if len(c.vanishing) == 1 or alone.isdisjoint(c.vanishing))
    return tuple({frozenset(case.vanishing): case for case in needed}.values())


def _try(factor: Polynomial, A: OperatorMatrix, found: Parametrization) -> list[Exceptional]:
    ring, unproved = A.ring, "B is not proved to reach every solution"
    if 1 not in factor.degrees():
        return [Exceptional((factor,), unproved, ring)]
    index = factor.degrees().index(1)
    slope = ring.join(factor.diff(ring.polynomials.gens[index]), ring.polynomials.one)
    values = list(ring.field.gens)
    values[index] -= ring.join(factor, ring.polynomials.one) / slope
    divisors = {slope}
    try:
        A_there, B_there = _substitute(A, values), _substitute(found.B, values)
    except ZeroDivisionError:
        return [Exceptional((factor,), unproved, ring)]
    if not _holds(A_there, B_there, found.complete, divisors):
        return [Exceptional((factor,), "B does not reach every solution", ring)]
    return [Exceptional((factor, other), unproved, ring) for other in _zeros(ring, divisors)]


def _holds(A: OperatorMatrix, B: OperatorMatrix, complete: bool, divisors: Divisors) -> bool:
    if not RowModule(B.transpose(), divisors).contains(right_kernel(A, divisors).columns):
        return False
    return not complete or RowModule(A, divisors).contains(left_kernel(B, divisors).rows)


def _substitute(M: OperatorMatrix, values: Sequence[Coefficient]) -> OperatorMatrix:
    ring = M.ring

    def at(polynomial: Polynomial) -> Coefficient:
        terms = (
            c * prod((v**p for v, p in zip(values, powers, strict=True) if p), start=ring.field.one)
            for powers, c in polynomial.items()
        )
        return sum(terms, ring.field.zero)

    return M.with_rows(
        [
            ring.operators.from_dict({p: at(c.numer) / at(c.denom) for p, c in entry.items()})
            for entry in row
        ]
        for row in M.rows
    )


def _zeros(ring: Ring, divisors: Divisors) -> list[Polynomial]:
    return _factors(ring.split(divisor)[0] for divisor in divisors)


def _factors(polynomials: Iterable[Polynomial]) -> list[Polynomial]:
    """The distinct irreducible factors, in an order that does not depend on hashing."""
    factors = {f if f.LC > 0 else -f for p in set(polynomials) for f, _ in p.factor_list()[1]}
    return sorted(factors, key=lambda factor: factor.terms(), reverse=True)
