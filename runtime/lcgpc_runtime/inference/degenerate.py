"""Directions in which the prior has no variance at a point, such as the normal of a tangent field.

Clean data are zero along them. That would drive the fitted noise to zero, and ruin the length
scale. So a fit takes the likelihood of the rest given those components, which are pure noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values, blocks_at
from lcgpc_runtime.priors.kernel import Kernel

_NULL = 1e-12  # an eigenvalue of the correlation matrix at one point


@dataclass(frozen=True)
class Degenerate:
    Q: Array
    """(points, l, l). Its columns are the directions, and zeros."""

    @classmethod
    def of(cls, kernels: Sequence[Kernel], block: Data) -> "Degenerate":
        """The directions that all `kernels` share. One that turns with an estimated parameter
        stays in the likelihood, because it is what tells of that parameter."""
        data = Observations.of(kernels[0], block)
        seen = data.values.table(np.ones(len(data.values))) > 0

        def covariance(values: Values) -> Array:
            return np.asarray(sum(kernel.whole_gram(values, values) for kernel in kernels))

        K = blocks_at(data.values.points, seen.shape[1], covariance, 16)
        K *= seen[:, :, None] & seen[:, None, :]
        variances = np.einsum("naa->na", K)
        variances = np.maximum(variances, 1e-14 * np.median(variances, axis=0))
        scale = 1 / np.sqrt(np.where(variances > 0, variances, 1.0))
        correlation = K * scale[:, :, None] * scale[:, None, :]
        np.einsum("naa->na", correlation)[~seen] = 1
        sizes, directions = np.linalg.eigh(correlation)
        directions *= (scale * seen)[:, :, None]
        null = sizes < _NULL
        if not null.any():
            return cls(np.zeros((0, *K.shape[1:])))
        return cls(np.linalg.qr(directions)[0] * null[:, None, :] * seen[:, :, None])

    @property
    def count(self) -> int:
        return int(self.Q.any(axis=1).sum())

    def precision(self, noise: Array) -> tuple[Array, float]:
        """Q (Q^T N Q)^-1 Q^T at each point, for noise N (points, l), and the log determinant."""
        inner = np.einsum("nai,na,naj->nij", self.Q, noise, self.Q)
        np.einsum("naa->na", inner)[~self.Q.any(axis=1)] = 1
        solved = np.linalg.solve(inner, self.Q.transpose(0, 2, 1))
        return self.Q @ solved, float(np.linalg.slogdet(inner)[1].sum())
