"""Draws from a Gaussian whose covariance is singular, as the equations make it."""

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import TooLargeError

MOST_VALUES = 14_000  # OpenBLAS 0.3.30 crashes in a factorisation of 16,000.


def require_size(values: int) -> None:
    if values > MOST_VALUES:
        raise TooLargeError(
            f"a sample of {values:,} values is more than the {MOST_VALUES:,} that can be drawn "
            "together.\nUse fewer points or outputs."
        )


def draw(
    covariance: Array, prior_variances: Array, count: int, random: np.random.Generator
) -> Array:
    """(count, size), with mean 0. It overwrites `covariance`.

    A jitter would add noise that breaks the equations, so the factor stops at the numerical rank.
    """
    from scipy.linalg import blas, lapack

    scale = np.sqrt(np.where(prior_variances > 0, prior_variances, 1.0))
    covariance /= scale
    covariance /= scale[:, None]
    tolerance = 1e-14 * np.sqrt(len(scale))
    samples = np.zeros((count, len(scale)))
    if covariance.diagonal().max() > tolerance:
        factor, order, rank, _ = lapack.dpstrf(covariance.T, tolerance, lower=1, overwrite_a=True)
        for column in range(1, rank):
            factor[:column, column] = 0
        white = random.standard_normal((count, rank))
        samples[:, order - 1] = blas.dgemm(1.0, white, factor[:, :rank], trans_b=True)
    return np.asarray(samples * scale)
