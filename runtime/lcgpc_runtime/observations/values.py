"""Which output at which point each value is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Mask, runs
from lcgpc_runtime.host import progress


@dataclass(frozen=True)
class Values:
    """N values, in the order of their points. A table is (n, l): every output at every point."""

    points: Array
    indices: Indices
    """For the C code: i*l + a is output a at point i."""
    outputs: int

    @classmethod
    def at(cls, points: Array, outputs: int, chosen: Sequence[int] | None = None) -> "Values":
        """The same outputs at every point; by default all."""
        own = np.arange(outputs) if chosen is None else np.array(chosen, np.int64)
        return cls(points, (np.arange(len(points))[:, None] * outputs + own).ravel(), outputs)

    @classmethod
    def where(cls, points: Array, seen: Mask) -> "Values":
        """Those that a table marks."""
        return cls(points, np.flatnonzero(seen), seen.shape[1])

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, part: Any) -> "Values":
        return Values(self.points, np.ascontiguousarray(self.indices[part]), self.outputs)

    @property
    def point(self) -> Indices:
        """For each value, its row in `points`."""
        return self.indices // self.outputs

    @property
    def output(self) -> Indices:
        return self.indices % self.outputs

    def compact(self) -> "Values":
        """The same values, without the points that have none."""
        used, point = np.unique(self.point, return_inverse=True)
        return Values(self.points[used], point * self.outputs + self.output, self.outputs)

    def pick(self, tables: Array) -> Array:
        """From (..., n, l) to (..., N)."""
        return tables.reshape(*tables.shape[:-2], -1)[..., self.indices]

    def table(self, vectors: Array) -> Array:
        """From (..., N) to (..., n, l), with 0 where there is no value."""
        out = np.zeros((*vectors.shape[:-1], len(self.points) * self.outputs))
        out[..., self.indices] = vectors
        return out.reshape(*vectors.shape[:-1], -1, self.outputs)


def blocks_at(X: Array, outputs: int, covariance: Callable[[Values], Array], step: int) -> Array:
    """The covariance of the outputs at each point, (n, l, l), from `step` points at a time."""
    pieces = progress.each(runs(len(X), step), "Covariances")
    parts = (covariance(Values.at(X[run], outputs)) for run in pieces)
    shaped = (K.reshape(len(K) // outputs, outputs, -1, outputs) for K in parts)
    return np.concatenate([np.einsum("iaib->iab", K).copy() for K in shaped])
