"""Covariates and the Gaussian terms of the noise, against dense NumPy."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import KFold, cross_val_predict

import lcgpc
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.noise.drift import Drift
from lcgpc_runtime.noise.linear import Linear
from lcgpc_runtime.noise.offset import Offset
from tests import instruments as dense
from tests.instruments import NAMES, NOISY, RADAR, SETTINGS
from tests.reference import assert_close
from tests.systems import DIV, FREE, compiled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, Z, WHITE, MEAN = dense.points(40, 0), dense.points(9, 1), 0.01, [3.0, -1.0]
Y = dense.draw(X, WHITE, 2) + (dense.readout(X) @ np.tile(MEAN, len(X))).reshape(-1, 3)


def covariance(h=SETTINGS, white=WHITE):
    return dense.field(X, X, h) + dense.noise(X, X, h) + white * np.eye(Y.size)


def prior_mean(X, mean=MEAN):
    return dense.readout(X) @ np.tile(mean, len(X))


def process(**options):
    given = {"hyperparameters": SETTINGS, "noise_variance": WHITE, "mean": MEAN}
    return compiled(NOISY).GaussianProcess(**given | options)


@pytest.mark.parametrize("noise", [False, True])
def test_predictions_and_the_likelihood_equal_dense_numpy(noise, monkeypatch):
    monkeypatch.setattr("lcgpc_runtime.linalg.cholesky.TILE", 7)
    gp, y = process().condition(X, Y), Y.ravel() - prior_mean(X)
    prior = dense.field(Z, Z) + noise * (dense.noise(Z, Z) + WHITE * np.eye(3 * len(Z)))
    mean, C = dense.posterior(covariance(), dense.field(Z, X) + noise * dense.noise(Z, X), prior, y)
    assert_close(gp.predict(Z, noise=noise).ravel(), mean + prior_mean(Z), 1e-10)
    assert_close(gp.predict(Z, return_cov=True, noise=noise)[1], C, 1e-10)
    assert_close(gp.predict(Z, True, noise=noise)[1].ravel(), np.sqrt(C.diagonal()), 1e-10)
    assert_close(process().predict(Z, return_cov=True, noise=noise)[1], prior, 1e-12)
    assert gp.log_likelihood_ == pytest.approx(dense.log_likelihood(covariance(), y), rel=1e-10)


def test_gram_and_matvec_are_those_of_the_field():
    module, W = compiled(NOISY), np.nan_to_num(Y)
    assert module.covariates == ("ex", "ey", "t", "line")
    assert_close(module.gram(Z, X, hyperparameters=SETTINGS), dense.field(Z, X), 1e-13)
    found = module.matvec(X, None, W, hyperparameters=SETTINGS)
    assert_close(found.ravel(), dense.field(X, X) @ W.ravel(), 1e-13)
    assert_close(module.gram(Z[:, :2], outputs=["u", "v"]), compiled(DIV).gram(Z[:, :2]), 1e-14)


def test_the_gradient_equals_differences_of_dense_numpy():
    model = process().condition(X, Y).get_state().model
    likelihood = Likelihood(model.prior, [model.data], [model.settings], None)
    found = likelihood(model.settings, np.array(WHITE), gradient=True)
    h, y = model.settings.packed(model.prior.manifest), Y.ravel() - prior_mean(X)

    def slope(name):
        def at(step):
            own = (SETTINGS | {"white": WHITE}).copy()
            own[name] *= 1 + step
            return dense.log_likelihood(covariance(own, own["white"]), y)

        return (at(1e-5) - at(-1e-5)) / 2e-5

    first, second, *rest = found.by_setting * h
    expected = [*map(slope, [*SETTINGS, "white"])]
    np.testing.assert_allclose(
        [first + second, *rest, WHITE * found.by_noise.sum()], expected, 1e-6
    )


def test_fit_ends_where_the_dense_likelihood_is_flat_and_above_the_truth():
    gp = compiled(NOISY).GaussianProcess().fit(X, Y)

    def value(h, white, mean):
        return dense.log_likelihood(covariance(h, white), Y.ravel() - prior_mean(X, mean))

    h, white, mean = gp.hyperparameters_, gp.noise_variance_, gp.mean_[:2]
    assert gp.log_likelihood_ == pytest.approx(value(h, white, mean))
    near = [value(h | {n: h[n] * f}, white, mean) for n in h for f in (0.9, 1.1)]
    near += [value(h, white, mean + step) for step in 0.05 * np.array([[1, 0], [-1, 0], [0, 1]])]
    assert max(*near, value(SETTINGS, WHITE, MEAN)) < gp.log_likelihood_ + 1e-3


def test_leave_one_out_the_score_and_samples_have_the_terms():
    gp = process().condition(X, Y)
    residuals, std = gp.leave_one_out([3])
    rest = process().condition(np.delete(X, 3, 0), np.delete(Y, 3, 0))
    mean, expected = rest.predict(X[[3]], return_std=True, noise=True)
    np.testing.assert_allclose([residuals, std], [Y[[3]] - mean, expected + 0 * Y[[3]]])
    density = np.nanmean(stats.norm.logpdf(Y[[3]], mean, expected))
    assert rest.score(X[[3]], Y[[3]]) == pytest.approx(density)
    draws = gp.sample(Z, 20_000, random_state=0)
    assert_close(np.cov(draws.reshape(20_000, -1).T), gp.predict(Z, return_cov=True)[1], 0.05)


@pytest.mark.parametrize("term", [Drift(1, 0.7), Offset(1), Linear(1)], ids=lambda t: t.example)
def test_a_term_multiplies_and_draws_as_its_matrix_does(term):
    rng = np.random.default_rng(0)
    a, b = (rng.integers(9, size=(n, 1)) / 3 for n in (12, 20))
    W, K = rng.normal(size=(20, 3)), term.correlation(a, a)
    assert_close(term.times(a, b, W), term.correlation(a, b) @ W, 1e-13)
    assert_close(term.diagonal(a), K.diagonal(), 1e-14)
    assert_close(np.cov(np.transpose([term.draw(a, rng) for _ in range(3000)])), K, 0.1)


def test_an_output_with_its_own_line_has_its_own_terms():
    module = compiled(RADAR + "noise:\n  drift(t) + white\n  speed: offset(line) + drift(t)\n")
    h = {"noise.drift.variance": 0.1, "noise.speed.drift.time": 3, "noise.speed.offset.variance": 2}
    gp = module.GaussianProcess(variance=7, noise_variance=0.2, hyperparameters=h)
    found = gp.predict(Z, return_cov=True, noise=True)[1] - module.gram(Z, variance=7)
    lags = abs(Z[:, 4:5] - Z[:, 4])
    expected = np.kron(0.1 * np.exp(-lags) + 0.2 * np.eye(len(Z)), np.diag([1, 1, 0]))
    expected += np.kron(np.exp(-lags / 3) + 2 * (Z[:, 5:] == Z[:, 5]), np.diag([0, 0, 1]))
    assert_close(found, expected, 1e-12)


def test_labels_may_be_text_and_saved_models_keep_them(tmp_path):
    def frame(X):
        return pd.DataFrame(X, columns=NAMES).replace({"line": {0: "=A", 1: "b", 2: "2", 3: "02"}})

    gp, expected = process().condition(frame(X), Y), process().condition(X, Y)
    gp.save(tmp_path / "model.npz")
    assert np.load(tmp_path / "model.npz")["format_version"] == 2
    for own in (gp, lcgpc.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(gp))):
        for table in (frame(Z), frame(Z).to_numpy()):
            found = own.predict(table, return_std=True, noise=True)
            assert_close(found, expected.predict(Z, return_std=True, noise=True), 1e-12)
    two = X[X[:, 5] == 2]
    assert_close(gp.predict(two, noise=True), expected.predict(two, noise=True), 1e-12)


def test_covariates_may_be_missing_where_nothing_needs_them():
    gp, without = process().condition(X, Y), X.copy()
    assert_close(gp.predict(Z[:, :2], outputs=["v", "u"]), gp.predict(Z)[:, [1, 0]], 1e-13)
    assert_close(gp.predict(dict(zip(NAMES[:4], Z.T, strict=False))), gp.predict(Z), 1e-13)
    without[np.isnan(Y[:, 2]), 3] = np.nan
    assert process().condition(without, Y).log_likelihood_ == pytest.approx(gp.log_likelihood_)


def test_a_covariate_that_is_not_needed_is_no_pole():
    module = compiled(FREE + "covariates: r\noutputs: s = log(r - 7)*f\n")
    gp, plain = (own.GaussianProcess(noise_variance=0.1) for own in (module, compiled(FREE)))
    expected = plain.condition([0, 1], [2, 3]).predict([0.5])
    assert_close(gp.condition([0, 1], {"f": [2, 3]}).predict([0.5], outputs="f"), expected)
    gp.condition([[0, 7], [1, 7 + np.e]], [[2, np.nan], [np.nan, 3]])
    assert_close(gp.predict({"t": [0.5], "r": 7 + np.e}, outputs="s"), expected, 1e-12)


def test_noise_that_no_reading_has_shown_gets_a_warning():
    gp = compiled(DIV).GaussianProcess(noise_variance="each", lengthscale=1)
    with pytest.warns(UserWarning, match="v had no readings"):
        gp.fit(X[:, :2], {"u": Y[:, 0]}).predict(Z[:, :2], return_std=True, noise=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda gp: gp.predict(Z[:, :2]), r"(?s)'ex', which speed needs.*outputs=\['u', 'v'\]"),
        (lambda gp: gp.predict(Z[:, :2], outputs="u", noise=True), "the noise of u needs"),
        (lambda gp: gp.predict(Z[:, :4]), r"needs \(n, 6\)"),
        (lambda gp: gp.predict(Z, noise=0.1), "True or False"),
        (lambda gp: gp.condition(X * [1, 1, 1, 1, np.nan, 1], Y), "row 0 .* column t"),
        (
            lambda gp: gp.condition(dict(zip(NAMES, X.T, strict=True)) | {"t": ["a"] * 40}, Y),
            "text",
        ),
        (lambda gp: gp.condition(X, Y, noise_variance=[1, 2, 3]), "each of the 40 rows"),
        (
            lambda gp: gp.condition(X, Y, noise_variance=np.ones(40)).predict(Z, True, noise=True),
            "how noisy",
        ),
        (lambda gp: gp.set_params(hyperparameters={"time": 1}).predict(Z), "unknown name 'time'"),
        (lambda gp: gp.set_params(hyperparameters={"noise.drift.time": 0}).predict(Z), "positive"),
        (lambda gp: gp.set_params(solver="fourier").condition(X, Y), 'solver="exact"'),
        (lambda gp: gp.fit(X, Y, noise_variance="each"), "belongs to the constructor"),
        (lambda gp: gp.set_params(mean=[1, 2, 3]).predict(Z), "speed, which depends on covariates"),
        (lambda gp: gp.condition(X, Y).outliers_, "noise: student"),
    ],
)
def test_a_refusal_names_its_cause(call, message):
    with pytest.raises(lcgpc.Error, match=message):
        call(process())


@pytest.mark.parametrize("shape", [(40,), (40, 1), (40, 2)])
def test_noise_for_each_row_is_split_by_scikit_learn(shape):
    noise = np.random.default_rng(0).uniform(0.01, 0.1, shape)
    table, values = np.broadcast_to(noise.reshape(40, -1), (40, 2)), np.nan_to_num(Y[:, :2])
    Process, given = compiled(DIV).GaussianProcess, {"lengthscale": 0.7, "variance": 2}
    found = cross_val_predict(
        Process(**given), X[:, :2], values, cv=2, params={"noise_variance": noise}
    )
    for train, test in KFold(2).split(X):
        gp = Process(noise_variance=table[train], **given).fit(X[train, :2], values[train])
        assert_close(found[test], gp.predict(X[test, :2]), 1e-12)


def test_new_data_without_the_noise_that_the_last_had_get_a_warning():
    gp = compiled(FREE).GaussianProcess().condition([0, 1], [1, 2], noise_variance=[0.1, 0.2])
    with pytest.warns(UserWarning, match="their own noise_variance"):
        gp.condition([0, 1], [1, 2])


@pytest.mark.parametrize(
    "equations",
    [
        "dt^2(q) + 4*q = 0",
        "dt^2(q) + 4*q = 0\ndomain: 0 < t < 2",
        "dt^2(q) + t*q = 0\ndomain: 0 < t < 2",
    ],
)
def test_a_finite_part_takes_covariates_and_noise(equations):
    plain = f"coordinates: t\nunknowns: q\nequations: {equations}\n"
    module = compiled(
        plain + "covariates: g, line\noutputs: w = exp(g)*q\nnoise: white + offset(line)"
    )
    T, values = X[:, [0, 2, 5]], np.column_stack([Y[:, 0], Y[:, 1]])
    R = np.einsum("ia,ij->iaj", np.column_stack([np.ones(40), np.exp(T[:, 1])]), np.eye(40))
    K = R.reshape(80, 40) @ compiled(plain).gram(T[:, 0]) @ R.reshape(80, 40).T
    C = K + np.kron(0.3 * (T[:, 2:] == T[:, 2]), np.eye(2)) + 0.1 * np.eye(80)
    gp = module.GaussianProcess(noise_variance=0.1, hyperparameters={"noise.offset.variance": 0.3})
    with warnings.catch_warnings(action="ignore"):
        mean, found = gp.condition(T, values).predict(T, return_cov=True)
    expected = dense.posterior(C, K, K, values.ravel())
    assert_close(mean.ravel(), expected[0], 1e-7)
    assert_close(found, expected[1], 1e-7)


def test_a_constant_field_and_a_sensors_angle_are_found_from_turning_readings():
    text = "covariates: h\nparameters: a = 0.1\noutputs: s = cos(h + a)*u + sin(h + a)*v\n"
    rng = np.random.default_rng(0)
    x, y, h = rng.uniform(0, 3, (3, 120)) * [[1], [1], [2]]
    u, v = 50 + np.sin(x) * np.cos(y), 20 - np.cos(x) * np.sin(y)
    values = np.column_stack([u, v, np.cos(h + 0.13) * u + np.sin(h + 0.13) * v])
    values += rng.normal(0, 0.02, values.shape)
    values[5:, :2] = np.nan
    gp = compiled(DIV + text).GaussianProcess().fit(np.column_stack([x, y, h]), values, ["a"])
    assert abs(gp.parameters_["a"] - 0.13) < 3 * gp.parameters_std_["a"] < 2e-3
    np.testing.assert_allclose(gp.mean_, [50, 20, 0], atol=0.5)
