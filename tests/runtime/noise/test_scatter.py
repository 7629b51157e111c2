"""`student` against quadrature and a Gibbs sampler, and `relative` against dense NumPy."""

import numpy as np
import pytest
from scipy import integrate, stats

import lcgpc
from benchmarks import student
from lcgpc_runtime import sites
from tests import instruments as dense
from tests.reference import assert_close
from tests.systems import DIV, FREE, compiled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STUDENT, RELATIVE = DIV + "noise: student\n", DIV + "noise: white + relative\n"


def flow(count, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-2, 2, (2, count))
    F = np.column_stack([np.sin(2 * x) * np.cos(y), -2 * np.cos(2 * x) * np.sin(y)])
    return np.column_stack([x, y]), F, rng


@pytest.mark.parametrize("dof", [2.1, 4, 150])
@pytest.mark.parametrize(("y", "scale"), [(0.3, 1), (4, 0.01), (9, 0.3), (300, 0.1), (1e8, 2)])
def test_one_value_has_the_likelihood_and_the_mean_of_quadrature(dof, y, scale):
    def logarithm(f):
        return stats.norm.logpdf(f) + stats.t.logpdf(y - f, dof, scale=scale)

    f = np.linspace(-12, 12, 48_001)
    density = np.exp(logarithm(f) - (top := logarithm(f).max()))
    total, module = integrate.trapezoid(density, f), compiled(FREE + "noise: student\n")
    gp = module.GaussianProcess(noise_variance=scale**2, hyperparameters={"noise.student.dof": dof})
    assert gp.score([0], [y]) == pytest.approx(top + np.log(total), abs=2e-3)
    assert gp.condition([0], [y]).log_likelihood_ == pytest.approx(top + np.log(total), abs=2e-3)
    assert gp.predict([0]).item() == pytest.approx(
        integrate.trapezoid(f * density, f) / total, abs=2e-3
    )
    variance = gp.predict([50], return_std=True, noise=True)[1].item() ** 2
    assert variance == pytest.approx(1 + stats.t.var(dof, scale=scale))


def test_student_agrees_with_a_gibbs_sampler():
    found = student.compare(compiled(STUDENT), student.CASES[2], steps=2000)
    assert found.mean.max() < 0.1
    np.testing.assert_allclose(found.std, 1, 0.1)
    assert found.weight < 0.1


@pytest.mark.parametrize("size", [3, 1e3, 1e36])
def test_fit_marks_spoiled_values_and_predicts_as_if_they_were_missing(size, tmp_path):
    X, F, rng = flow(110)
    Y, bad = F + rng.normal(0, 0.03, F.shape), rng.random(F.shape) < 0.06
    Y[bad] += size * rng.choice([-1, 1], bad.sum()) * rng.uniform(0.3, 1, bad.sum())
    Y[0, 0], bad[0, 0], (Z, truth, _) = np.nan, False, flow(200, 1)
    gp = compiled(STUDENT).GaussianProcess().fit(X, Y)
    clean = compiled(DIV).GaussianProcess().fit(X, np.where(bad, np.nan, Y))
    assert np.std(gp.predict(Z) - truth) < 1.25 * np.std(clean.predict(Z) - truth)
    assert np.array_equal(gp.outliers_ < 0.03, bad)
    assert np.array_equal(np.isnan(gp.outliers_), np.isnan(Y))
    assert np.nanmedian(gp.outliers_[~bad]) > 0.9
    residuals, std = gp.leave_one_out()
    np.testing.assert_allclose(residuals[bad], (Y - F)[bad], rtol=1e-9, atol=0.15)
    assert np.nanmax(std) < 0.6
    gp.save(tmp_path / "model.npz")
    assert_close(lcgpc.load(tmp_path / "model.npz").predict(Z), gp.predict(Z), 1e-12)


