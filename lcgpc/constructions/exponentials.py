"""Exponential solutions of a system with constant coefficients, after Härkönen, Lange-Hegermann
and Raiță (ICML 2023). They lie where the rank of A(z) falls: on the characteristic variety."""

import random
from dataclasses import dataclass
from functools import reduce

import sympy
from sympy.polys.matrices import DomainMatrix

from lcgpc.algebra.ansatz import Condition
from lcgpc.algebra.coefficients import as_quotient
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.kernels import left_kernel, right_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.algebra.ring import Operator, order
from lcgpc.constructions import polynomials
from lcgpc.constructions.parts import Construction, FinitePart, Gap, declared_outputs
from lcgpc.syntax.reader import System

_HIGHEST_POWER = 6


@dataclass(frozen=True, kw_only=True)
class Waves(FinitePart):
    """v exp(z . x), for z on one of the sheets and v in the kernel of A(z)."""

    sheets: list[tuple[Operator, int]]
    """A polynomial in z, and the axis that it is solved for."""

    def scaled(self, coordinates: tuple[str, ...], alone: bool) -> tuple[str, ...]:
        return tuple(x for i, x in enumerate(coordinates) if any(i != a for _, a in self.sheets))

    def manifest(self, system: System) -> dict[str, object]:
        def terms(a: Operator) -> list[tuple[object, object]]:
            return [(as_quotient(c), system.ring.split(p)[0]) for p, c in a.terms()]

        rows = enumerate(system.A.rows)
        return {
            "kind": "waves",
            "sheets": [{"axis": axis, "polynomial": terms(sheet)} for sheet, axis in self.sheets],
            "A": [(i, j, *term) for i, row in rows for j, a in enumerate(row) for term in terms(a)],
            "equations": system.A.height,
            "outputs": declared_outputs(system),
        }


class Exponentials(Construction):
    def obstacle(self, system: System, missed: bool) -> str | None:
        ring, entries = system.ring, [*system.A.entries()]
        if reason := super().obstacle(system, missed):
            return reason
        if not ring.is_constant(*entries):
            return "it has several coordinates and varying coefficients"
        shifts = any(any(ring.split(powers)[1]) for entry in entries for powers in entry)
        return "it has several coordinates and shifts" if shifts else None

    def part(self, system: System, found: Parametrization) -> FinitePart:
        return _exponentials(system.A, found)


def _exponentials(A: OperatorMatrix, found: Parametrization) -> FinitePart:
    ring, sheets = A.ring, _sheets(A)
    if not sheets:
        return _polynomials(A, found)
    variety, consequences = reduce(ring.compose, sheets), RowModule(A)
    if not consequences.contains(tuple(variety * a for a in row) for row in found.added.rows):
        raise Gap("its characteristic variety has a repeated component, or one of lower dimension")
    if not consequences.contains(_satisfied(A, found.A_prime, variety).rows):
        raise Gap("its characteristic variety has an embedded component")
    axes = [[i for i in range(len(ring.coordinates)) if sheet.degree(i) > 0] for sheet in sheets]
    chosen = [max(own, key=lambda i: (ring.coordinates[i] == "t", i)) for own in axes]
    where = " or ".join(f"{Notation(ring).operator(sheet)} = 0" for sheet in sheets)
    text = (
        f"It is completed by exponential solutions with {where}. Their number (the option "
        "n_basis) is finite, so they can miss what is much finer or wider than their length scale."
    )
    return Waves(text, len(sheets), sheets=[*zip(sheets, chosen, strict=True)])


def _sheets(A: OperatorMatrix) -> list[Operator]:
    """The irreducible factors of the gcd of the largest minors. Random combinations of the minors
    have the same gcd; were a factor too many, its waves would only repeat B."""
    ring, draw = A.ring, random.Random(0)
    symbols = [*map(sympy.Symbol, ring.parameters + ring.derivatives)]
    domain = sympy.ZZ[tuple(symbols)]
    rows = [[domain.from_sympy(a.as_expr()) for a in ring.primitive(row)] for row in A.rows]
    M = DomainMatrix(rows, (A.height, A.width), domain)
    anywhere = [draw.randrange(10**9) for _ in symbols]
    rank = M.applyfunc(lambda a: a(*anywhere), sympy.ZZ).to_field().rank()

    def mixer(height: int, width: int) -> DomainMatrix:
        entries = [[domain(draw.randint(-99, 99)) for _ in range(width)] for _ in range(height)]
        return DomainMatrix(entries, (height, width), domain)

    minors = ((mixer(rank, A.height) * M * mixer(A.width, rank)).charpoly()[-1] for _ in range(3))
    found = (ring.operators(f.as_expr()) for f, _ in reduce(domain.gcd, minors).factor_list()[1])
    return [sheet for sheet in found if order(sheet)]


def _satisfied(A: OperatorMatrix, A_prime: OperatorMatrix, variety: Operator) -> OperatorMatrix:
    """The equations that B and the waves all satisfy: those in A' that annihilate the kernel of A
    modulo the variety."""

    def beside(M: OperatorMatrix) -> OperatorMatrix:
        units = OperatorMatrix.identity(M.ring, M.height).rows
        rows = (
            row + tuple(variety * a for a in unit) for row, unit in zip(M.rows, units, strict=True)
        )
        return OperatorMatrix(M.ring, tuple(rows), M.width + M.height)

    kernel = right_kernel(beside(A))
    images = (A_prime @ kernel.with_rows(kernel.rows[: A.width])).transpose()
    weights = left_kernel(beside(images).transpose())
    rows = tuple(row[: A_prime.height] for row in weights.rows)
    return OperatorMatrix(A.ring, rows, A_prime.height) @ A_prime


def _polynomials(A: OperatorMatrix, found: Parametrization) -> FinitePart:
    """If a power of each derivative annihilates all that B adds, B misses only polynomials."""
    ring, consequences, degree = A.ring, RowModule(A), order(*found.added.entries())
    for D in map(ring.generator, ring.derivatives):
        for power in range(_HIGHEST_POWER):
            if consequences.contains(
                tuple(D ** (power + 1) * a for a in row) for row in found.added.rows
            ):
                degree += power
                break
        else:
            raise Gap("its characteristic variety is neither a hypersurface nor the origin")
    if polynomials.affordable(found.B, degree) < degree:
        raise Gap(f"it has polynomial solutions of up to degree {degree}, which are too many")
    fields = polynomials.missed(found.B, [Condition(row, 0) for row in A.rows], degree)
    return FinitePart("It is completed by these polynomial solutions:", len(fields), fields)
