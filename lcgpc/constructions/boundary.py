"""Boundary conditions, by intersecting parametrizations (Lange-Hegermann, AISTATS 2021)."""

from collections.abc import Sequence

from lcgpc.algebra.ansatz import Condition
from lcgpc.algebra.kernels import right_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.algebra.ring import order
from lcgpc.algebra.tidy import tidy_columns
from lcgpc.constructions import polynomials
from lcgpc.constructions.parts import Construction, FinitePart, around_hole
from lcgpc.syntax.reader import System


class Boundary(Construction):
    name = "the parametrization f = B g, intersected with the boundary"

    def obstacle(self, system: System, missed: bool) -> str | None:
        if not system.boundary or (missed and (system.pinned or not system.B)):
            return "B misses solutions"
        ring, walls = system.ring, system.boundary
        if ring.rational or not all(ring.is_polynomial(*wall.condition.row) for wall in walls):
            return "its coefficients are not polynomials"
        return "a condition holds on a segment" if any(wall.segment for wall in walls) else None

    def factor(self, system: System, B: OperatorMatrix) -> OperatorMatrix:
        if system.outputs_use_latents:
            raise system.sections["boundary"].error(
                "an output uses a latent, whose meaning the boundary changes",
                "Write it with the unknowns.",
            )
        return _intersection(B, [wall.condition for wall in system.boundary])

    def part(self, system: System, found: Parametrization) -> FinitePart:
        """Such as the flow through a channel."""
        walls = [wall.condition for wall in system.boundary]
        degree = polynomials.affordable(found.B, 2 + max(order(wall.surface) for wall in walls))
        equations = [Condition(row, 0) for row in found.A_prime.rows]
        fields = polynomials.missed(found.B, equations + walls, degree)
        text = (
            f"With the boundary, B misses {len(fields) or 'no'} polynomial solution"
            f"{'s' * (len(fields) != 1)} up to degree {degree}{', added below' * bool(fields)}. "
            f"Beyond that, it is not proved complete. {around_hole(system, found)}"
        ).rstrip()
        return FinitePart(text, len(fields), fields)


def _intersection(B: OperatorMatrix, conditions: Sequence[Condition]) -> OperatorMatrix:
    """C, such that B C meets the homogeneous conditions.

    A condition c f = 0 on p = 0 says that c f = p h for some h. So the columns of C are the
    first parts of those of rker([c B, -p]). That is the intersection with the parametrization
    of the condition, taken in one step.
    """
    ring, C = B.ring, OperatorMatrix.identity(B.ring, B.width)
    for condition in conditions:
        (row,) = (OperatorMatrix(ring, (condition.row,), B.height) @ B @ C).rows
        p = ring.scalar(ring.field(condition.surface))
        if any(ring.varies((c / p.LC).denom) for a in row for c in a.values()):
            kernel = right_kernel(OperatorMatrix(ring, ((*row, -p),), len(row) + 1))
            C = tidy_columns(C @ kernel.with_rows(kernel.rows[:-1]))
    kept = (column for column, image in zip(C.columns, (B @ C).columns, strict=True) if any(image))
    return C.transpose().with_rows(kept).transpose()
