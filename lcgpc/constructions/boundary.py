"""Boundary conditions, by intersecting parametrizations (Lange-Hegermann, AISTATS 2021)."""

from collections.abc import Sequence

from lcgpc.algebra.ansatz import Condition
from lcgpc.algebra.kernels import right_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.tidy import tidy_columns


def intersection(B: OperatorMatrix, conditions: Sequence[Condition]) -> OperatorMatrix:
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
    return (
        C.transpose()
        .with_rows(
            column for column, image in zip(C.columns, (B @ C).columns, strict=True) if any(image)
        )
        .transpose()
    )
