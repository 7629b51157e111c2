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
    kernel: Kernel, rows: Data, mean: Array, covariance: Callable[[Kernel, Values], Array]
) -> tuple[Array, Array]:
    """With noise N and posterior covariance S at a row, the residual is N (N - S)^-1 (y - mean),
    and its covariance N (N - S)^-1 N."""
    S = blocks_at(rows.X, kernel.outputs, partial(covariance, kernel), _ROWS)
    seen = ~np.isnan(rows.Y)
    noise = np.where(seen, rows.noise.variance, 1.0)
    gap = noise[:, None] * np.eye(kernel.outputs) - S * seen[:, None] * seen[:, :, None]
    gain = noise[:, :, None] * inverses(gap, noise)
    errors = np.where(seen, rows.residuals(kernel) - mean, 0.0)
    variance = np.maximum(np.abs(np.einsum("naa,na->na", gain, noise)), noise)
    return np.einsum("nab,nb->na", gain, errors), variance


def inverses(blocks: Array, sizes: Array) -> Array:
    """Of differences (n, l, l) between terms whose diagonals have these sizes. One that has
    cancelled altogether counts as their rounding error."""
    rounding = 1e-16 * sizes[:, None] * np.eye(blocks.shape[1])
    singular = np.linalg.slogdet(blocks)[0] == 0
    return np.linalg.inv(np.where(singular[:, None, None], rounding, blocks))
