"""Row modules and their Groebner bases: by SymPy where the rows commute, else by `ore`."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, TypeAlias

from sympy.polys import distributedmodules as sdm

from lcgpc.algebra import ore
from lcgpc.algebra.coefficients import Coefficient
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Vector
from lcgpc.algebra.terms import Element, Term, Terms, terms_of

Divisors: TypeAlias = set[Coefficient]
"""Collects what a computation divided by: it holds for all parameters that leave these nonzero."""


class RowModule:
    """All combinations of the rows of a matrix, with operators as multipliers on the left.

    Terms are ordered by degree (reverse lexicographic), then position, except that every term
    in the first `eliminate` positions ranks above all the others.
    """

    def __init__(
        self, matrix: OperatorMatrix, divisors: Divisors | None = None, eliminate: int = 0
    ) -> None:
        @cache
        def rank(term: Term) -> tuple[int, ...]:
            position, *powers = term
            return (position >= eliminate, -sum(powers), *reversed(powers), position)

        self._matrix, self._rank, self._divisors = matrix, rank, divisors

    def contains(self, rows: Iterable[Vector]) -> bool:
        terms = terms_of(self._matrix.ring, inverses=True)
        return not any(ore.reduce(terms.pack(row), self._complete, self._rank) for row in rows)

    def shows(self, row: Vector, effort: int) -> bool:
        """Like `contains`, but without commutativity it gives up once the new elements of the
        basis have `effort` digits. A few generators of a simple module can have a vast basis."""
        if self.commutes():
            return self.contains([row])
        terms = terms_of(self._matrix.ring, inverses=True)
        generators, element = self._generators(terms), terms.pack(row)
        basis: list[ore.Reducer] = []
        for count, basis in enumerate(ore.approximations(generators, terms, self._rank, set()), 1):
            if count >= len(generators):
                if not ore.reduce(element, basis, self._rank):
                    return True
                if (effort := effort - terms.digits(basis[-1].element)) < 0:
                    return False
        return not ore.reduce(element, basis, self._rank)

    def commutes(self) -> bool:
        terms = terms_of(self._matrix.ring, inverses=False)
        return terms.commute(self._generators(terms))

    def rank(self) -> int:
        """The fewest generators conceivable."""
        return len({generator.lead[0] for generator in self._plain})

    def basis(self) -> list[Vector]:
        """Generators that are a reduced Groebner basis if no shift is inverted, by ascending
        leading term."""
        terms, rank, reduced = terms_of(self._matrix.ring, inverses=False), self._rank, []
        basis = sorted(self._plain, key=lambda g: rank(g.lead), reverse=True)
        for index, generator in enumerate(basis):
            element = ore.reduce(generator.element, basis[:index], rank)
            reduced.append(terms.unpack(element, self._matrix.width))
        return reduced

    @cached_property
    def _plain(self) -> list[ore.Reducer]:
        return self._groebner(terms_of(self._matrix.ring, inverses=False))

    @cached_property
    def _complete(self) -> list[ore.Reducer]:
        return self._groebner(terms_of(self._matrix.ring, inverses=True))

    def _generators(self, terms: Terms) -> list[Element]:
        rows = (terms.pack(row) for row in self._matrix.rows if any(row))
        return [*rows, *terms.relations(self._matrix.width)]

    def _groebner(self, terms: Terms) -> list[ore.Reducer]:
        generators = self._generators(terms)
        engine = _commutative if terms.commute(generators) else ore.groebner
        divisors: set[Any] = set()
        basis = engine(generators, terms, self._rank, divisors)
        if self._divisors is not None:
            self._divisors.update(map(terms.lift, divisors))
        return [ore.Reducer(element, terms, self._rank) for element in basis]


def _commutative(
    generators: Iterable[Element], terms: Terms, rank: ore.Rank, divisors: set[Any]
) -> list[Element]:
    """SymPy's elements are lists of (term, coefficient), with the leading term first."""

    @cache
    def order(term: Term) -> tuple[int, ...]:
        return tuple(-key for key in rank(term))

    def monic(element: list[Any]) -> list[Any]:
        divisors.update(c for _, c in element[:1])
        return [(term, c / element[0][1]) for term, c in element]

    def normal_form(element: list[Any], basis: list[Any], *_: Any) -> list[Any]:
        return monic(sdm.sdm_nf_buchberger(element, basis, order, terms.field))

    start = [monic(sdm.sdm_from_dict(element, order)) for element in generators]
    return [dict(element) for element in sdm.sdm_groebner(start, normal_form, order, terms.field)]
