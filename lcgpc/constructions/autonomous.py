"""The autonomous solutions of a system in one coordinate.

Euclid's algorithm brings A to a diagonal U A V, as for the Smith form. With f = V p, a zero on the
diagonal leaves p free, which is B's part, and any other entry d asks for d p = 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import sympy

from lcgpc.algebra.ansatz import Field
from lcgpc.algebra.coefficients import Coefficient
from lcgpc.algebra.export import as_quotient, as_shape
from lcgpc.algebra.functions import ELEMENTARY, Function, apply_row, remainder
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.algebra.ring import Operator, Ring, Vector, order
from lcgpc.constructions import regions
from lcgpc.constructions.numerical import walls
from lcgpc.constructions.parts import Construction, FinitePart, Gap, declared_outputs
from lcgpc.errors import LimitError
from lcgpc.limits import time_limit
from lcgpc.syntax.reader import System
from lcgpc_runtime.priors.domains.shape import Shape

Row = list[Coefficient]
_PATIENCE = 10  # seconds for a closed form


@dataclass(frozen=True, kw_only=True)
class States(FinitePart):
    """A block is f = H s, for the state s = (p, D p, ...) of a function with D^n p = last . s.
    D is the derivative, or the forward difference over `step`."""

    blocks: list[tuple[Row, list[Row]]]
    step: Coefficient | None
    walls: list[dict[str, object]]
    """Conditions at points, less what the prior mean gives there."""

    @property
    def version(self) -> int:
        return 2 if self.walls else 1

    def coefficients(self) -> list[Coefficient]:
        return [c for last, H in self.blocks for row in (last, *H) for c in row]

    def scaled(self, coordinates: tuple[str, ...], alone: bool) -> tuple[str, ...] | None:
        return coordinates if alone or any(last[1:] for last, _ in self.blocks) else None

    def manifest(self, system: System) -> dict[str, object]:
        blocks = [
            {"last": [*map(as_quotient, last)], "H": [[*map(as_quotient, row)] for row in H]}
            for last, H in self.blocks
        ]
        step, outputs = as_quotient(self.step) if self.step else None, declared_outputs(system)
        found: dict[str, object] = {
            "kind": "states",
            "blocks": blocks,
            "step": step,
            "outputs": outputs,
        }
        if self.walls:
            found |= {"kind": "pinned", "conditions": self.walls, "offset": True}
        if half := _half_line(system):
            found["half"] = half.axis, half.sign
        return found


class Autonomous(Construction):
    name = "autonomous solutions"

    def obstacle(self, system: System, missed: bool) -> str | None:
        if len(system.ring.coordinates) > 1:
            return "it has several coordinates"
        if any(wall.segment for wall in system.boundary):
            return "a condition holds on a segment"
        return super().obstacle(replace(system, boundary=()), missed)

    def part(self, system: System, found: Parametrization) -> FinitePart:
        plain = system.ring.is_constant(*system.A.entries()) and not found.B.width
        if system.boundary and (not plain or system.ring.shifted(*system.A.entries())):
            raise Gap("it has a boundary, and free inputs, shifts or varying coefficients")
        part = _autonomous(system.A, system.C, bool(system.domain))
        if not isinstance(part, States):
            return part
        text = part.description
        if _half_line(system):
            text += " It leaves out those that grow exponentially in the domain."
        if not system.boundary:
            return replace(part, description=text)
        _check_points(system)
        values: list[object] = [0] * len(system.boundary)
        if not system.has_own_mean:
            mean = self.particular(system)
            conditions = (wall.condition for wall in system.boundary)
            values = [own.value - apply_row(system.ring, own.row, mean) for own in conditions]
        text += " It keeps those that meet the boundary conditions, which may be one alone."
        return replace(part, description=text, walls=[*walls(system, values)])

    def particular(self, system: System) -> Field:
        return super().particular(replace(system, boundary=()))


def _half_line(system: System) -> regions.Half | None:
    """Where solutions must be bounded. A system with free inputs can be steered, and keeps all."""
    return regions.half_space(system) if system.A.height >= system.A.width else None


def _check_points(system: System) -> None:
    ring, parameters = system.ring, [*system.defaults.values()]
    for wall in system.boundary:
        if not len(
            Shape.of(as_shape(ring, ring.field(wall.condition.surface)), parameters).roots()
        ):
            raise wall.place.error("no point lies on this wall", "Correct its equation.")


def _autonomous(A: OperatorMatrix, outputs: OperatorMatrix, quickly: bool) -> FinitePart:
    ring, used = A.ring, _generators(A)
    if len(used) > 1:
        raise Gap(f"it mixes {' and '.join(used)}, and so has infinitely many autonomous solutions")
    name = used[0] if used else ring.derivatives[0]
    shift = next((shift for shift in ring.shifts if shift.name == name), None)
    if not ring.is_constant(*A.entries()):
        if shift or not ring.rational:
            raise Gap("its coefficients vary, and it has shifts or the polynomial ring")
        return _closed_forms(A, quickly)
    if shift and {*_generators(outputs)} - {name}:
        raise Gap(
            "its autonomous part lives on a lattice, where the declared outputs have no value"
        )
    D, blocks = ring.generator(name), []
    for d, entries in _diagonal(
        A.with_rows([ring.unshifting(*row) * a for a in row] for row in A.rows)
    ):
        column = list(entries)
        if shift:  # A factor S only says that p is zero.
            d = d.quo(D ** min(map(sum, d)))
            difference = ring.one + ring.scalar(shift.step) * D
            d, *column = (a.compose(D, difference) for a in (d, *column))
        if powers := [D**k for k in range(order(d))]:
            H = [[*map(entry.rem(d).coeff, powers)] for entry in column]
            blocks.append(([-d.coeff(power) / d.LC for power in powers], H))
    count = sum(len(last) for last, _ in blocks)
    step = Notation(ring).operator(ring.scalar(shift.step)) if shift else ""
    where = f", at whole multiples of {step}" * bool(shift)
    text = f"It is completed by {count} autonomous solution{'s' * (count != 1)}{where}."
    return States(text, count, blocks=blocks, step=shift.step if shift else None, walls=[])


def _generators(M: OperatorMatrix) -> list[str]:
    return sorted({name for a in M.entries() for p in a for name in compress(M.ring.generators, p)})


def _diagonal(A: OperatorMatrix) -> Iterator[tuple[Operator, Vector]]:
    """Each entry on the diagonal that is neither 0 nor a unit, with its column of V."""
    ring = A.ring
    M, V = ([list(row) for row in own.rows] for own in (A, OperatorMatrix.identity(ring, A.width)))
    while places := [(i, j) for i, row in enumerate(M) for j, a in enumerate(row) if a]:
        i, j = min(
            places, key=lambda at: (order(a := M[at[0]][at[1]]), len(a), len(a.LC.numer), -at[1])
        )
        if others := [own for own, column in places if column == j and own != i]:
            for own in others:
                q = _leading_quotient(ring, M[own][j], M[i][j])
                M[own] = [a - ring.compose(q, b) for a, b in zip(M[own], M[i], strict=True)]
        elif others := [column for own, column in places if own == i and column != j]:
            for column in others:
                q = _leading_quotient(ring, M[i][column], M[i][j])
                for row in (*M, *V):
                    row[column] -= ring.compose(row[j], q)
        elif order(d := M.pop(i)[j]):
            yield d, tuple(row[j] for row in V)


def _leading_quotient(ring: Ring, a: Operator, b: Operator) -> Operator:
    """Leading coefficients commute with the generator, so this serves on either side."""
    return ring.operators.term_new(tuple(map(int.__sub__, a.LM, b.LM)), a.LC / b.LC)


def _closed_forms(A: OperatorMatrix, quickly: bool) -> FinitePart:
    """`quickly` tries only first-order and Euler equations, since a domain offers another way."""
    ring, fields = A.ring, []
    for d, column in _diagonal(A):
        for solution in _solutions(ring, d, quickly):
            field = (apply_row(ring, (entry,), [solution]) for entry in column)
            fields.append([*map(sympy.simplify, field)])
    if any(remainder(apply_row(ring, row, field)) != 0 for row in A.rows for field in fields):
        raise Gap("the closed form that SymPy finds for an autonomous solution cannot be verified")
    text = "Between singular points, it is completed by these autonomous solutions:"
    return FinitePart(text, len(fields), tuple(fields))


def _solutions(ring: Ring, d: Operator, quickly: bool) -> Field:
    t = sympy.Symbol(ring.coordinates[0])
    p = sympy.Function("_p")(t)
    gap = Gap(f"SymPy finds no elementary solutions of {Notation(ring).applied((d,), 'p')} = 0")
    hint = "1st_linear" if order(d) == 1 else "nth_linear_euler_eq_homogeneous"
    try:
        with time_limit(_PATIENCE):
            general = sympy.dsolve(
                apply_row(ring, (d,), [p]), p, hint if quickly else "default"
            ).rhs
    except (LimitError, NotImplementedError, ValueError, TypeError, AttributeError):
        raise gap from None
    constants = sorted(general.free_symbols - {*map(sympy.Symbol, ring.symbols)}, key=str)
    found = [general.diff(constant) for constant in constants]
    if len(found) != order(d) or any(f.has(*constants) or not _is_elementary(f) for f in found):
        raise gap
    return found


def _is_elementary(function: Function) -> bool:
    known = all(f.func.__name__ in ELEMENTARY for f in function.atoms(sympy.Function))
    return known and not function.has(sympy.I, sympy.Integral, sympy.Order)
