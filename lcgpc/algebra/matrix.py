"""Matrices of operators."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from lcgpc.algebra.ring import Operator, Ring, Vector


@dataclass(frozen=True)
class OperatorMatrix:
    """`width` is stored because a matrix may have no rows."""

    ring: Ring
    rows: tuple[Vector, ...]
    width: int

    @classmethod
    def identity(cls, ring: Ring, size: int) -> "OperatorMatrix":
        rows = (tuple(ring.one if i == j else ring.zero for j in range(size)) for i in range(size))
        return cls(ring, tuple(rows), size)

    @property
    def height(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> tuple[Vector, ...]:
        return tuple(tuple(row[j] for row in self.rows) for j in range(self.width))

    def entries(self) -> Iterator[Operator]:
        return (entry for row in self.rows for entry in row)

    def with_rows(self, rows: Iterable[Iterable[Operator]]) -> "OperatorMatrix":
        return replace(self, rows=tuple(map(tuple, rows)))

    def transpose(self) -> "OperatorMatrix":
        return OperatorMatrix(self.ring, self.columns, self.height)

    def adjoint(self) -> "OperatorMatrix":
        """The transpose of the involution, so that (M N).adjoint() = N.adjoint() M.adjoint()."""
        return self.with_rows(map(self.ring.involution, row) for row in self.rows).transpose()

    def __matmul__(self, other: "OperatorMatrix") -> "OperatorMatrix":
        ring, columns = self.ring, other.columns
        rows = (
            tuple(sum(map(ring.compose, row, column), ring.zero) for column in columns)
            for row in self.rows
        )
        return OperatorMatrix(ring, tuple(rows), other.width)
