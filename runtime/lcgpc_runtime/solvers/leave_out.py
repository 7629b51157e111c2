"""Leave-one-out residuals from a posterior's own mean and covariance at the rows."""

from collections.abc import Callable

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import progress
from lcgpc_runtime.native.kernel import Kernel, Values
from lcgpc_runtime.observations.data import Data

_ROWS = 64


def from_covariance(
    kernel: Kernel, rows: Data, mean: Array, covariance: Callable[[Kernel, Values], Array]
) -> tuple[Array, Array]:
    """With noise N and posterior covariance S at a row, the residual is N (N - S)^-1 (y - mean),
    and its covariance N (N - S)^-1 N."""
    size, blocks = kernel.outputs, []
    for start in progress.each(range(0, len(rows), _ROWS), "Leaving out"):
        X = rows.X[start : start + _ROWS]
        S = covariance(kernel, Values.at(X, range(size), size)).reshape(len(X), size, -1, size)
        blocks.append(np.einsum("iaib->iab", S).copy())
    seen = ~np.isnan(rows.Y)
    noise = np.where(seen, rows.noise, 1.0)
    gap = noise[:, None] * np.eye(size) - np.concatenate(blocks) * seen[:, None] * seen[:, :, None]
    gain = noise[:, :, None] * inverses(gap, noise)
    errors = np.where(seen, rows.residuals(kernel) - mean, 0.0)
    return np.einsum("nab,nb->na", gain, errors), np.maximum(
        np.abs(np.einsum("naa,na->na", gain, noise)), noise
    )


def inverses(blocks: Array, sizes: Array) -> Array:
    """Of differences (n, l, l) between terms whose diagonals have these sizes. One that has
    cancelled altogether counts as their rounding error."""
    rounding = 1e-16 * sizes[:, None] * np.eye(blocks.shape[1])
    singular = np.linalg.slogdet(blocks)[0] == 0
    return np.linalg.inv(np.where(singular[:, None, None], rounding, blocks))
