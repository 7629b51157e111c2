"""Leave-one-out residuals from a posterior's own mean and covariance at the rows."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.observations.values import Values, blocks_at
from lcgpc_runtime.priors.kernel import Kernel

_ROWS = 64


def from_covariance(
    kernel: Kernel, rows: Data, weights: Array, covariance: Callable[[Kernel, Values], Array]
) -> tuple[Array, Array]:
    S = blocks_at(rows.X, kernel.outputs, partial(covariance, kernel), _ROWS)
    return from_weights(rows, covariances(rows, S), weights)


def covariances(rows: Data, S: Array) -> Array:
    """Of each row given the others: N (N - S)^-1 N, for its noise N and posterior covariance S."""
    seen = ~np.isnan(rows.Y)
    noise = np.where(seen, rows.noise.variance, 1.0)
    gap = noise[:, None] * np.eye(seen.shape[1]) - S * seen[:, None] * seen[:, :, None]
    return np.asarray(noise[:, :, None] * inverses(gap, noise) * noise[:, None])


def from_weights(rows: Data, blocks: Array, weights: Array) -> tuple[Array, Array]:
    """The residuals and their variances."""
    variances = np.fmax(np.abs(np.einsum("naa->na", blocks)), rows.noise.variance)
    return np.einsum("nab,nb->na", blocks, weights), variances


def weights(kernel: Kernel, rows: Data, mean: Array) -> Array:
    """(K + noise)^-1 y at these rows, from the posterior mean there."""
    return np.asarray(np.nan_to_num(rows.residuals(kernel) - mean) * rows.noise.precisions(rows.Y))


def inverses(blocks: Array, sizes: Array) -> Array:
    """Of differences (n, l, l) between terms whose diagonals have these sizes. One that has
    cancelled altogether counts as their rounding error."""
    rounding = 1e-16 * sizes[:, None] * np.eye(blocks.shape[1])
    singular = np.linalg.slogdet(blocks)[0] == 0
    return np.linalg.inv(np.where(singular[:, None, None], rounding, blocks))
