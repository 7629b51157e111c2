"""`fit`, `score`, `sample` and leave-one-out residuals."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.base import clone, is_regressor
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

import lcgpc
from benchmarks import recovery, study
from lcgpc_runtime.inference import fitting
from tests import reference
from tests.reference import assert_close
from tests.systems import DIV, FREE, SHARED, compiled, needs_shared, output, python

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def flow(count, seed=0, noise=0.05):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-2, 2, (2, count))
    Y = np.column_stack([np.sin(2 * x) * np.cos(y) + 3, -2 * np.cos(2 * x) * np.sin(y) - 1])
    return np.column_stack([x, y]), Y + np.multiply(noise, rng.normal(size=Y.shape))


X, Y = flow(40)
Z = flow(6, seed=1)[0]


def test_the_fit_is_the_maximum_that_a_plain_search_finds_with_dense_numpy():
    module = compiled(DIV)
    gp = module.GaussianProcess().fit(X, Y)

    def loss(u):
        length, variance, noise = np.exp(u[:3])
        return -reference.posterior(
            module, X, Y, Z[:1], noise, u[3:], lengthscale=length, variance=variance
        )[2]

    best = optimize.minimize(loss, [0, 0, -5, 3, -1], method="SLSQP", tol=1e-9)
    assert gp.log_likelihood_ == pytest.approx(-best.fun, abs=1e-5)
    found = [gp.lengthscale_, gp.variance_, gp.noise_variance_, *gp.mean_]
    np.testing.assert_allclose(found, [*np.exp(best.x[:3]), *best.x[3:]], rtol=1e-2)
    assert gp.report_["fit"]["converged"]


@pytest.mark.parametrize(("length", "size"), [(1000, 1), (1e-6, 1e9)])
def test_units_change_nothing_but_the_units(length, size):
    metres = compiled(DIV).GaussianProcess().fit(X, Y)
    other = compiled(DIV).GaussianProcess().fit(length * X, size * Y)
    assert other.lengthscale_ == pytest.approx(length * metres.lengthscale_, rel=1e-5)
    assert_close(other.predict(length * Z), size * metres.predict(Z), 1e-6)


def test_what_was_given_stays_and_condition_keeps_what_was_found():
    gp = compiled(DIV).GaussianProcess(lengthscale=0.9, mean=0).fit(X[:20], Y[:20])
    found = gp.variance_, gp.noise_variance_
    gp.condition(X, Y)
    assert (gp.lengthscale_, gp.variance_, gp.noise_variance_, *gp.mean_) == (0.9, *found, 0, 0)
    expected = reference.posterior(
        compiled(DIV), X, Y, Z, found[1], lengthscale=0.9, variance=found[0]
    )
    assert_close(gp.predict(Z), expected[0], 1e-8)


def test_each_finds_a_length_for_each_coordinate_and_a_noise_for_each_output():
    points, values = flow(150, noise=[0.01, 0.2])
    gp = (
        compiled(DIV).GaussianProcess(lengthscale="each", noise_variance="each").fit(points, values)
    )
    assert gp.lengthscale_[1] > 1.5 * gp.lengthscale_[0]
    np.testing.assert_allclose(np.sqrt(gp.noise_variance_), [0.01, 0.2], rtol=0.2)


@pytest.mark.filterwarnings("ignore:the fit ended on a bound")
def test_a_period_is_found_beneath_a_trend():
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 40, 150)
    y = np.exp(np.sin(2 * np.pi * t / 3.7)) + 0.1 * t + rng.normal(0, 0.1, 150)
    gp = compiled(FREE + "kernel: periodic + linear").GaussianProcess().fit(t, y)
    assert gp.hyperparameters_["periodic.period"] == pytest.approx(3.7, rel=2e-3)


def test_clean_tangent_data_do_not_drive_the_noise_to_zero():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(80, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    values = np.cross(points, np.sin(2 * points[:, ::-1]) + 0.1 * rng.normal(size=(80, 3)))
    gp = compiled("tangent").GaussianProcess().fit(points, values)
    assert gp.noise_variance_ == pytest.approx(0.01, rel=0.3)
    assert gp.report_["fit"]["left_out"] == 80


def test_an_algebraic_equation_tells_of_its_parameter():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 6, 40)
    values = np.outer(np.sin(t), [1, 2.5]) + rng.normal(0, 0.02, (40, 2))
    module = compiled("coordinates: t\nunknowns: a, b\nparameters: c = 1\nequations: b = c*a")
    gp = module.GaussianProcess(parameters={"c": 1.5}).fit(t, values, estimate="c")
    assert abs(gp.parameters_["c"] - 2.5) < 3 * gp.parameters_std_["c"] < 0.06
    assert gp.condition(t, values).parameters_["c"] == pytest.approx(2.5, abs=0.06)


@pytest.mark.parametrize("name", recovery.PROBLEMS)
def test_equation_parameters_are_recovered_from_a_start_that_is_half_off(name):
    found, errors, truth = recovery.recover(name, seed=0)
    assert (np.abs(found - truth) < 3 * errors).all()
    assert (errors < 0.1 * truth).all()


def test_a_parameter_that_the_data_do_not_determine_is_reported():
    module = compiled("coordinates: t\nunknowns: a, b\nparameters: c = 1\nequations: b = c*a")
    with pytest.warns(UserWarning, match="do not determine c"):
        gp = module.GaussianProcess().fit(X[:, 0], {"a": Y[:, 0]}, estimate=["c"])
    assert gp.parameters_std_ == {"c": np.inf}


def test_data_without_noise_fit_well_and_say_so():
    with pytest.warns(UserWarning, match="noise"):
        gp = compiled(DIV).GaussianProcess().fit(*flow(80, noise=0))
    assert_close(gp.predict(Z), flow(6, seed=1, noise=0)[1], 1e-3)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(fitting, "_SCORINGS", 0)
    monkeypatch.setattr(fitting, "_STEPS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not compiled(DIV).GaussianProcess().fit(X, Y).report_["fit"]["converged"]


@pytest.mark.parametrize("rows", [[0], [0, 0], [0, 1]])
def test_hardly_any_data_give_a_finite_model(rows):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        gp = compiled(DIV).GaussianProcess().fit(X[rows], Y[rows])
    assert np.isfinite(gp.predict(Z, return_std=True)).all()


def test_blocks_find_what_the_whole_likelihood_finds(monkeypatch):
    points, values = flow(500)
    whole = compiled(DIV).GaussianProcess().fit(points, values)
    monkeypatch.setattr(fitting, "_WHOLE", 500)
    monkeypatch.setattr(fitting, "_FINAL_BLOCKS", (3, 300))
    gp = compiled(DIV).GaussianProcess().fit(points, values)
    assert (whole.report_["fit"]["blocks"], gp.report_["fit"]["blocks"]) == (1, 3)
    assert gp.noise_variance_ == pytest.approx(whole.noise_variance_, rel=0.1)
    assert_close(gp.predict(Z), whole.predict(Z), 5e-3)


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, {"estimate": ["nu"]}, "unknown name 'nu'"),
        ({}, {"start": {"length": 1}}, "unknown name 'length'"),
        ({"variance": 1}, {"start": {"variance": 2}}, "not estimated"),
        ({}, {"start": {"lengthscale": [1, 2]}}, "'each'"),
        ({}, {"start": {"noise_variance": 0}}, "positive"),
        ({"lengthscale": "all"}, {}, "holds text"),
        ({"random_state": "a"}, {}, "random_state"),
    ],
)
def test_a_refused_fit_names_its_cause(settings, arguments, message):
    with pytest.raises(lcgpc.Error, match=message):
        compiled(DIV).GaussianProcess(**settings).fit(X, Y, **arguments)


def test_leave_one_out_equals_conditioning_without_the_row(monkeypatch):
    monkeypatch.setattr("lcgpc_runtime.linalg.cholesky.TILE", 5)
    values = Y[:12].copy()
    values[2, 0] = values[4] = np.nan
    gp = compiled(DIV).GaussianProcess(noise_variance=[0.1, 0.2]).condition(X[:12], values)
    residuals, std = gp.leave_one_out()
    for row in range(12):
        rest = np.delete(X[:12], row, 0), np.delete(values, row, 0)
        mean, covariance, _ = reference.posterior(compiled(DIV), *rest, X[[row]], [0.1, 0.2])
        np.testing.assert_allclose(residuals[row], (values[row] - mean[0]).astype(float))
        expected = np.sqrt(covariance.diagonal() + np.array([0.1, 0.2])) + 0 * values[row]
        np.testing.assert_allclose(std[row], expected.astype(float))


def test_the_score_is_the_mean_log_density():
    gp = compiled(DIV).GaussianProcess(noise_variance=[0.1, 0.2]).condition(X[6:], Y[6:])
    mean, covariance, _ = reference.posterior(compiled(DIV), X[6:], Y[6:], X[:6], [0.1, 0.2])
    values = np.where(np.eye(6, 2), np.nan, Y[:6])
    std = np.sqrt(covariance.diagonal().reshape(6, 2) + np.array([0.1, 0.2]))
    expected = np.nanmean(stats.norm.logpdf(values, mean.astype(float), std.astype(float)))
    assert gp.score(X[:6], values) == pytest.approx(expected)


@pytest.mark.parametrize("conditioned", [False, True])
def test_samples_have_the_moments_of_the_process_and_solve_the_equation(conditioned):
    gp = compiled(DIV).GaussianProcess(noise_variance=0.1, mean=[3, -1])
    gp = gp.condition(X, Y) if conditioned else gp
    mean, covariance = gp.predict(Z, return_cov=True)
    samples = gp.sample(Z, 40_000, random_state=0)
    assert_close(samples.mean(axis=0), mean, 0.01)
    assert_close(np.cov(samples.reshape(40_000, -1).T), covariance, 0.04)
    steps = 0.01 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    east, west, north, south = gp.sample(Z[0] + steps, 20, random_state=1).swapaxes(0, 1)
    du, dv = (east - west)[:, 0], (north - south)[:, 1]
    assert np.abs(du + dv).max() < 1e-3 * np.abs(du).max()
    np.testing.assert_array_equal(gp.sample(Z, 2, 5), gp.sample(Z, 2, 5))


@pytest.mark.slow
def test_standard_deviations_at_a_million_points_take_little_memory():
    script = f"""
