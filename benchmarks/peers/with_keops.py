"""KeOps: the factored product as one symbolic reduction. It never forms a matrix, so no `gram`."""

import time

import numpy as np
import pykeops
from pykeops.numpy import LazyTensor

from benchmarks.peers import Array

pykeops.set_verbose(False)


def product(
    X: Array, W: Array, lengthscale: float, variance: float, Z: Array | None = None
) -> Array:
    rows = X if Z is None else Z
    r = LazyTensor(rows[:, None, :] / lengthscale) - LazyTensor(X[None, :, :] / lengthscale)
    weights = LazyTensor(W[None, :, :])
    terms = (-0.5 * r.sqnorm2()).exp() * (weights - r * (r | weights))
    total = terms.sum(axis=1, backend="CPU", sum_scheme="direct_sum")
    return np.asarray(variance / lengthscale**2 * total)


def posterior_mean(
    X: Array, Y: Array, Z: Array, settings: Array, tol: float, budget: float
) -> tuple[Array, float]:
    """By plain conjugate gradients, for at most `budget` seconds."""
    lengthscale, variance, noise = settings
    x, r, p, end = np.zeros(Y.shape), Y.copy(), Y.copy(), time.perf_counter() + budget
    energy = start = np.sum(r * r)
    while energy > tol**2 * start and time.perf_counter() < end:
        q = product(X, p, lengthscale, variance) + noise * p
        length = energy / np.sum(p * q)
        x, r = x + length * p, r - length * q
        before, energy = energy, np.sum(r * r)
        p = r + energy / before * p
    return product(X, x, lengthscale, variance, Z), float(np.sqrt(energy / start))
