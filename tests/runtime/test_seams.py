"""A further solver or noise term is one class and one line."""

from dataclasses import replace

import numpy as np
import pytest

import lcgpc
from lcgpc_runtime.noise.model import NoiseModel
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


class Drift:
    def covariance(self, X, Z):
        return 0.3 * np.exp(-np.abs(X[:, :1] - Z[:, 0]))


def dense(module, noise):
    """The mean, the standard deviation and the log likelihood, for noise between all of Y."""
    y = Y[:, : len(module.outputs)].ravel()
    seen = ~np.isnan(y)
    K, C = (module.gram(X) + noise)[np.ix_(seen, seen)], module.gram(Z, X)[:, seen]
    variance = module.gram(Z).diagonal() - np.sum(C * np.linalg.solve(K, C.T).T, axis=1)
    weights = np.linalg.solve(K, y[seen])
    log_likelihood = -(y[seen] @ weights + np.linalg.slogdet(2 * np.pi * K)[1]) / 2
    return np.array([C @ weights, np.sqrt(variance)]), log_likelihood


def with_drift(module, solver):
    state, size = module.GaussianProcess(solver=solver).get_state(), len(module.outputs)
    model = state.model.conditioned(X, Y[:, :size], NoiseModel(np.array(0.1), (Drift(),)))
    return module.GaussianProcess.from_state(replace(state, model=model))


@pytest.mark.parametrize("solver", ["inverse", "auto"])
def test_a_further_solver_is_chosen_and_equals_dense_numpy(solver, monkeypatch):
    monkeypatch.setitem(SOLVERS, "inverse", lambda: Inverse)
    monkeypatch.setattr("lcgpc_runtime.solvers.choice.ALWAYS_EXACT", 0)
    gp = compiled(DIV).GaussianProcess(solver=solver, noise_variance=0.1).condition(X, Y)
    assert gp.solver_ == "inverse"
    found = np.reshape(gp.predict(Z, return_std=True), (2, -1))
    assert_close(found, dense(compiled(DIV), 0.1 * np.eye(Y.size))[0], 1e-10)


@pytest.mark.parametrize("name", ["div2", "channel", "heat"])
def test_a_correlated_noise_term_equals_dense_numpy(name, monkeypatch):
    monkeypatch.setattr("lcgpc_runtime.linalg.cholesky.TILE", 7)
    module = compiled(name)
    drift = np.kron(Drift().covariance(X, X), np.eye(len(module.outputs)))
    expected, log_likelihood = dense(module, drift + 0.1 * np.eye(len(drift)))
    gp = with_drift(module, "auto")
    assert_close(np.reshape(gp.predict(Z, return_std=True), (2, -1)), expected, 1e-9)
    assert gp.log_likelihood_ == pytest.approx(log_likelihood, rel=1e-9)


@pytest.mark.parametrize("solver", ["iterative", "fourier"])
def test_a_solver_that_needs_white_noise_names_one_that_does_not(solver):
    with pytest.raises(lcgpc.Error, match=r'(?s)noise is correlated.*solver="exact"'):
        with_drift(compiled(DIV), solver)