import numpy, lcgpc
X, Y = numpy.random.default_rng(0).normal(size=(2, 100, 2))
gp = lcgpc.compile({DIV!r}).GaussianProcess(noise_variance=0.1).condition(X, Y)
std = gp.predict(numpy.tile(X, (10_000, 1)), return_std=True)[1]
assert numpy.allclose(std[-100:], gp.predict(X, return_std=True)[1])
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""
    assert int(output(python("-c", script))) < 1e6


def test_scikit_learn_clones_validates_and_searches():
    gp = compiled(DIV).GaussianProcess(lengthscale=[1.0, 2.0], noise_variance=0.01)
    assert is_regressor(gp)
    assert repr(clone(gp)) == "GaussianProcess(lengthscale=[1.0, 2.0], noise_variance=0.01)"
    frame = pd.DataFrame({"v": Y[:, 1], "y": X[:, 1], "x": X[:, 0], "u": Y[:, 0]})
    scores = cross_val_score(gp, frame[["y", "x"]], frame[["v", "u"]], cv=KFold(2))
    assert scores[0] == pytest.approx(clone(gp).fit(X[20:], Y[20:]).score(X[:20], Y[:20]))
    search = GridSearchCV(gp, {"lengthscale": [0.05, 1.0]}, cv=3, scoring="r2").fit(X, Y)
    assert search.best_params_ == {"lengthscale": 1.0}
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(Z), search.predict(Z))


