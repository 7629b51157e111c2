"""Buchberger's algorithm for left modules over rings in which operators and coordinates do not
commute. The leading term of a product is still the product of the leading terms."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heapify, heappop, heappush
from operator import le, sub
from typing import TypeAlias

from lcgpc.algebra.coefficients import Coefficient, Powers
from lcgpc.algebra.terms import Element, Term, Terms

Rank: TypeAlias = Callable[[Term], tuple[int, ...]]
"""A term order, as a key that is least for the leading term."""


class Reducer:
    """A monic element, with the multiples of it that have been needed."""

    def __init__(self, element: Element, terms: Terms, rank: Rank) -> None:
        self.lead, self._terms = min(element, key=rank), terms
        self.divisor = element[self.lead]
        self.element = {term: c / self.divisor for term, c in element.items()}
        self._multiples: dict[Powers, Element] = {(0,) * (len(self.lead) - 1): self.element}

    def multiple(self, lead: Term) -> Element:
        """The left multiple that leads with `lead`."""
        return self._terms.multiple(tuple(map(sub, lead[1:], self.lead[1:])), self._multiples)


def divides(a: Term, b: Term) -> bool:
    return a[0] == b[0] and all(map(le, a, b))


def reduce(element: Element, basis: Sequence[Reducer], rank: Rank) -> Element:
    """The remainder: no term of it is a multiple of a leading term."""
    element, remainder = dict(element), {}
    queue = [(rank(term), term) for term in element]
    heapify(queue)
    while queue:
        _, term = heappop(queue)
        if not (factor := element[term]):
            continue
        usable = (reducer for reducer in basis if divides(reducer.lead, term))
        if (reducer := min(usable, key=lambda r: len(r.element), default=None)) is None:
            remainder[term] = factor
            continue
        for other, c in reducer.multiple(term).items():
            if other in element:
                element[other] -= factor * c
            else:
                element[other] = -factor * c
                heappush(queue, (rank(other), other))
    return remainder


def s_element(a: Reducer, b: Reducer) -> Element:
    """The combination in which the leading terms cancel."""
    lead = _lcm(a, b)
    result = dict(a.multiple(lead))
    for term, c in b.multiple(lead).items():
        result[term] = result[term] - c if term in result else -c
    return result


def groebner(
    generators: Iterable[Element], terms: Terms, rank: Rank, divisors: set[Coefficient]
) -> list[Element]:
    """A minimal Groebner basis."""
    last = deque(approximations(generators, terms, rank, divisors), maxlen=1)
    return [reducer.element for basis in last for reducer in basis]


def approximations(
    generators: Iterable[Element], terms: Terms, rank: Rank, divisors: set[Coefficient]
) -> Iterator[list[Reducer]]:
    """The basis each time that it gains an element. Pairs are taken by least degree, and pruned
    after Gebauer and Möller, whose chain criterion holds in these rings."""
    basis: list[Reducer] = []
    pairs: list[tuple[Term, Reducer, Reducer]] = []
    waiting = sorted(generators, key=lambda element: max(sum(term[1:]) for term in element))[::-1]

    def cost(index: int) -> tuple[int, ...]:
        lead = pairs[index][0]
        return (sum(lead[1:]), *(-key for key in rank(lead)))

    while waiting or pairs:
        if waiting:
            element = waiting.pop()
        else:
            element = s_element(*pairs.pop(min(range(len(pairs)), key=cost))[1:])
        if not (element := reduce(element, basis, rank)):
            continue
        new = Reducer(element, terms, rank)
        divisors.add(new.divisor)
        pairs = [
            (lead, a, b)
            for lead, a, b in pairs
            if not divides(new.lead, lead) or lead in (_lcm(a, new), _lcm(b, new))
        ]
        fresh = {_lcm(old, new): old for old in basis if old.lead[0] == new.lead[0]}
        pairs += [
            (lead, old, new)
            for lead, old in fresh.items()
            if not any(other != lead and divides(other, lead) for other in fresh)
            and not _coprime(old, new, terms)
        ]
        basis = [*(old for old in basis if not divides(new.lead, old.lead)), new]
        yield basis


def _lcm(a: Reducer, b: Reducer) -> Term:
    return tuple(map(max, a.lead, b.lead))


def _coprime(a: Reducer, b: Reducer, terms: Terms) -> bool:
    """The product criterion. It needs elements in one position that commute."""
    return (
        not any(map(min, a.lead[1:], b.lead[1:]))
        and len({term[0] for term in (*a.element, *b.element)}) == 1
        and terms.commute([a.element, b.element])
    )
