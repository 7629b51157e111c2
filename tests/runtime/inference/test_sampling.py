"""`sample_settings` against quadrature of a dense likelihood, and the mixture over its draws."""

import pickle
import sys
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats

import lcgpc
from benchmarks.posterior import SYSTEM
from lcgpc_runtime.errors import BuildError
from lcgpc_runtime.inference.sampling import callbacks, likelihoods, nuts
from lcgpc_runtime.inference.sampling.compiled import Compiled
from lcgpc_runtime.inference.sampling.posterior import Posterior
from tests.reference import assert_close
from tests.systems import DIV, FREE, compiled

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.xdist_group("nuts")]
T = np.linspace(0, 8, 12)
KNOWN = {"lengthscale": 1.3, "variance": 1.0, "noise_variance": 0.09, "mean": 0}
RNG = np.random.default_rng(0)
Y = np.c_[np.sin(T), np.sin(T) + 0.5 * np.cos(T)] + RNG.normal(0, 0.3, (12, 2))


def dense(parameters, lengthscale=1.3, variance=1.0, noise=0.09, mean=(0, 0)):
    K = compiled(SYSTEM).gram(T, lengthscale=lengthscale, variance=variance, parameters=parameters)
    K += np.diag(np.resize(noise, len(K)))
    return stats.multivariate_normal(np.resize(mean, len(K)), K).logpdf(Y.ravel())


@pytest.fixture(scope="module")
def sampled():
    gp = compiled(SYSTEM).GaussianProcess(noise_variance="each").fit(T, Y, estimate=["c", "k"])
    gp.sample_settings(20, random_state=0)
    return gp


@pytest.mark.parametrize(
    "priors",
    [
        {"c": stats.lognorm(0.7, scale=0.5)},
        {"c": stats.uniform(0.6, 1)},  # It excludes the fit.
        {"c": stats.norm(0, 1), "k": stats.lognorm(0.3, scale=2)},
    ],
)
def test_the_draws_match_quadrature_within_their_monte_carlo_error(priors):
    gp = compiled(SYSTEM).GaussianProcess(**KNOWN).fit(T, Y, estimate=[*priors])
    draws, arviz = gp.sample_settings(400, priors, random_state=1), nuts.library("arviz")
    assert [*draws] == [*priors]
    nodes, weights = np.polynomial.legendre.leggauss(120 // len(priors) ** 2)
    spans = {n: own.mean() + own.std() * np.array([-7, 7]) for n, own in draws.items()}
    ends = np.array([spans[name].clip(*prior.support()) for name, prior in priors.items()])
    grid = np.meshgrid(*(ends.mean(1)[:, None] + np.diff(ends) / 2 * nodes), indexing="ij")
    points = dict(zip(priors, map(np.ravel, grid), strict=True))
    rows = [dict(zip(priors, own, strict=True)) for own in zip(*points.values(), strict=True)]
    mass = np.exp([*map(dense, rows)]) * np.prod(np.meshgrid(*[weights] * len(priors)), 0).ravel()
    mass *= np.prod([prior.pdf(points[name]) for name, prior in priors.items()], axis=0)
    for name, own in draws.items():
        mean = np.average(points[name], weights=mass)
        std = np.sqrt(np.average((points[name] - mean) ** 2, weights=mass))
        assert abs(own.mean() - mean) < 3.5 * arviz.mcse(own)
        assert abs(own.std() - std) < 3.5 * arviz.mcse(own, method="sd")
        assert gp.report_["sampling"]["r_hat"][name] == pytest.approx(arviz.rhat(own))


def no_compiler(*_):
    raise BuildError("none")


@pytest.mark.parametrize("compiler", [True, False])
def test_the_density_is_the_dense_likelihood_times_the_priors(compiler, sampled, monkeypatch):
    if not compiler:
        monkeypatch.setattr(likelihoods, "Compiled", no_compiler)
    priors = {"lengthscale": stats.gamma(3), "variance": stats.lognorm(1), "c": stats.norm(1, 2)}
    priors |= {"noise_variance": stats.uniform(0, [1, 2]), "k": stats.expon(), "mean": stats.t(3)}
    posterior = Posterior.of(sampled.get_state(), sampled._given(), priors)

    def expected(u):
        x, stretch = posterior.priors.values(u)
        named = {n: own[0, 0] for n, own in posterior.unknowns.named(x[None, None]).items()}
        assert named["mean"][1] == pytest.approx(named["k"] * named["mean"][0])
        own = [named[name] for name in ("lengthscale", "variance", "noise_variance", "mean")]
        value = dense({"c": named["c"], "k": named["k"]}, *own) + np.log(stretch).sum()
        return value + sum(
            priors[n].logpdf(own[:1] if n == "mean" else own).sum() for n, own in named.items()
        )

    u, other = posterior.start + RNG.normal(0, 0.2, (2, 7))
    value, slope = posterior.density(u)
    assert value - posterior.density(other)[0] == pytest.approx(expected(u) - expected(other))
    assert_close(
        slope, [(expected(u + e) - expected(u - e)) / 2e-5 for e in 1e-5 * np.eye(7)], 1e-6
    )


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 7, 30, 159, 160, 161])
def test_the_likelihood_in_c_equals_dense_numpy_at_any_size(count):
    rng, module = np.random.default_rng(count), compiled(FREE)
    t, y = rng.uniform(0, 9, count), rng.normal(size=count)
    model = module.GaussianProcess(noise_variance=1e-4, mean=0).condition(t, y).get_state().model
    settings = model.settings.packed(model.prior.manifest)
    value, _, by_noise, by_mean = Compiled(model, model.data)(settings, None, np.zeros(1))
    K = np.exp(-np.square(t - t[:, None]) / 2) + 1e-4 * np.eye(count)
    alpha = np.linalg.solve(K, y)
    assert value == pytest.approx(stats.multivariate_normal(cov=K).logpdf(y), rel=1e-9)
    assert by_noise[0] == pytest.approx((alpha @ alpha - np.linalg.inv(K).trace()) / 2, rel=1e-8)
    assert by_mean[0] == pytest.approx(alpha.sum(), abs=1e-8 * abs(alpha).sum())