@needs_shared
@pytest.mark.parametrize(
    ("name", "constrained", "kernel", "log_likelihood", "rmse"),
    [
        ("magnetic", True, "se", 2488.8, 0.0333),
        ("magnetic", True, "matern52", 2460.0, 0.0322),
        ("soap film", True, "se", 2194.9, 0.0060),
        ("soap film", True, "matern52", 2286.8, 0.0051),
        ("soap film", False, "matern32", 2145.6, 0.0059),
        ("wind", True, "se", -np.inf, 1.30),
    ],
)
@pytest.mark.slow
def test_measured_data_fit_as_well_as_with_dense_numpy(
    name, constrained, kernel, log_likelihood, rmse
):
    (points, values), (held, truth) = study.SETS[name].split(SHARED / "data")
    gp = compiled(study.SETS[name].system(constrained, kernel)).GaussianProcess()
    with warnings.catch_warnings():  # Measured noise is not white.
        warnings.filterwarnings("ignore", ".*(Add this line|noisier)")
        gp.fit(points, values)
    assert gp.log_likelihood_ > log_likelihood - 1
    assert np.sqrt(np.mean((gp.predict(held) - truth) ** 2)) < 1.03 * rmse


def test_a_parameter_that_is_set_after_a_fit_drops_what_depended_on_it():
    t = np.linspace(0, 10, 40)
    Y = np.column_stack([np.sin(t) + 2, np.cos(t) + 0.5 * np.sin(t) + 1])
    Y += np.random.default_rng(0).normal(0, 0.02, Y.shape)
    module = compiled(
        "coordinates: t\nunknowns: x, u\nparameters: a = 1\nequations: dt(x) + a*x = u"
    )
    gp = module.GaussianProcess().fit(t, Y, estimate=["a"]).set_params(parameters={"a": 2})
    with pytest.raises(lcgpc.Error, match=r"(?s)mean that `fit` found.*Fit again"):
        gp.condition(t, Y)
    assert gp.set_params(mean=0).condition(t, Y).parameters_std_ == {}


@pytest.mark.slow
def test_uneven_data_are_fitted_on_many_blocks():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (20_000, 2))
    module, found = compiled("coordinates: x, y\nunknowns: f\nequations: none\n"), []
    for spread in (np.ones(len(X)), 10 ** X[:, 0]):
        y = np.sin(5 * X[:, 1]) + 0.03 * spread * rng.normal(size=len(X))
        gp = module.GaussianProcess().fit(X, y)
        assert gp.noise_variance_ == pytest.approx(0.03**2 * np.mean(spread**2), rel=0.07)
        found.append(gp.report_["fit"]["blocks"])
    assert found == [8, 40]
