"""Observations: as the user's table, and as the list of values that were observed."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.white import White
from lcgpc_runtime.observations.values import Values


class PriorMean(Protocol):
    def mean(self, X: Array) -> Array:
        """The mean in the system file, (n, l)."""

    def constant(self, X: Array, vector: Array) -> Array:
        """What a constant field adds to each output."""


@dataclass(frozen=True)
class Data:
    X: Array
    """(n, width), as `Columns` lays them out."""
    Y: Array
    """(n, l), with NaN for what was not observed."""
    noise: NoiseModel
    mean: Array
    """The constant part of the prior mean, (l,)."""
    centred: bool = False
    """Whether the prior mean has been taken from Y already."""
    d: int | None = None
    """How many columns of X are coordinates, if not all."""

    @property
    def places(self) -> Array:
        return self.X[:, : self.d]

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: slice | Indices) -> "Data":
        return replace(
            self, X=np.ascontiguousarray(self.X[rows]), Y=self.Y[rows], noise=self.noise[rows]
        )

    def count(self) -> int:
        """How many values were observed."""
        return self.Y.size - int(np.count_nonzero(np.isnan(self.Y)))

    def observed_rows(self) -> Indices:
        """Those that hold a value."""
        return np.flatnonzero(~np.isnan(self.Y).all(axis=1))

    @property
    def obstacle(self) -> str | None:
        """Why a method that divides by the noise of each value does not apply."""
        zero = self.noise.variance == 0
        exact = zero.any() and (zero & ~np.isnan(self.Y)).any()
        return "it needs a positive noise_variance" if exact else None

    def residuals(self, kernel: PriorMean) -> Array:
        """Y less the prior mean. Every solver sums their squares over the noise."""
        if self.centred:
            return self.Y
        with np.errstate(over="ignore"):
            residuals = self.Y - kernel.constant(self.X, self.mean) - kernel.mean(self.X)
        if (np.abs(residuals) > 1e140).any():
            raise InputError(
                "Y is so far from the prior mean that the solution overflows.\n"
                "Choose units that bring them nearer to 1."
            )
        return residuals


@dataclass(frozen=True)
class Observations:
    """The N values that were observed."""

    values: Values
    residuals: Array
    """Each value less the prior mean, (N,)."""
    noise: White
    rows: Indices
    """The caller's row for each of `values.points`."""

    @classmethod
    def of(cls, kernel: PriorMean, data: Data) -> "Observations":
        seen = ~np.isnan(data.Y)
        rows = np.flatnonzero(seen.any(axis=1))
        values = Values.where(data.X[rows], seen[rows])
        return cls(values, data.residuals(kernel)[seen], data.noise.of(seen), rows)


def require_values(count: int) -> None:
    if not count:
        raise InputError("Y is NaN everywhere.\nGive at least one observed value.")
