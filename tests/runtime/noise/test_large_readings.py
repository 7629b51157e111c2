"""The iterative solver with covariates and correlated noise, against the exact one."""

import dask.array as da
import numpy as np
import pytest

from lcgpc_runtime.solvers.local import neighbourhoods
from tests import instruments as dense
from tests.instruments import NOISY, RADAR, SETTINGS
from tests.reference import assert_close
from tests.systems import DIV, compiled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DRIFTING = DIV + "covariates: t\nnoise: white + drift(t)\n"


def track(t):
    return np.column_stack([np.sin(t / 90), np.cos(t / 140), t])


def agree(gp, X, Y, Z, monkeypatch, **options):
    monkeypatch.setattr(neighbourhoods, "WHOLE", 0)
    exact = type(gp)(**gp.get_params()).condition(X, Y)
    gp.set_params(solver="iterative").condition(X, Y)
    for noise in (False, True):
        found, expected = (own.predict(Z, True, noise=noise, **options) for own in (gp, exact))
        assert_close(found[0], expected[0], 1e-5)
        np.testing.assert_allclose(found[1], expected[1], 0.02)
    error = abs(gp.log_likelihood_ - exact.log_likelihood_)
    assert error < 0.1 + 4 * gp.report_["log_likelihood_std"]
    found, expected = (own.leave_one_out(range(0, len(X), 100)) for own in (gp, exact))
    np.testing.assert_allclose(found, expected, 0.03, 1e-6)
    return exact


def test_a_drifting_sensor_on_a_track_is_compressed_in_time(monkeypatch):
    t, rng = np.arange(1400.0), np.random.default_rng(0)
    X = track(rng.permutation(t[t // 200 != 3]))
    Z = track(np.append(t[600:800:10], t[::50] + 0.5))  # in a gap, and amid the readings
    h = {"lengthscale": 0.5, "noise.drift.variance": 0.01, "noise.drift.time": 30}
    gp = compiled(DRIFTING).GaussianProcess(noise_variance=1e-4, hyperparameters=h)
    agree(gp, X, np.sin(X[:, :2]) + rng.normal(0, 0.01, (len(X), 2)), Z, monkeypatch)
    assert gp.get_state().model.posterior._preconditioner.runs.in_time


@pytest.mark.parametrize("text", [RADAR, NOISY], ids=["radar", "noisy"])
def test_scattered_readings_get_variances_from_cells(text, monkeypatch):
    monkeypatch.setattr("lcgpc_runtime.solvers.compressed._MOST_VALUES", 0)
    X, Z = dense.points(900, 0), dense.points(15, 1)
    X[:, :2], Z[:, :2] = 4 * X[:, :2].round(1), 4 * Z[:, :2]  # Many rows share a place.
    h = {name: value for name, value in SETTINGS.items() if name in compiled(text).hyperparameters}
    gp = compiled(text).GaussianProcess(noise_variance=0.05, hyperparameters=h)
    agree(gp, X, {"speed": np.sin(X[:, 0]) * X[:, 3]}, Z, monkeypatch)
    assert "cells" in gp.report_["variance"]


def test_many_samples_have_the_spread_of_the_posterior(monkeypatch):
    monkeypatch.setattr("lcgpc_runtime.linalg.gaussian.MOST_VALUES", 10)
    monkeypatch.setattr("lcgpc_runtime.solvers.protocol._FEW_VALUES", 10)
    X, h = track(np.arange(0.0, 600, 10)), {"noise.drift.variance": 0.3, "noise.drift.time": 100}
    gp = compiled(DRIFTING).GaussianProcess(noise_variance=1e-3, hyperparameters=h)
    std = gp.condition(X, X[:, :2]).predict(X[::6, :2], return_std=True)[1]
    assert np.mean(gp.sample(X[::6, :2], 150, 0).std(axis=0) / std) == pytest.approx(1, abs=0.1)


def test_dask_arrays_are_gathered_for_noise_terms_and_noise_for_each_row():
    X = dense.points(40, 0)
    Y, gp = dense.draw(X, 0.01, 1), compiled(NOISY).GaussianProcess(noise_variance=0.01)
    lazy, expected = (da.from_array(own, 15) for own in (X, Y)), gp.condition(X, Y).predict(X)
    assert_close(gp.condition(*(lazy := [*lazy])).predict(X), expected, 1e-12)
    noise = np.linspace(0.01, 1, 40)
    expected = gp.condition(X, Y, noise_variance=noise).predict(X)
    assert_close(gp.condition(*lazy, noise_variance=noise).predict(X), expected, 1e-12)
