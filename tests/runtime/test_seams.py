"""A further solver or noise term is one class and one line."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest

import lcgpc
from lcgpc_runtime.noise.registry import TERMS
from lcgpc_runtime.noise.term import Correlated, Setting
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.solvers.protocol import Solver
from lcgpc_runtime.solvers.registry import SOLVERS
from tests.reference import assert_close
from tests.systems import DIV, compiled

rng = np.random.default_rng(0)
X, Y, Z = rng.uniform(0, 2, (3, 30, 2))
Y[rng.random(Y.shape) < 0.3] = np.nan


class Inverse(Solver):
    @classmethod
    def seconds(cls, kernel, data, options):
        return 0.0

    def __init__(self, kernel, data, options):
        self.data = observed = Observations.of(kernel, data)
        K = kernel.gram(observed.values, observed.values)
        observed.noise.add_to(K, slice(0, len(K)))
        self.precision, self.report = np.linalg.inv(K), {"accuracy": 0.0}

    def mean(self, kernel, Z):
        values = self.data.values
        return kernel.product(Z, values.points, values.table(self.precision @ self.data.residuals))

    def variance(self, kernel, targets):
        C = kernel.gram(targets, self.data.values)
        return kernel.variances(targets) - np.sum(C @ self.precision * C, axis=1)


@dataclass(frozen=True)
class Hum(Correlated):
    example = "hum(t)"
    settings: ClassVar = {"variance": Setting()}
    variance: float

    def correlation(self, a, b):
        return np.cos(5 * (a - b.T))

    def times(self, a, b, W):
        return self.correlation(a, b) @ W


def dense(module, noise):
    """The mean, the standard deviation and the log likelihood, for noise between all of Y."""
    y = Y[:, : len(module.outputs)].ravel()
    seen = ~np.isnan(y)
    K, C = (module.gram(X) + noise)[np.ix_(seen, seen)], module.gram(Z, X)[:, seen]
    variance = module.gram(Z).diagonal() - np.sum(C * np.linalg.solve(K, C.T).T, axis=1)
    weights = np.linalg.solve(K, y[seen])
    log_likelihood = -(y[seen] @ weights + np.linalg.slogdet(2 * np.pi * K)[1]) / 2
    return np.array([C @ weights, np.sqrt(variance)]), log_likelihood


@pytest.mark.parametrize("solver", ["inverse", "auto"])
def test_a_further_solver_is_chosen_and_equals_dense_numpy(solver, monkeypatch):
    monkeypatch.setitem(SOLVERS, "inverse", lambda: Inverse)
    monkeypatch.setattr("lcgpc_runtime.solvers.choice.ALWAYS_EXACT", 0)
    gp = compiled(DIV).GaussianProcess(solver=solver, noise_variance=0.1).condition(X, Y)
    assert gp.solver_ == "inverse"
    found = np.reshape(gp.predict(Z, return_std=True), (2, -1))
    assert_close(found, dense(compiled(DIV), 0.1 * np.eye(Y.size))[0], 1e-10)


def test_a_further_noise_term_is_read_and_equals_dense_numpy(monkeypatch):
    monkeypatch.setitem(TERMS, "hum", Hum)
    module = lcgpc.compile(DIV + "noise: white + hum(x)\n")
    hum = 0.3 * np.kron(np.cos(5 * (X[:, :1] - X[:, 0])), np.eye(2))
    expected, log_likelihood = dense(module, hum + 0.1 * np.eye(len(hum)))
    gp = module.GaussianProcess(noise_variance=0.1, hyperparameters={"noise.hum.variance": 0.3})
    assert_close(
        np.reshape(gp.condition(X, Y).predict(Z, return_std=True), (2, -1)), expected, 1e-9
    )
    assert gp.log_likelihood_ == pytest.approx(log_likelihood, rel=1e-9)