def test_the_density_in_c_is_that_in_python(sampled, monkeypatch):
    posterior = Posterior.of(sampled.get_state(), sampled._given(), {"k": stats.lognorm(1, 0.1)})
    root, z = RNG.normal(0, 0.1, (7, 7)), RNG.normal(size=7)
    value, slope = posterior.density(posterior.start + root @ z)
    monkeypatch.delattr(Posterior, "density")
    whitened = posterior.whitened(posterior.start, root)
    assert_close(np.hstack(whitened(z)), [value, *slope @ root], 1e-10)
    assert whitened(1e5 * z)[0] == -np.inf


@pytest.mark.parametrize(
    ("text", "rows", "approximate"),
    [
        (DIV, 100, False),  # Larger matrices are inverted in another way.
        (DIV, 600, True),
        (DIV + "noise: student\n", 30, True),
        (FREE + "kernel: matern32\n", 3000, False),
        pytest.param("tangent", 30, False, marks=pytest.mark.slow),
        pytest.param("oscillator", 30, False, marks=pytest.mark.slow),
        pytest.param("tanks", 30, False, marks=pytest.mark.slow),
        pytest.param(FREE + "noise: white + drift(t)\n", 30, False, marks=pytest.mark.slow),
    ],
)
def test_every_kind_of_likelihood_has_the_slope_of_its_value(text, rows, approximate):
    module, rng = compiled(text), np.random.default_rng(1)
    X = rng.uniform(1, 4, (rows, len(module.coordinates)))
    values = np.sin(X.sum(1)[:, None] + np.arange(len(module.outputs)))
    gp = module.GaussianProcess().fit(X, values + rng.normal(0, 0.1, values.shape))
    posterior = Posterior.of(gp.get_state(), gp._given(), None)
    u = posterior.start + 0.05
    steps = 1e-4 * np.eye(len(u))
    differences = [
        (posterior.density(u + e)[0] - posterior.density(u - e)[0]) / 2e-4 for e in steps
    ]
    assert_close(posterior.density(u)[1], differences, 1e-4)
    assert any("approximate" in text for text in posterior.remarks) == approximate


