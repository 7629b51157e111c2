"""The algorithm of Lange-Hegermann (NeurIPS 2018), Theorem 3.1 and Corollary 3.2."""

from dataclasses import dataclass

from lcgpc.algebra.groebner import Divisors, RowModule
from lcgpc.algebra.kernels import left_kernel, right_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.tidy import tidy_columns, tidy_rows


@dataclass(frozen=True)
class Parametrization:
    """f = B g, for arbitrary smooth g, gives exactly the solutions of A' f = 0."""

    B: OperatorMatrix
    A_prime: OperatorMatrix
    added: OperatorMatrix
    """The rows of A' that do not follow from A."""

    @property
    def complete(self) -> bool:
        """Whether B reaches every solution of A f = 0."""
        return not self.added.rows


def parametrize(A: OperatorMatrix) -> Parametrization:
    """Parametrize the largest parametrizable part of the solutions of A f = 0."""
    B = tidy_columns(right_kernel(A))
    if any((A @ B).entries()):
        raise AssertionError("A B is not zero: this is a fault in lcgpc")
    return judge(A, B)


def judge(A: OperatorMatrix, B: OperatorMatrix) -> Parametrization:
    """Find what a B with A B = 0 asks of f beyond A."""
    A_prime = tidy_rows(left_kernel(B))
    consequences = RowModule(A)
    added = A.with_rows(row for row in A_prime.rows if not consequences.contains([row]))
    return Parametrization(B, A_prime, added)


def generates_kernel(
    A: OperatorMatrix, B: OperatorMatrix, divisors: Divisors | None = None
) -> bool:
    """Whether every m with A m = 0 is a combination of the columns of B."""
    return RowModule(B.adjoint(), divisors).contains(left_kernel(A.adjoint(), divisors).rows)
