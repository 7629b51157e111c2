"""Observations: as the user's table, and as the list of values that were observed."""

from dataclasses import dataclass, replace

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native.kernel import Kernel, Values


@dataclass(frozen=True)
class Data:
    X: Array
    Y: Array
    """(n, l), with NaN for what was not observed."""
    noise: Array
    """Of shape (), (l,) or (n, l)."""
    mean: Array
    """The constant part of the prior mean, (l,)."""
    centred: bool = False
    """Whether the prior mean has been taken from Y already."""

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: slice | Indices) -> "Data":
        noise = self.noise[rows] if self.noise.ndim == 2 else self.noise
        return replace(self, X=self.X[rows], Y=self.Y[rows], noise=noise)

    def count(self) -> int:
        """How many values were observed."""
        return self.Y.size - int(np.count_nonzero(np.isnan(self.Y)))

    def residuals(self, kernel: Kernel) -> Array:
        """Y less the prior mean. Every solver sums their squares over the noise."""
        if self.centred:
            return self.Y
        with np.errstate(over="ignore"):
            residuals = self.Y - self.mean - kernel.mean(self.X)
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
    noise: Array
    """The noise variance of each value, (N,)."""
    rows: Indices
    """The caller's row for each of `values.points`."""
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, kernel: Kernel, data: Data) -> "Observations":
        seen = ~np.isnan(data.Y)
        rows = np.flatnonzero(seen.any(axis=1))
        values = Values(data.X[rows], np.flatnonzero(seen[rows]))
        noise = np.broadcast_to(data.noise, seen.shape)[seen]
        return cls(values, data.residuals(kernel)[seen], noise, rows, kernel.manifest.outputs)

    def by_point(self, vector: Array) -> Array:
        """(points, l), with 0 for what was not observed."""
        table = np.zeros((len(self.rows), len(self.outputs)))
        table.ravel()[self.values.indices] = vector
        return table

    def describe(self, position: int) -> str:
        point, output = divmod(int(self.values.indices[position]), len(self.outputs))
        return f"{self.outputs[output]} in row {self.rows[point]} (counting from 0)"


def require_values(count: int) -> None:
    if not count:
        raise InputError("Y is NaN everywhere.\nGive at least one observed value.")
