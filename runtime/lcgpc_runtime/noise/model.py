"""The variance of each value in a table, as a solver takes it."""

from dataclasses import dataclass, replace

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Mask
from lcgpc_runtime.noise.white import White


@dataclass(frozen=True)
class NoiseModel:
    variance: Array
    """(), (l,) or (n, l). It may be NaN where nothing was observed."""

    def __getitem__(self, rows: slice | Indices) -> "NoiseModel":
        return replace(self, variance=self.variance[rows]) if self.variance.ndim == 2 else self

    def precisions(self, Y: Array) -> Array:
        """In the shape of Y, with 0 for what was not observed."""
        return np.divide(1, self.variance, out=np.zeros(Y.shape), where=~np.isnan(Y))

    def of(self, seen: Mask) -> White:
        """For the values that `seen` marks."""
        return White(np.broadcast_to(self.variance, seen.shape)[seen])
