"""A few hundred values, with what a fitted model makes of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.priors.kernel import Kernel


@dataclass(frozen=True)
class Sample:
    rows: Indices
    """The caller's row for each point."""
    data: Observations
    C: Array
    """Their covariance."""
    P: Array
    """Its inverse."""
    log_likelihood: float

    @classmethod
    def of(cls, kernel: Kernel, data: Data, rows: Indices) -> "Sample | None":
        """None if rounding spoils the covariance."""
        seen = Observations.of(kernel, data[rows])
        C = kernel.whole_gram(seen.values, seen.values) + np.diag(seen.noise.variances)
        value, root = log_likelihood(C, seen.residuals)
        if root is None or (np.square(root.diagonal()) < 1e-11 * C.diagonal()).any():
            return None
        lower = np.tril(linalg.lapack.dpotri(root, lower=True)[0])
        return cls(rows[seen.rows], seen, C, lower + np.tril(lower, -1).T, value)

    @cached_property
    def weights(self) -> Array:
        return np.asarray(self.P @ self.data.residuals)

    @cached_property
    def spread(self) -> Array:
        """The size of each value's noise, but no more than is usual for its output."""
        noise, output = self.data.noise.variances.copy(), self.data.values.output
        for own in (output == a for a in np.unique(output)):
            noise[own] = np.minimum(noise[own], np.median(noise[own]))
        return np.sqrt(noise)

    def cavities(self) -> Array:
        """For each value: its error against its forecast from the others, the variance of that
        forecast, its noise, and its output."""
        total, noise = 1 / self.P.diagonal(), self.data.noise.variances
        error = self.weights * total
        other = np.maximum(total - noise, 0)
        return np.array([error, other, noise, self.data.values.output])

    def gain(self, change: Array) -> float:
        """In log likelihood, if the covariance changes by that."""
        return log_likelihood(self.C + change, self.data.residuals)[0] - self.log_likelihood


def log_likelihood(C: Array, y: Array) -> tuple[float, Array | None]:
    """Up to a constant, and the Cholesky factor."""
    root, failed = linalg.lapack.dpotrf(C, lower=True)
    if failed or not np.isfinite(root.diagonal()).all():
        return -np.inf, None
    whitened = linalg.solve_triangular(root, y, lower=True, check_finite=False)
    return float(-whitened @ whitened / 2 - np.log(root.diagonal()).sum()), root
