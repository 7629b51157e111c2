"""Left and right kernels of operator matrices."""

from lcgpc.algebra.groebner import Divisors, RowModule
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Vector


def right_kernel(A: OperatorMatrix, divisors: Divisors | None = None) -> OperatorMatrix:
    """A matrix whose columns generate {m : A m = 0}. Some may be redundant."""
    return left_kernel(A.adjoint(), divisors).adjoint()


def left_kernel(M: OperatorMatrix, divisors: Divisors | None = None) -> OperatorMatrix:
    """A matrix whose rows generate {m : m M = 0}. Some may be redundant."""
    core, lift = _eliminate_units(M, set() if divisors is None else divisors)
    return _syzygies(core, divisors) @ lift


def _syzygies(M: OperatorMatrix, divisors: Divisors | None) -> OperatorMatrix:
    """The rows of [M 1] span all [m M, m]; eliminating the first block leaves m M = 0."""
    tags = OperatorMatrix.identity(M.ring, M.height)
    rows = tuple(row + tag for row, tag in zip(M.rows, tags.rows, strict=True))
    tagged = OperatorMatrix(M.ring, rows, M.width + M.height)
    basis = RowModule(tagged, divisors, eliminate=M.width).basis()
    return tags.with_rows(row[M.width :] for row in basis if not any(row[: M.width]))


def _eliminate_units(
    M: OperatorMatrix, divisors: Divisors
) -> tuple[OperatorMatrix, OperatorMatrix]:
    """Gaussian elimination on unit entries: (core, lift) with lker(M) = lker(core) lift.

    This solves for unknowns such as J and rho in Maxwell's equations, and leaves a small core.
    """
    ring, lift = M.ring, OperatorMatrix.identity(M.ring, M.height)
    rows = [row + tag for row, tag in zip(M.rows, lift.rows, strict=True)]
    while pivot := _pivot(M.with_rows(row[: M.width] for row in rows)):
        i, j = pivot
        top = rows.pop(i)
        divisors.add(top[j].LC)
        inverse = ring.inverse(top[j])
        top = tuple(ring.compose(inverse, entry) for entry in top)
        rows = [
            tuple(a - ring.compose(row[j], b) for a, b in zip(row, top, strict=True))
            for row in rows
        ]
    left, right = [row[: M.width] for row in rows], [row[M.width :] for row in rows]
    return M.with_rows(left), lift.with_rows(right)


def _pivot(M: OperatorMatrix) -> tuple[int, int] | None:
    """The unit that disturbs least: constant, in the sparsest row, a plain number, and last."""

    def disturbance(row: Vector, j: int) -> tuple[bool, int, bool]:
        return not M.ring.is_constant(row[j]), sum(map(bool, row)), not row[j].LC.numer.is_ground

    units = [(i, j) for i, row in enumerate(M.rows) for j, a in enumerate(row) if M.ring.inverse(a)]
    return min(reversed(units), key=lambda at: disturbance(M.rows[at[0]], at[1]), default=None)
