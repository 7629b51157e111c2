"""Regularised least squares by a QR factorisation, which does not square the condition."""

import numpy as np
from scipy.linalg import blas, lapack

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import SingularError


def prior_triangle(weights: int, size: int) -> Array:
    """For `size` columns, of which the first are the features."""
    return np.asfortranarray(np.diag((np.arange(size) < weights).astype(float)))


def updated(triangle: Array, whitened: Array) -> Array:
    """The triangle of the rows of `triangle` and those of whitened^T. It overwrites the first."""
    block = min(64, len(triangle))
    return np.asarray(lapack.dtpqrt(0, block, triangle, whitened.T, overwrite_a=True)[0])


def divided(triangle: Array, V: Array, transposed: bool) -> Array:
    """R^-1 V or R^-T V, for the features' part R of the triangle."""
    return np.asarray(blas.dtrsm(1.0, triangle[: len(V), : len(V)], V, trans_a=transposed))


def independence(triangle: Array, weights: int) -> float:
    """The least share of a feature that the features before it do not explain."""
    R = np.triu(triangle[:weights, :weights])
    return float((np.abs(R.diagonal()) / np.linalg.norm(R, axis=0)).min(initial=1.0))


def require_digits(triangle: Array, weights: int, margin: float = 1.0) -> None:
    """The features' rounding reaches the weights, divided by their independence."""
    if not independence(triangle, weights) > margin * 1e-12:
        raise SingularError(
            "over these points some solutions grow so much that rounding hides the others.\n"
            "Put the origin in the middle of the data, use a shorter span, or raise noise_variance."
        )


def log_determinant(triangle: Array, weights: int) -> float:
    return 2 * float(np.log(np.abs(triangle.diagonal()[:weights])).sum())
