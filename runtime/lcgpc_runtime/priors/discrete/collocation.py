"""Polynomials whose coefficients are Gaussian, conditioned on the equations at many points.

The coefficients have the standard deviations D, and L c = g is observed with a tiny noise e. With
R^T R = 1 + (L D / e)^T (L D / e), they are then c0 + D R^-1 w, for standard normal weights w.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import memory
from lcgpc_runtime.linalg import triangles
from lcgpc_runtime.priors.discrete.equations import Equations
from lcgpc_runtime.priors.discrete.space import Space

_SLACK = 1e-9  # the noise e, against the usual size of the terms
_MILD = 1e-3  # the D of the highest degree, for a particular solution that is sure to be resolved
_ROWS = 4000  # of L at a time


def default_size(dimensions: int, unknowns: int) -> int:
    """The number of functions for all unknowns together."""
    return min(unknowns * (64, 500, 1200)[min(dimensions, 3) - 1], max(2000, 64 * unknowns))


class Collocation:
    """What does not depend on the length scales: the triangle of [L g]."""

    def __init__(self, equations: Equations, size: int, costs: Sequence[float] = ()) -> None:
        self.equations, unknowns = equations, equations.unknowns
        memory.require(6 * size**2, f"a basis of {size:,} functions", "Lower n_basis.")
        self.space = space = Space(equations.domain, equations.box, size // unknowns, costs)
        self.count = unknowns * len(space)
        self._triangle = np.zeros((self.count + 1,) * 2, order="F")
        for condition, points, weight in equations.sample(len(space)):
            for X in np.array_split(points, -(-len(points) // _ROWS)):
                rows = np.zeros((len(X), self.count + 1), order="F")
                for j, c, powers, moved in condition.terms(X):
                    factor = (weight * equations.sizes[j]) * c[:, None]
                    rows[:, j * len(space) : (j + 1) * len(space)] += factor * space.at(
                        moved, powers
                    )
                rows[:, -1] = weight * condition.value(X)
                self._triangle = triangles.updated(self._triangle, rows.T)

    def decay(self, lengths: Array) -> Array:
        """By how much the logarithm of a coefficient falls with each degree along each axis. That
        is the rate for a function whose singularities lie `lengths` away from the box."""
        return np.asarray(np.arcsinh(lengths / self.equations.lengths))

    def misfit(self, coefficients: Array) -> float:
        """The norm of L c - g."""
        c = np.append(coefficients[..., 0] / self.equations.sizes[:, None], -1)
        return float(np.linalg.norm(blas.dtrmv(self._triangle, c)))

    @cached_property
    def mild(self) -> tuple[Array, Array]:
        """Short length scales, and the particular solution for them."""
        decay = -np.log(_MILD) / np.maximum(self.space.degrees.max(axis=0), 1)
        found = self.solved(lengths := self.equations.lengths * np.sinh(decay))
        return lengths, found.coefficients(found.particular)

    def particular(self, lengths: Array, found: "Solutions") -> tuple[Array, Array]:
        """The smooth one at these length scales, unless they are too long for it to meet the
        equations; with the length scales that were used."""
        own = found.coefficients(found.particular)
        allowed = max(3 * self.misfit(self.mild[1]), 1e-10 * self.misfit(0 * own))
        return (lengths, own) if self.misfit(own) <= allowed else self.mild

    def solved(self, lengths: Array, coarse: bool = False) -> "Solutions":
        """`coarse` leaves out the highest degrees."""
        degrees = self.space.degrees
        spread = np.maximum(np.exp(-degrees @ self.decay(lengths)), 1e-14)
        spread /= np.linalg.norm(spread)
        if coarse:
            spread[(degrees / np.maximum(degrees.max(axis=0), 1)).sum(axis=1) > 0.75] = 0
        size = self.count + 1
        scaled = self._triangle * (np.append(np.tile(spread, self.equations.unknowns), 1) / _SLACK)
        prior = triangles.prior_triangle(self.count, size)
        R = lapack.dtpqrt(size, min(32, size), scaled, prior, overwrite_a=True, overwrite_b=True)[0]
        particular, R[:-1, -1], R[-1, -1] = R[:-1, -1:].copy(), 0, 1
        return Solutions(self.space, np.outer(self.equations.sizes, spread), R, particular)


@dataclass(frozen=True)
class Solutions:
    space: Space
    D: Array
    """(unknowns, functions)."""
    R: Array
    """With a spare row and column of the identity, which saves a copy."""
    particular: Array
    """The weights that give c0, (count, 1)."""

    def features(self, X: Array, powers: Sequence[int]) -> Array:
        """A derivative of what each weight multiplies, (n, unknowns, count)."""
        values, (unknowns, width) = self.space.at(X, powers), self.D.shape
        rows = np.zeros((len(X), unknowns, len(self.R)))
        for j, own in enumerate(self.D):
            rows[:, j, j * width : (j + 1) * width] = values * own
        found = blas.dtrsm(
            1.0, self.R, rows.reshape(-1, len(self.R)).T, trans_a=True, overwrite_b=True
        )
        return np.asarray(found.T.reshape(rows.shape)[:, :, :-1])

    def coefficients(self, weights: Array) -> Array:
        """(unknowns, functions, k) for weights (count, k)."""
        found = blas.dtrsm(1.0, self.R, np.pad(weights, [(0, 1), (0, 0)]))[:-1]
        return np.asarray(found.reshape(*self.D.shape, -1) * self.D[..., None])