@pytest.mark.parametrize("fill", [-999, None])
def test_a_fifth_of_the_values_may_be_gross(fill):
    X, F, rng = flow(150)
    Y, bad = F + rng.normal(0, 0.03, F.shape), rng.permutation(F.size).reshape(F.shape) < 66
    Y[bad] = fill or rng.normal(0, 100, 66)
    assert np.std(compiled(STUDENT).GaussianProcess().fit(X, Y).predict(X) - F) < 0.03


def test_tiles_give_nearly_the_weights_of_the_whole(monkeypatch):
    X, F, rng = flow(450)
    Y = F + 0.05 * rng.standard_t(3, F.shape)
    gp = compiled(STUDENT).GaussianProcess(noise_variance=0.05**2)
    weights, (mean, std) = gp.condition(X, Y).outliers_, gp.predict(X, return_std=True)
    monkeypatch.setattr(sites, "WHOLE", 100)
    assert np.abs(gp.condition(X, Y).outliers_ - weights).mean() < 0.02
    assert np.abs((gp.predict(X) - mean) / std).max() < 0.3


def test_a_long_series_is_weighed_by_the_state_space_solver():
    rng, t = np.random.default_rng(0), np.linspace(0, 100, 3000)
    y = np.sin(t) + rng.normal(0, 0.05, 3000) + 5 * (bad := rng.random(3000) < 0.05)
    module = compiled(FREE + "kernel: matern52\nnoise: student\n")
    gp = module.GaussianProcess(lengthscale=3, noise_variance=0.05**2, solver="state-space")
    assert np.array_equal(gp.condition(t, y).outliers_[:, 0] < 0.03, bad)
    assert np.std(gp.predict(t)[:, 0] - np.sin(t)) < 0.02


def test_relative_noise_is_the_fixed_point_of_dense_numpy_and_fit_finds_its_top():
    X, F, rng = flow(80)
    Y = F * (1 + rng.normal(0, 0.1, F.shape)) + rng.normal(0, 0.02, F.shape)
    gp = compiled(RELATIVE).GaussianProcess(mean=0).fit(X, Y)
    found = np.array([*gp.hyperparameters_.values(), gp.noise_variance_])
    assert found[2] == pytest.approx(0.1, rel=0.25)

    def covariances(h, field):
        K = compiled(DIV).gram(X, lengthscale=h[0], variance=h[1])
        return K + np.diag(h[3] + (h[2] * field) ** 2), K, K

    def value(h):
        return dense.log_likelihood(covariances(h, field)[0], Y.ravel())

    field = Y.ravel()
    for _ in range(15):
        field, C = dense.posterior(*covariances(found, field), Y.ravel())
    mean, std = gp.predict(X, return_std=True)
    assert_close(mean.ravel(), field, 1e-5)
    assert_close(std.ravel(), np.sqrt(C.diagonal()), 1e-4)
    assert gp.log_likelihood_ == pytest.approx(value(found), abs=1e-3)
    near = [value(found * (1 + step)) for step in 0.05 * np.vstack([np.eye(4), -np.eye(4)])]
    assert max(near) < gp.log_likelihood_ + 0.02
    expected = std**2 + found[3] + found[2] ** 2 * (mean**2 + std**2)
    assert_close(gp.predict(X, return_std=True, noise=True)[1], np.sqrt(expected), 1e-12)


def test_noise_without_a_white_term_has_none():
    module, t = compiled(FREE + "noise: relative\n"), np.linspace(0, 6, 60)
    y = np.sin(t) * np.random.default_rng(0).normal(1, 0.05, 60)
    gp = module.GaussianProcess().fit(t, y)
    assert gp.noise_variance_ == 0
    assert gp.hyperparameters_["noise.relative.fraction"] == pytest.approx(0.05, rel=0.3)
    with pytest.raises(lcgpc.Error, match="Add 'white'"):
        module.GaussianProcess(noise_variance=0.1).condition(t, y)


def test_a_spread_must_exist():
    with pytest.raises(lcgpc.Error, match="above 2"):
        compiled(STUDENT).GaussianProcess(hyperparameters={"noise.student.dof": 2}).predict(
            [[0, 0]]
        )
