"""Vectors of operators as the flat sums of terms that Groebner bases work on."""

from collections.abc import Iterable, Iterator
from functools import cache
from math import comb, prod
from typing import Any, TypeAlias

from sympy import QQ, ZZ

from lcgpc.algebra.coefficients import Coefficient, Powers, collect, raised
from lcgpc.algebra.ring import Ring, Vector

Term: TypeAlias = tuple[int, ...]
"""The position in the vector, then the power of each variable."""
Element: TypeAlias = dict[Term, Any]


@cache
def terms_of(ring: Ring, inverses: bool) -> "Terms":
    return Terms(ring, inverses)


class Terms:
    """The variables are the derivatives, the shifts, on request the inverses of shifts, and in a
    polynomial ring the coordinates, which stand on the left. `field` holds everything else."""

    def __init__(self, ring: Ring, inverses: bool) -> None:
        self._ring, d = ring, len(ring.coordinates)
        self._inverted = [i for i, s in enumerate(ring.shifts) if inverses and s.invertible]
        self.operators = len(ring.generators) + len(self._inverted)
        self._variables = self.operators + (0 if ring.rational else d)
        if ring.rational:
            self.field = ring.operators.domain
        else:
            self.field = ZZ.frac_field(*ring.variables[: ring.fixed]) if ring.fixed else QQ
        shifts = [(s.axis, s.step) for s in ring.shifts]
        shifts += [(shifts[i][0], -shifts[i][1]) for i in self._inverted]
        self._axes = [*range(d), *(axis for axis, _ in shifts)]
        self._steps = [self._lower(step) for _, step in shifts]

    def pack(self, row: Vector) -> Element:
        """`row`, up to an invertible shift from the left."""
        ring, element, padding = self._ring, {}, (0,) * len(self._inverted)
        unshifting = ring.unshifting(*row)
        for position, entry in enumerate(row):
            for powers, c in (ring.compose(unshifting, entry) if ring.shifts else entry).items():
                parts = {(): c.numer} if ring.rational else collect(c.numer, ring.fixed)
                for monomial, part in parts.items():
                    term = (position, *powers, *padding, *monomial[: len(ring.coordinates)])
                    element[term] = self._lower(c.new(part, c.denom))
        return element

    def unpack(self, element: Element, width: int) -> Vector:
        """The reverse of `pack`, if there are no variables for inverses."""
        ring, row = self._ring, [self._ring.zero] * width
        for term, value in element.items():
            c = self.lift(value)
            if monomial := term[1 + self.operators :]:
                c *= prod(map(pow, ring.field.gens[ring.fixed :], monomial))
            row[term[0]] += ring.operators.term_new(term[1 : 1 + self.operators], c)
        return tuple(row)

    def relations(self, width: int) -> Iterator[Element]:
        """That a shift times its inverse is 1, in each position."""
        ring, variables = self._ring, range(self._variables)
        for inverse, shift in enumerate(self._inverted, len(ring.generators)):
            both = [int(i in (len(ring.coordinates) + shift, inverse)) for i in variables]
            for position in range(width):
                one = self.field.one
                yield {(position, *both): one, (position, *[0] * len(both)): -one}

    def lift(self, value: Any) -> Coefficient:
        """From `field` to the coefficients of the ring."""
        field = self._ring.field
        if self.field is QQ:
            return field.new(field.ring(value.numerator), field.ring(value.denominator))
        return value.set_field(field)

    def _lower(self, c: Coefficient) -> Any:
        return QQ(c.numer.LC, c.denom.LC) if self.field is QQ else c.set_field(self.field.field)

    def digits(self, element: Element) -> int:
        """About the length of `element` when written out, without the variables."""
        if self.field is QQ:
            numbers = [n for c in element.values() for n in (c.numerator, c.denominator)]
        else:
            numbers = [n for c in element.values() for n in (*c.numer.values(), *c.denom.values())]
        return sum(1 + int(n).bit_length() * 3 // 10 for n in numbers)

    def commute(self, elements: Iterable[Element]) -> bool:
        """Whether no coordinate that occurs is also differentiated or shifted."""
        acted_on, occurring = set(), set()
        for element in elements:
            for term, c in element.items():
                acted_on |= {axis for axis, p in zip(self._axes, term[1:], strict=False) if p}
                if self._ring.rational:
                    occurring |= self._ring.axes(c)
                occurring |= {axis for axis, p in enumerate(term[1 + self.operators :]) if p}
        return not acted_on & occurring

    def multiple(self, powers: Powers, known: dict[Powers, Element]) -> Element:
        """A monomial times an element. `known` holds the element under the monomial 1."""
        if powers in known:
            return known[powers]
        d, operators = len(self._ring.coordinates), self.operators
        if any(powers[operators:]):
            inner = self.multiple(powers[:operators] + (0,) * d, known)
            added = (0,) * (1 + operators) + powers[operators:]
            result = {tuple(map(int.__add__, term, added)): c for term, c in inner.items()}
        else:
            index = next(i for i, power in enumerate(powers) if power)
            count = 1 if index < d else powers[index]
            inner = self.multiple(raised(powers, index, -count), known)
            result = {}
            for term, c in inner.items():
                passed = (
                    self._derived(term, c, index)
                    if index < d
                    else self._shifted(term, c, index, count)
                )
                for new, value in passed:
                    result[new] = result[new] + value if new in result else value
            result = {term: c for term, c in result.items() if c}
        known[powers] = result
        return result

    def _derived(self, term: Term, c: Any, axis: int) -> Iterator[tuple[Term, Any]]:
        """d c = c d + c'."""
        yield raised(term, 1 + axis, 1), c
        if self._ring.rational:
            yield term, self._ring.differentiate(c, axis)
        elif power := term[place := 1 + self.operators + axis]:
            yield raised(term, place, -1), c * power

    def _shifted(self, term: Term, c: Any, index: int, count: int) -> Iterator[tuple[Term, Any]]:
        """S c(x) = c(x + step) S."""
        d, axis = len(self._ring.coordinates), self._axes[index]
        term, step = raised(term, 1 + index, count), self._steps[index - d] * count
        if self._ring.rational:
            yield term, self._ring.move(c, [step * int(i == axis) for i in range(d)])
            return
        place = 1 + self.operators + axis
        yield term, c
        for k in range(1, term[place] + 1):
            yield raised(term, place, -k), c * step**k * comb(term[place], k)
