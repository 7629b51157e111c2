"""One solution of A f = g that has the given boundary values."""

from collections.abc import Sequence

import sympy

from lcgpc.algebra import ansatz
from lcgpc.algebra.ansatz import Condition, Field
from lcgpc.algebra.functions import Function, apply_row, remainder, written
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.kernels import left_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.ring import Ring, order
from lcgpc.errors import NotCoveredError
from lcgpc.syntax.reader import System, domain_line

_MOST_SHAPES = 24


def conditions(system: System) -> list[Condition]:
    equations = map(Condition, system.A.rows, system.g)
    return [*equations, *(wall.condition for wall in system.boundary)]


def check_compatible(system: System) -> None:
    """Whatever combination of the left sides is zero must be zero on the right too."""
    for row in left_kernel(system.A).rows if any(g != 0 for g in system.g) else ():
        if (left := remainder(apply_row(system.ring, row, system.g))) != 0:
            used = [i for i, entry in enumerate(row) if entry]
            names = [f"g{i + 1}" for i in range(len(row))]
            sides = ", ".join(f"{names[i]} = {written(system.g[i])}" for i in used)
            raise system.equations[used[-1]].error(
                "the right-hand sides are incompatible, so there is no solution: they must satisfy "
                f"{Notation(system.ring).applied(row, names)} = 0, "
                f"but {sides} leave {written(left)}",
                "Correct a right-hand side.",
            )


def particular_solution(system: System) -> Field:
    ring, wanted = system.ring, conditions(system)
    if all(condition.value == 0 for condition in wanted):
        return [sympy.S.Zero] * len(system.unknowns)
    for search in (_by_inverse, _by_ansatz):
        field = search(system)
        if field and all(remainder(r) == 0 for c in wanted for r in c.remainders(ring, field)):
            return field
    raise NotCoveredError(
        f"{system.source.name}: no function was found that has these right-hand sides"
        f"{' and boundary values' * bool(system.boundary)}. They may contradict each other, as at "
        "a corner or through the net flux.\nGive one under 'mean:'; or, for a numerical one, add "
        f"the region of interest: {domain_line(ring)}"
    )


def _by_inverse(system: System) -> Field | None:
    """R g, if A R = 1. The rows of [A* 1] span all [m A*, m]."""
    adjoint, ring = system.A.adjoint(), system.ring
    tags, height = OperatorMatrix.identity(ring, adjoint.height), system.A.height
    joined = tuple(map(tuple.__add__, adjoint.rows, tags.rows))
    tagged = OperatorMatrix(ring, joined, height + tags.width)
    basis, rows = RowModule(tagged, eliminate=height).basis(), {}
    for row in basis:
        used = [i for i, entry in enumerate(row[:height]) if entry]
        if len(used) == 1 and (inverse := ring.inverse(row[used[0]])):
            rows[used[0]] = [ring.compose(inverse, entry) for entry in row[height:]]
    if not height or len(rows) < height:
        return None
    R = tags.with_rows(rows[i] for i in range(height)).adjoint()
    return [apply_row(ring, row, system.g) for row in R.rows]


def _by_ansatz(system: System) -> Field | None:
    """Polynomials, times the functions in the given values and in their derivatives."""
    ring, wanted, width = system.ring, conditions(system), len(system.unknowns)
    shapes, lowest = _shapes(ring, [condition.value for condition in wanted])
    spare = max(order(*c.row) for c in wanted) + sum(order(c.surface) for c in wanted if c.surface)
    zero = [sympy.S.Zero] * width
    right = [-left for condition in wanted for left in condition.remainders(ring, zero)]
    fields: list[Field] = []
    columns: list[Field] = []
    for degree in range(lowest, lowest + spare + 2):
        if ansatz.monomial_count(ring, degree) * len(shapes) * width > ansatz.MOST_COLUMNS:
            break
        functions = [m * shape for m in ansatz.monomials(ring, degree) for shape in shapes]
        fields = ansatz.unit_fields(functions, width)
        columns += [ansatz.left_sides(ring, wanted, field) for field in fields[len(columns) :]]
        weights = dict(ansatz.dependencies(ring, [*columns, right])).get(len(columns))
        if weights is not None:
            return ansatz.combined(weights, fields)
    return None


def _shapes(ring: Ring, functions: Sequence[Function]) -> tuple[list[Function], int]:
    """The factors that are not polynomial, closed under derivatives, and the highest degree."""
    point, pending, degree = ansatz.point(ring), list(functions), 0
    shapes: list[Function] = []
    while pending and len(shapes) < _MOST_SHAPES:
        for varying in sorted(ansatz.terms(ring, pending.pop(0)), key=sympy.default_sort_key):
            monomial = ansatz.polynomial_factor(ring, varying)
            degree = max(degree, sympy.total_degree(monomial, *point))
            if (shape := varying / monomial) not in shapes:
                shapes.append(shape)
                pending += [shape.diff(x) for x in point]
    return shapes, int(degree)
