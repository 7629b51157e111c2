"""A polynomial in the coordinates, at given parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.native import formulas


@dataclass(frozen=True)
class Shape:
    factors: Array
    powers: Indices
    """(terms, d)."""

    @classmethod
    def of(cls, terms: Sequence[Any], parameters: Sequence[float]) -> "Shape":
        factors = [formulas.constant(factor, parameters) for factor, _ in terms]
        return cls(np.array(factors), np.array([powers for _, powers in terms]))

    @property
    def axes(self) -> Indices:
        return np.flatnonzero(self.powers.any(axis=0))

    @property
    def degree(self) -> int:
        return int(self.powers.sum(axis=1).max())

    def terms(self, X: Array) -> Array:
        """(n, terms)."""
        with np.errstate(all="ignore"):
            return np.asarray(self.factors * (X[:, None] ** self.powers).prod(axis=2))

    def __call__(self, X: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.terms(X).sum(axis=1))

    def derived(self, axis: int) -> "Shape":
        lower = self.powers - np.eye(self.powers.shape[1], dtype=int)[axis]
        return Shape(self.factors * self.powers[:, axis], np.maximum(lower, 0))

    def gradient(self, X: Array) -> Array:
        """(n, d)."""
        return np.column_stack([self.derived(axis)(X) for axis in range(X.shape[1])])

    def quadric(self) -> tuple[Array, Array]:
        """For a degree of 2 at most: the Hessian, and a point where the gradient is least."""
        origin = np.zeros((1, self.powers.shape[1]))
        hessian = np.vstack([self.derived(a).gradient(origin) for a in range(origin.size)])
        return hessian, np.linalg.lstsq(hessian, -self.gradient(origin)[0], rcond=None)[0]

    def roots(self) -> Array:
        """The real ones in ascending order, for a polynomial in one axis."""
        roots = np.roots(self._coefficients())
        return np.unique(roots.real[np.abs(roots.imag) <= 1e-7 * np.abs(roots)])

    def _coefficients(self) -> Array:
        return np.asarray(np.bincount(self.powers.sum(axis=1), self.factors)[::-1], float)

    def interval(self) -> tuple[float, float]:
        """For one axis: the least that holds all points where the polynomial is positive. It is
        (inf, -inf) if there are none."""
        edges = np.array([-np.inf, *self.roots(), np.inf])
        far = 1 + 2 * np.abs(edges[1:-1]).max(initial=0)
        between = np.convolve(np.clip(edges, -far, far), [0.5, 0.5], "valid")
        positive = np.polyval(self._coefficients(), between) > 0
        return edges[:-1][positive].min(initial=np.inf), edges[1:][positive].max(initial=-np.inf)
