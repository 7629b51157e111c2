"""KeOps: the factored product as one symbolic reduction. It never forms a matrix, so no `gram`."""

import numpy as np
import pykeops
from pykeops.numpy import LazyTensor

from benchmarks.peers import Array

pykeops.set_verbose(False)


def product(X: Array, W: Array, lengthscale: float, variance: float) -> Array:
    scaled = X / lengthscale
    r = LazyTensor(scaled[:, None, :]) - LazyTensor(scaled[None, :, :])
    weights = LazyTensor(W[None, :, :])
    terms = (-0.5 * r.sqnorm2()).exp() * (weights - r * (r | weights))
    total = terms.sum(axis=1, backend="CPU", sum_scheme="direct_sum")
    return np.asarray(variance / lengthscale**2 * total)