def test_predictions_are_the_mixture_of_those_of_each_draw(sampled):
    draws, Z = {name: own[:2, :3] for name, own in sampled.draws_.items()}, [1.0, 9.0]
    means, covariances = [], []
    for index in np.ndindex(2, 3):
        own = {name: values[index] for name, values in draws.items()}
        parameters = {name: own.pop(name) for name in "ck"}
        gp = compiled(SYSTEM).GaussianProcess(parameters=parameters, **own).condition(T, Y)
        mean, covariance = gp.predict(Z, return_cov=True, noise=True)
        means, covariances = [*means, mean.ravel()], [*covariances, covariance]
    expected = np.mean(covariances, axis=0) + np.cov(means, rowvar=False, bias=True)
    mean, covariance = sampled.predict(Z, return_cov=True, noise=True, settings=draws)
    assert_close(mean.ravel(), np.mean(means, axis=0))
    assert_close(covariance, expected)
    std = sampled.predict(Z, True, outputs=["f"], noise=True, settings=draws)[1]
    assert_close(std.ravel() ** 2, expected.diagonal()[1::2])


def test_draws_repeat_with_their_seed_are_saved_and_go_with_the_data(sampled, tmp_path):
    sampled.save(tmp_path / "model.npz")
    loaded = lcgpc.load(tmp_path / "model.npz")
    assert loaded.report_ == sampled.report_
    assert np.load(tmp_path / "model.npz")["format_version"] == 2
    np.testing.assert_equal(loaded.draws_, sampled.draws_)
    with pytest.warns(UserWarning, match="effective size is below 400"):
        again = pickle.loads(pickle.dumps(loaded)).sample_settings(20, random_state=0)
    np.testing.assert_equal(again, sampled.draws_)
    assert nuts.library("arviz").summary(again).shape[0] == 8
    assert not hasattr(loaded.condition(T, Y), "draws_")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda gp: gp.sample_settings(2.5), "number of draws is 2.5"),
        (lambda gp: gp.sample_settings(9, {"d": stats.norm()}), "unknown name 'd'"),
        (lambda gp: gp.sample_settings(9, {"c": stats.norm}), "frozen continuous"),
        (lambda gp: gp.sample_settings(9, {"c": stats.poisson(1)}), "frozen continuous"),
        (lambda gp: gp.sample_settings(9, {"c": stats.norm([0, 1])}), r"has shape \(2,\)"),
        (lambda gp: gp.sample_settings(9, {"variance": stats.uniform(-2, 1)}), "no value above 0"),
        (lambda gp: type(gp)().condition(T, Y).sample_settings(9), "not been fitted"),
        (lambda gp: type(gp)(**KNOWN).fit(T, Y).sample_settings(9), "estimated nothing"),
        (lambda gp: gp.predict(T, settings={"c": [1, 2]}), r"\(chains, draws, ...\)"),
        (lambda gp: gp.predict(T, settings={"variance": [[-1]]}), "zero or positive"),
    ],
)
def test_bad_requests_name_their_cause(call, message, sampled):
    with pytest.raises(lcgpc.Error, match=message):
        call(sampled)


def test_the_sampler_draws_the_same_straight_from_c_as_through_python(sampled, monkeypatch):
    gp = sampled.from_state(sampled.get_state())
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(callbacks, "_KNOWN", "none")
        expected = gp.sample_settings(30, random_state=0)
    if not callbacks.library("nutpie").__version__.startswith(callbacks._KNOWN):
        pytest.skip("this version of nutpie is only called through Python")
    monkeypatch.delattr(callbacks, "ThroughPython")
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_equal(gp.sample_settings(30, random_state=0), expected)


def test_a_missing_sampler_names_the_extra_and_a_failure_reaches_the_caller(sampled, monkeypatch):
    calls, density = iter(range(300)), Posterior.density
    monkeypatch.setattr(
        Posterior, "density", lambda *own: 1 / (299 - next(calls)) and density(*own)
    )
    with pytest.raises(ZeroDivisionError):
        sampled.sample_settings(20, {"c": stats.t(3)})
    callbacks.library.cache_clear()
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(lcgpc.Error, match=r"\[sampling\]"):
        sampled.sample_settings(20)


def test_a_failure_at_any_step_of_the_tuning_reaches_the_caller(capfd):
    def density(left, z):
        return -float(z @ z) / 2 + 0 / next(left), -z

    for last in range(1, 60, 2):
        failing = partial(density, iter(range(last, -1, -1)))
        with pytest.raises(ZeroDivisionError):
            nuts._sampled(failing, 3, {"draws": 4, "cores": 1, "seed": 0})
    assert "panicked" not in capfd.readouterr().err
