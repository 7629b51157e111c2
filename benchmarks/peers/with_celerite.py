"""celerite2, for one component of a series. Its standard deviations need a dense matrix, so it is
asked for means only."""

import celerite2
import numpy as np
from scipy import optimize

from benchmarks.peers import Array


def fit_and_predict(X: Array, y: Array, Z: Array, rough: bool, each: bool) -> tuple[Array, Array]:
    def process(logarithms: Array) -> celerite2.GaussianProcess:
        size, length, noise = np.exp(logarithms)
        term = celerite2.terms.Matern32Term(sigma=size, rho=length)
        return celerite2.GaussianProcess(term, t=X[:, 0], yerr=noise)

    def loss(logarithms: Array) -> float:
        return float(-process(logarithms).log_likelihood(y) / len(y))

    best = optimize.minimize(loss, np.log([y.std(), 1, y.std() / 3]), method="L-BFGS-B")
    times, places = np.unique(Z[:, 0], return_inverse=True)
    return process(best.x).predict(y, times)[places], np.full(len(Z), np.nan)
