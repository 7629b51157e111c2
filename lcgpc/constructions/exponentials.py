"""Exponential solutions of a system with constant coefficients, after Härkönen, Lange-Hegermann
and Raiță (ICML 2023). They lie where the rank of A(z) falls: on the characteristic variety."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce

from lcgpc.algebra.ansatz import Condition
from lcgpc.algebra.export import as_quotient
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.kernels import left_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.algebra.ring import Operator, order
from lcgpc.constructions import polynomials, regions, variety
from lcgpc.constructions.parts import Construction, FinitePart, Gap, declared_outputs
from lcgpc.constructions.variety import Component
from lcgpc.syntax.reader import System

_HIGHEST_POWER = 6


@dataclass(frozen=True, kw_only=True)
class Waves(FinitePart):
    """p(x) exp(z . x), for z on one of the components."""

    sheets: list[Component]
    lower: list[Component] = field(default_factory=list)

    @property
    def version(self) -> int:
        return 2 if self.lower or any(own.degree for own in self.sheets) else 1

    def scaled(self, coordinates: tuple[str, ...], alone: bool) -> tuple[str, ...]:
        solved = [dict(own.polynomials) for own in self.sheets + self.lower]
        free = (x for i, x in enumerate(coordinates) if any(i not in own for own in solved))
        return tuple(free) or coordinates

    def manifest(self, system: System) -> dict[str, object]:
        def terms(a: Operator) -> list[tuple[object, object]]:
            return [(as_quotient(c), system.ring.split(p)[0]) for p, c in a.terms()]

        rows, labels = enumerate(system.A.rows), self.scaled(system.ring.coordinates, True)
        sheets = [
            {"axis": axis, "polynomial": terms(sheet)}
            | ({"degree": own.degree} if own.degree else {})
            for own in self.sheets
            for axis, sheet in own.polynomials
        ]
        lower = [
            {"polynomials": [(axis, terms(a)) for axis, a in own.polynomials], "degree": own.degree}
            for own in self.lower
        ]
        half = regions.half_space(system)
        further = {
            "lower": lower,
            "half": half and (half.axis, half.sign),
            "wide": len(system.ring.axes(*(own.polynomial for own in system.domain))) > 1,
            "each": bool(system.domain) and "t" in labels and len(labels) > 1,
        }
        return {
            "kind": "waves",
            "sheets": sheets,
            "A": [(i, j, *term) for i, row in rows for j, a in enumerate(row) for term in terms(a)],
            "equations": system.A.height,
            "outputs": declared_outputs(system),
        } | {key: value for key, value in further.items() if value}


class Exponentials(Construction):
    name = "exponential solutions"

    def obstacle(self, system: System, missed: bool) -> str | None:
        ring, entries = system.ring, [*system.A.entries()]
        if reason := super().obstacle(system, missed):
            return reason
        if not ring.is_constant(*entries):
            return "it has several coordinates and varying coefficients"
        if ring.shifted(*entries):
            return "it has several coordinates and shifts"
        if len(ring.coordinates) == 1:
            return "it has one coordinate"
        return None if regions.is_convex(system) else "its domain is not convex"

    def part(self, system: System, found: Parametrization) -> FinitePart:
        A = system.A
        if not (sheets := variety.sheets(A)):
            with suppress(Gap):
                return _polynomials(A, found)
        simple = sheets and _suffice(sheets, A, found)
        degrees, lower = (dict.fromkeys(sheets, 0), []) if simple else variety.components(A)
        chosen = [Component(((_solved(system, own), own),), n) for own, n in degrees.items()]
        return Waves(
            _described(system, chosen + lower), len(chosen + lower), sheets=chosen, lower=lower
        )


def _solved(system: System, sheet: Operator) -> int:
    """The axis along which z is a root: the one that the domain bounds, else t, else the last."""
    ring = system.ring
    named = ring.axes(*(own.polynomial for own in system.domain))
    axes = (i for i in range(len(ring.coordinates)) if sheet.degree(i) > 0)
    return max(axes, key=lambda i: (named == {i}, ring.coordinates[i] == "t", i))


def _described(system: System, components: list[Component]) -> str:
    def one(own: Component) -> str:
        zeros = (f"{Notation(system.ring).operator(a)} = 0" for _, a in own.polynomials)
        return " and ".join(zeros) + f" (times polynomials up to degree {own.degree})" * bool(
            own.degree
        )

    bounded = " It keeps those that are bounded in the domain." * bool(regions.half_space(system))
    where = " or ".join(map(one, components))
    return (
        f"It is completed by exponential solutions with {where}.{bounded} Their number (the option "
        "n_basis) is finite, so they can miss what is much finer or wider than their length scale."
    )


def _suffice(sheets: list[Operator], A: OperatorMatrix, found: Parametrization) -> bool:
    """Whether no component is repeated, embedded or of lower dimension: then the equations in A'
    that the plain waves on the sheets satisfy all follow from A."""
    union, consequences, A_prime = reduce(A.ring.compose, sheets), RowModule(A), found.A_prime
    if not consequences.contains(tuple(union * a for a in row) for row in found.added.rows):
        return False
    images = (A_prime @ variety.kernel_on(A, union)).transpose()
    weights = left_kernel(variety.beside(images, union).transpose())
    rows = tuple(row[: A_prime.height] for row in weights.rows)
    return consequences.contains((OperatorMatrix(A.ring, rows, A_prime.height) @ A_prime).rows)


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
