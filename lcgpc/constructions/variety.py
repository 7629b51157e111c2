"""The components of the characteristic variety of a system with constant coefficients.

Those of codimension c, embedded or not, lie where Ext^c of the system's module does (Eisenbud,
Huneke and Vasconcelos, 1992).
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from math import prod

import sympy
from sympy.polys.matrices import DomainMatrix

from lcgpc.algebra.functions import Function
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.kernels import left_kernel, right_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Operator, Ring, order
from lcgpc.algebra.tidy import tidy_rows


@dataclass(frozen=True)
class Component:
    """Each polynomial gives z along its axis, from z along the axes that have none."""

    polynomials: tuple[tuple[int, Operator], ...]
    degree: int
    """That of the polynomials which multiply its exponentials."""


class Commutative:
    """Operators as SymPy's plain polynomials, in which a constant such as pi is a symbol."""

    def __init__(self, ring: Ring) -> None:
        self._ring, self.z = ring, [*map(sympy.Symbol, ring.derivatives)]
        self._symbols = [v if v.is_Symbol else sympy.Dummy() for v in ring.variables]
        self.constants = self._symbols[: ring.fixed]

    def plain(self, operator: Operator) -> Function:
        terms = operator.terms()
        return sympy.Add(*(c.as_expr(*self._symbols) * prod(map(pow, self.z, p)) for p, c in terms))

    def operator(self, polynomial: Function) -> Operator:
        ring, found = self._ring, self._ring.zero
        for powers, number in sympy.Poly(polynomial, *self.constants, *self.z).terms():
            c = ring.element(number) * prod(map(pow, ring.field.gens[: ring.fixed], powers))
            found += ring.operators.term_new(powers[ring.fixed :] + (0,) * len(ring.shifts), c)
        return found


def sheets(A: OperatorMatrix) -> list[Operator]:
    """The irreducible factors of the gcd of the largest minors. Random combinations of the minors
    have the same gcd; were a factor too many, its waves would only repeat B."""
    ring, draw, own = A.ring, random.Random(0), Commutative(A.ring)
    domain = sympy.ZZ[(*own.constants, *own.z)]
    rows = [[domain.from_sympy(own.plain(a)) for a in ring.primitive(row)] for row in A.rows]
    M = DomainMatrix(rows, (A.height, A.width), domain)
    anywhere = [draw.randrange(10**9) for _ in domain.symbols]
    rank = M.applyfunc(lambda a: a(*anywhere), sympy.ZZ).to_field().rank()

    def mixer(height: int, width: int) -> DomainMatrix:
        entries = [[domain(draw.randint(-99, 99)) for _ in range(width)] for _ in range(height)]
        return DomainMatrix(entries, (height, width), domain)

    minors = ((mixer(rank, A.height) * M * mixer(A.width, rank)).charpoly()[-1] for _ in range(3))
    found = (own.operator(f.as_expr()) for f, _ in reduce(domain.gcd, minors).factor_list()[1])
    return [sheet for sheet in found if order(sheet)]


def beside(M: OperatorMatrix, variety: Operator) -> OperatorMatrix:
    """[M, variety times the identity], whose kernel is that of M on the variety."""
    units = OperatorMatrix.identity(M.ring, M.height).rows
    rows = (row + tuple(variety * a for a in unit) for row, unit in zip(M.rows, units, strict=True))
    return OperatorMatrix(M.ring, tuple(rows), M.width + M.height)


def kernel_on(A: OperatorMatrix, variety: Operator) -> OperatorMatrix:
    """Columns that generate the vectors v(z) with A(z) v(z) = 0 on the variety."""
    kernel = right_kernel(beside(A, variety))
    return kernel.with_rows(kernel.rows[: A.width])


def components(A: OperatorMatrix) -> tuple[dict[Operator, int], list[Component]]:
    """The degree for each sheet, which is its multiplicity less 1; and the lower components.

    The degree of a lower one is that which suffices for a homogeneous system: the orders along
    the resolution, less the codimension.
    """
    own, degrees, lower = Commutative(A.ring), dict[Operator, int](), dict[object, Component]()
    here, orders = tidy_rows(A), 0
    for codimension in range(1, len(own.z) + 1):
        if not here.height:
            break
        after, orders = tidy_rows(left_kernel(here)), orders + order(*here.entries())
        for ideal in _annihilators(here, after):
            generators = [*map(own.plain, ideal)]
            if codimension == 1:
                for factor, power in _factors(sympy.gcd_list(generators), own.z):
                    sheet = own.operator(factor)
                    degrees[sheet] = max(degrees.get(sheet, 0), power - 1)
                continue
            for found in _projections(own, generators, codimension, orders - codimension):
                if (known := lower.get(found.polynomials)) is None or known.degree < found.degree:
                    lower[found.polynomials] = found
        here = after
    return degrees, [*lower.values()]


def _annihilators(here: OperatorMatrix, after: OperatorMatrix) -> Iterator[list[Operator]]:
    """Of each generator of rker(after) modulo the columns of `here`."""
    images = here.transpose()
    cycles = (
        right_kernel(after) if after.height else OperatorMatrix.identity(here.ring, here.height)
    )
    for cycle in cycles.columns:
        if not RowModule(images).contains([cycle]):
            relations = left_kernel(images.with_rows([cycle, *images.rows]))
            yield [here.ring.primitive(row)[0] for row in relations.rows if row[0]]


def _projections(
    own: Commutative, ideal: list[Function], codimension: int, least: int
) -> Iterator[Component]:
    """For each choice of so many axes over whose complement the ideal has finitely many zeros."""
    for axes in combinations(range(len(own.z)), codimension):
        solved = [own.z[axis] for axis in axes]
        others = [*own.constants, *(z for z in own.z if z not in solved)]
        domain, polynomials, degree = sympy.QQ.frac_field(*others) if others else sympy.QQ, [], 0
        for axis, z in zip(axes, solved, strict=True):
            basis = sympy.groebner(ideal, *sorted(solved, key=z.__eq__), order="lex", domain=domain)
            if not (factors := _factors(sympy.together(basis.exprs[-1]).as_numer_denom()[0], [z])):
                break
            polynomials.append((axis, own.operator(sympy.expand(prod(f for f, _ in factors)))))
            degree += max(power for _, power in factors) - 1
        else:
            yield Component(tuple(polynomials), max(degree, least))


def _factors(polynomial: Function, variables: list[Function]) -> list[tuple[Function, int]]:
    return [(f, int(power)) for f, power in sympy.factor_list(polynomial)[1] if f.has(*variables)]
