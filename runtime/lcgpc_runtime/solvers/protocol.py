"""What a solver is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.kernel import Kernel, Values


@dataclass(frozen=True)
class Observations:
    """The N values that were observed. They share no memory with the caller's arrays."""

    values: Values
    residuals: Array
    """Each value less the prior mean, (N,)."""
    noise: Array
    """The noise variance of each value, (N,)."""
    rows: Indices
    """The caller's row for each of `values.points`."""
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, X: Array, Y: Array, noise: Array, outputs: tuple[str, ...]) -> "Observations":
        seen = ~np.isnan(Y)
        rows = np.flatnonzero(seen.any(axis=1))
        if not len(rows):
            raise InputError("Y is NaN everywhere.\nGive at least one observed value.")
        values = Values(X[rows], np.flatnonzero(seen[rows]))
        return cls(values, Y[seen], np.broadcast_to(noise, Y.shape)[seen], rows, outputs)

    def describe(self, position: int) -> str:
        point, output = divmod(int(self.values.indices[position]), len(self.outputs))
        return f"{self.outputs[output]} in row {self.rows[point]} (counting from 0)"


class Posterior(Protocol):
    """A zero-mean prior after conditioning. It holds only arrays, so it can be pickled."""

    log_likelihood: float
    workspace_per_value: int
    """The doubles that `covariance` needs for each value, beside its result."""

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        """(m, l)."""

    def explained_variance(self, kernel: Kernel, wanted: Values) -> Array:
        """Prior less posterior variance, (len(wanted),)."""

    def covariance(self, kernel: Kernel, wanted: Values) -> Array:
        """(len(wanted), len(wanted))."""


Solver: TypeAlias = Callable[[Kernel, Observations], Posterior]
