"""The noise of a table: white noise, plus any correlated terms."""

from dataclasses import dataclass, replace

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Mask
from lcgpc_runtime.errors import AccuracyError
from lcgpc_runtime.noise.protocol import Noise, Term
from lcgpc_runtime.noise.white import White


@dataclass(frozen=True)
class NoiseModel:
    variance: Array
    """Of the white noise: (), (l,) or (n, l). It may be NaN where nothing was observed."""
    terms: tuple[Term, ...] = ()

    def __getitem__(self, rows: slice | Indices) -> "NoiseModel":
        return replace(self, variance=self.variance[rows]) if self.variance.ndim == 2 else self

    def obstacle(self, Y: Array | None) -> str | None:
        """Why a method that divides by the noise of each value does not apply."""
        if self.terms:
            return "the noise is correlated"
        zero = self.variance == 0
        exact = Y is not None and zero.any() and (zero & ~np.isnan(Y)).any()
        return "it needs a positive noise_variance" if exact else None

    def precisions(self, Y: Array) -> Array:
        """Of white noise, in the shape of Y, with 0 for what was not observed."""
        return np.divide(1, self.variance, out=np.zeros(Y.shape), where=~np.isnan(Y))

    def of(self, X: Array, seen: Mask) -> Noise:
        """For the values that `seen` marks in a table at the points X."""
        white = White(np.broadcast_to(self.variance, seen.shape)[seen])
        return _Correlated(white, self.terms, X, *np.nonzero(seen)) if self.terms else white


@dataclass(frozen=True)
class _Correlated:
    base: White
    terms: tuple[Term, ...]
    X: Array
    row: Indices
    output: Indices

    def add_to(self, panel: Array, rows: slice) -> None:
        self.base.add_to(panel, rows)
        same = self.output[rows, None] == self.output[: rows.stop]
        for term in self.terms:
            panel += same * term.covariance(self.X[self.row[rows]], self.X[self.row[: rows.stop]])

    def white(self) -> White:
        raise AccuracyError('the noise is correlated.\nUse solver="exact".')
