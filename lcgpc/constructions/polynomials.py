"""Polynomial solutions that B does not reach."""

from collections.abc import Sequence

import sympy

from lcgpc.algebra import ansatz
from lcgpc.algebra.ansatz import Condition, Field
from lcgpc.algebra.functions import apply_row
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import order


def affordable(B: OperatorMatrix, degree: int) -> int:
    """The highest degree, up to this one, that is searched."""
    extra = order(*B.entries())
    for own in range(degree, 0, -1):
        solutions, latents = (ansatz.monomial_count(B.ring, own + more) for more in (0, extra))
        if max(B.height * solutions, B.width * latents) <= ansatz.MOST_COLUMNS:
            return own
    return 0


def missed(B: OperatorMatrix, conditions: Sequence[Condition], degree: int) -> tuple[Field, ...]:
    """A basis of the solutions up to `degree`, modulo what B makes of polynomials."""
    ring = B.ring
    fields = ansatz.unit_fields(ansatz.monomials(ring, degree), B.height)
    columns = [ansatz.left_sides(ring, conditions, field) for field in fields]
    solutions = [
        ansatz.combined({j: sympy.S.One} | {i: -w for i, w in weights.items()}, fields)
        for j, weights in ansatz.dependencies(ring, columns)
    ]
    latents = ansatz.unit_fields(ansatz.monomials(ring, degree + order(*B.entries())), B.width)
    images = [[apply_row(ring, row, g) for row in B.rows] for g in latents if solutions]
    reached = {j - len(images) for j, _ in ansatz.dependencies(ring, [*images, *solutions])}
    return tuple([*map(sympy.factor, s)] for j, s in enumerate(solutions) if j not in reached)
