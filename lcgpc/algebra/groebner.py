"""Groebner bases of row modules, through SymPy's distributed modules."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, TypeAlias

from sympy.polys import distributedmodules as sdm

from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Coefficient, Vector

Divisors: TypeAlias = set[Coefficient]
"""Collects what a computation divided by: it holds for all parameters that leave these nonzero."""

Element: TypeAlias = list[tuple[tuple[int, ...], Coefficient]]
"""SymPy's form of a vector: ((position, *powers), coefficient), the leading term first."""


class RowModule:
    """All combinations of the rows of a matrix, with operators as multipliers on the left.

    Terms are ordered by degree (reverse lexicographic), then position, except that every term
    in the first `eliminate` positions ranks above all the others.
    """

    def __init__(
        self, matrix: OperatorMatrix, divisors: Divisors | None = None, eliminate: int = 0
    ) -> None:
        @cache
        def rank(term: tuple[int, ...]) -> tuple[int, ...]:
            position, *powers = term
            return (position < eliminate, sum(powers), *(-p for p in reversed(powers)), -position)

        self._matrix, self._rank, self._field = matrix, rank, matrix.ring.field
        self._divisors = set() if divisors is None else divisors

    def contains(self, rows: Iterable[Vector]) -> bool:
        return not any(self._reduce(self._pack(row), self._basis) for row in rows)

    def basis(self) -> list[Vector]:
        """The reduced Groebner basis, which is unique, by ascending leading term."""
        reduced = []
        for leading, *tail in reversed(self._basis):
            rest = sdm.sdm_nf_buchberger_reduced(tail, self._basis, self._rank, self._field)
            reduced.append(self._unpack([leading, *rest]))
        return reduced

    @cached_property
    def _basis(self) -> list[Element]:
        def normal_form(element: Element, basis: list[Element], *_: Any) -> Element:
            return self._monic(self._reduce(element, basis))

        generators = [self._monic(self._pack(row)) for row in self._matrix.rows if any(row)]
        return list(sdm.sdm_groebner(generators, normal_form, self._rank, self._field))

    def _reduce(self, element: Element, basis: list[Element]) -> Element:
        return list(sdm.sdm_nf_buchberger(element, basis, self._rank, self._field))

    def _monic(self, element: Element) -> Element:
        if not element:
            return element
        leading = element[0][1]
        self._divisors.add(leading)
        return [(term, coefficient / leading) for term, coefficient in element]

    def _pack(self, row: Vector) -> Element:
        terms = {(j, *powers): c for j, entry in enumerate(row) for powers, c in entry.items()}
        return list(sdm.sdm_from_dict(terms, self._rank))

    def _unpack(self, element: Element) -> Vector:
        entries: list[dict[tuple[int, ...], Coefficient]] = [{} for _ in range(self._matrix.width)]
        for term, coefficient in element:
            entries[term[0]][term[1:]] = coefficient
        return tuple(map(self._matrix.ring.operators.from_dict, entries))
