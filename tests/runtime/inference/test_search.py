"""`fit` reaches the likelihood that dense NumPy gives at settings which suit the data."""

import numpy as np
import pytest

from lcgpc_runtime import arrays
from lcgpc_runtime.inference import fitting, periods, relevance
from lcgpc_runtime.inference.likelihood import Likelihood
from tests.systems import FREE, compiled

pytestmark = pytest.mark.filterwarnings("ignore:the fit ended on a bound", "error:the fit did not")
PLANE = "coordinates: x, y\nunknowns: f\nequations: none\n"


def dense(K, noise, y):
    """The log likelihood at the best constant mean."""
    C = K + noise * np.eye(len(y))
    weights = np.linalg.solve(C, np.ones(len(y)))
    r = y - weights @ y / weights.sum()
    return -(r @ np.linalg.solve(C, r) + np.linalg.slogdet(2 * np.pi * C)[1]) / 2


def se(t, length):
    return np.exp(-np.square(np.subtract.outer(t, t) / length) / 2)


def periodic(t, period, length):
    return np.exp(-2 * np.square(np.sin(np.pi * np.subtract.outer(t, t) / period) / length))


def drawn(K, noise, rng):
    return np.linalg.cholesky(K + noise * np.eye(len(K))) @ rng.normal(size=len(K))


def process(kernel, **settings):
    return compiled(FREE + f"kernel: {kernel}").GaussianProcess(**settings)


def test_small_noise_is_found_beneath_a_steep_trend():
    rng = np.random.default_rng(3)
    t = rng.uniform(0, 1, 90)
    y = 500 * t + np.cos(50 * t) + rng.normal(0, 0.02, 90)
    gp = compiled(FREE).GaussianProcess().fit(t, y)
    assert gp.log_likelihood_ > dense(2e4 * se(t, 0.09), 4e-4, y) - 1


def test_lengths_may_differ_a_hundredfold_between_axes():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (120, 2))
    K = se(X[:, 0], 0.015) * se(X[:, 1], 1.5)
    y = drawn(K, 1e-3, rng)
    gp = compiled(PLANE).GaussianProcess(lengthscale="each").fit(X, y)
    assert gp.log_likelihood_ > dense(K, 1e-3, y) - 1


def test_a_slope_far_from_the_origin_is_kept():
    rng = np.random.default_rng(0)
    t = np.linspace(900, 910, 70)
    y = 8 * (t - 900) + np.cos(2 * t) + rng.normal(0, 0.03, 70)
    gp = process("linear + se").fit(t, y)
    assert gp.log_likelihood_ > dense(64 * np.outer(t, t) + 2 * se(t, 1.2), 9e-4, y) - 1
    assert gp.predict([930.0]).item() == pytest.approx(240, abs=10)


def test_a_cycle_is_found_beneath_a_larger_drift_in_any_units():
    rng = np.random.default_rng(1)
    t = np.arange(100.0)
    K = 100 * se(t, 12) + periodic(t, 5.3, 1.5)
    y = drawn(K, 0.01, rng)
    gp, other = (process("se + periodic").fit(a * t, b * y) for a, b in ((1, 1), (3600, 1e-4)))
    assert gp.log_likelihood_ > dense(K, 0.01, y) - 1
    assert gp.hyperparameters_["periodic.period"] == pytest.approx(5.3, rel=0.01)
    np.testing.assert_allclose(other.predict(3600 * t), 1e-4 * gp.predict(t), atol=1e-8)


@pytest.mark.slow
def test_like_terms_find_different_periods():
    rng = np.random.default_rng(2)
    t = rng.uniform(0, 200, 100)
    K = periodic(t, 13.1, 1) + 0.05 * periodic(t, 2.9, 2)
    y = drawn(K, 1e-3, rng)
    assert process("periodic + periodic").fit(t, y).log_likelihood_ > dense(K, 1e-3, y) - 1


@pytest.mark.parametrize(("start", "scorings"), [(None, 25), ({"period": 0.7}, 0)])
def test_the_narrow_peak_of_many_cycles_is_climbed(start, scorings, monkeypatch):
    monkeypatch.setattr(fitting, "_SCORINGS", scorings)
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 1400, 120)
    K = periodic(t, 0.7, 1.5)
    y = drawn(K, 0.01, rng)
    gp = process("periodic").fit(t, y, start=start)
    assert gp.log_likelihood_ > dense(K, 0.01, y) - 1


def test_even_steps_give_the_period_and_not_an_alias():
    t = np.arange(20_000.0)[:, None]
    y = np.sin(2 * np.pi * t / 2.71) + np.random.default_rng(0).normal(0, 3, t.shape)
    found = periods.candidates(t, y, 0, len(t))
    assert found[0] == pytest.approx(2.71, rel=1e-5)
    assert min(found) > 1.999


def test_a_climb_that_is_stuck_on_a_slope_has_not_converged(monkeypatch):
    evaluate = Likelihood.__call__

    def fenced(self, settings, *rest):
        if settings.values["lengthscale"] > 0.3:
            raise FloatingPointError
        return evaluate(self, settings, *rest)

    monkeypatch.setattr(Likelihood, "__call__", fenced)
    t = np.linspace(0, 6, 40)
    y = np.sin(t) + np.random.default_rng(0).normal(0, 0.1, 40)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not compiled(FREE).GaussianProcess().fit(t, y).report_["fit"]["converged"]


def test_a_complete_start_gets_one_short_climb():
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 10, 60)
    y = drawn(se(t, 1), 0.01, rng)
    gp = compiled(FREE).GaussianProcess().fit(t, y)
    start = gp.hyperparameters_ | {"noise_variance": gp.noise_variance_}
    again = compiled(FREE).GaussianProcess().fit(t, y, start=start)
    assert again.report_["fit"]["evaluations"] <= 2
    assert again.log_likelihood_ == pytest.approx(gp.log_likelihood_, abs=1e-5)


@pytest.mark.parametrize(("share", "vast"), [(0.1, 1e12), (0.7, 1e30)])
def test_values_that_their_noise_switches_off_count_as_missing(share, vast):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 10, 100)
    y, off = drawn(se(t, 1), 0.01, rng), rng.random(100) < share
    Process = compiled(FREE).GaussianProcess
    gp = Process(noise_variance=np.where(off, vast, 0.01)).fit(t, np.where(off, 1e6, y))
    expected = Process(noise_variance=0.01).fit(t[~off], y[~off])
    assert gp.hyperparameters_ == pytest.approx(expected.hyperparameters_, rel=1e-6)


def test_exact_zeros_do_not_switch_off_noisy_measurements():
    values = np.append(np.zeros(80), np.random.default_rng(0).normal(0, 1, 20))[:, None]
    noise = np.where(values == 0, 1e-14, 0.01)
    assert relevance.weights(values, noise).min() > 0.1


def test_masks_are_kept_inside_lists():
    table = np.ma.masked_equal([[1, -99], [-99, 4]], -99)
    expected = [[1, np.nan], [np.nan, 4]]
    for given in (list(table), tuple(table), [[*row] for row in table], [table[0], [None, 4]]):
        np.testing.assert_array_equal(arrays.numbers(given, "Y"), expected)
    np.testing.assert_array_equal(arrays.numbers([list(table)], "Y"), [expected])
    columns = {"u": [*table[:, 0]], "v": [*table[:, 1]]}
    np.testing.assert_array_equal(arrays.observations(columns, "Y", "uv"), expected)
