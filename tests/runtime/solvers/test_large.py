"""tol="noise", and the variances of large data, against the exact solver on smaller data."""

import pickle
import shutil
from functools import cache

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lcgpc
from lcgpc_runtime.host import memory, threads
from lcgpc_runtime.linalg import gaussian
from lcgpc_runtime.solvers import choice, combinations, compressed
from lcgpc_runtime.solvers.fourier import plan
from lcgpc_runtime.solvers.iterative import nystrom
from lcgpc_runtime.solvers.local import explained, neighbourhoods
from lcgpc_runtime.solvers.local.cells import Cells
from tests import reference
from tests.reference import assert_close
from tests.systems import CURL, DIV, FREE, compiled, output, python

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROUGH = DIV + "kernel: matern52\n"


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(neighbourhoods, "WHOLE", 0)
    monkeypatch.setattr(neighbourhoods, "_FREE", 0.0)
    monkeypatch.setattr(plan, "DENSE", 0)
    monkeypatch.setattr(compressed, "_MOST_VALUES", 0)


def uniform(rng, n):
    return rng.random((n, 2))


def tracks(rng, n):
    s = np.linspace(0, 1, n)
    return 0.5 + 0.5 * np.column_stack([np.sin(23 * s), np.sin(31 * s + 1)])


def grid_with_a_gap(rng, n):
    X = np.indices((45, 45)).reshape(2, -1).T / 44
    return X[np.linalg.norm(X - 0.4, axis=1) > 0.25]


def with_a_stray_row(rng, n):
    return np.vstack([uniform(rng, n - 1), [300, 300]])


def sphere(rng, n):
    X = rng.normal(size=(n * 2 // 3, 3))
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@cache
def problem(text, layout, lengthscale=0.25):
    """A draw from the prior with gaps and unequal noise; targets in and around the data."""
    module, rng = compiled(text), np.random.default_rng(0)
    X = layout(rng, 1500)
    prior = module.GaussianProcess(lengthscale=lengthscale)
    Y = prior.sample(X, random_state=0)[0]
    noise = 0.01 * Y.var() * rng.uniform(1, 2, Y.shape)
    Y += np.sqrt(noise) * rng.normal(size=Y.shape)
    Y[rng.random(Y.shape) < 0.1] = np.nan
    Z = sphere(rng, 300) if layout is sphere else rng.uniform(-0.15, 1.15, (200, 2))

    def conditioned(solver, tol="noise"):
        settings = {"lengthscale": lengthscale, "noise_variance": noise}
        return module.GaussianProcess(solver=solver, tol=tol, **settings).condition(X, Y)

    return conditioned, conditioned("exact"), Z


@pytest.mark.parametrize(
    ("text", "layout", "solver"),
    [
        pytest.param(ROUGH, uniform, "fourier", marks=pytest.mark.slow),
        (ROUGH, uniform, "iterative"),
        (ROUGH, with_a_stray_row, "iterative"),
        (DIV, uniform, "fourier"),
        pytest.param(CURL + "kernel: matern52\n", tracks, "fourier", marks=pytest.mark.slow),
        (CURL + "kernel: matern52\n", tracks, "iterative"),
        (CURL + "kernel: matern72 + se\n", grid_with_a_gap, "fourier"),
        (DIV + "kernel: rq\n", grid_with_a_gap, "iterative"),
        ("sphere", sphere, "iterative"),
    ],
    ids=lambda value: getattr(value, "__name__", None) or value.split()[-1],
)
def test_means_are_within_a_twentieth_and_spreads_within_two_per_cent(text, layout, solver):
    conditioned, exact, Z = problem(text, layout)
    gp = conditioned(solver)
    (mean, std), (expected, expected_std) = (p.predict(Z, True) for p in (gp, exact))
    assert (np.abs(mean - expected) < expected_std / 20).all()
    np.testing.assert_allclose(std, expected_std, rtol=0.02)
    assert gp.report_["tol"] == "noise"
    assert 0 < gp.report_["accuracy_in_std"] <= 0.05
    assert gp.report_["std_accuracy"] <= 0.02


@pytest.mark.parametrize("solver", ["fourier", "iterative"])
@pytest.mark.slow
def test_left_out_rows_covariances_copies_and_the_equation_follow(solver, tmp_path):
    conditioned, exact, Z = problem(ROUGH, uniform)
    gp, near = conditioned(solver), Z[np.abs(Z - 0.5).max(axis=1) < 0.2]
    (found, std), (expected, least) = (p.leave_one_out(range(0, 1500, 5)) for p in (gp, exact))
    np.testing.assert_allclose(std, least, rtol=0.02)
    assert np.nanmax(np.abs(found - expected) / least) < 0.1
    assert_close(*(p.predict(near, return_cov=True)[1] for p in (gp, exact)), 0.03)
    assert gp.log_likelihood_ == pytest.approx(
        exact.log_likelihood_, abs=3 + 5 * gp.report_["log_likelihood_std"]
    )
    du, dv = (reference.derivative(gp.predict, near, powers, 1e-5) for powers in ([1, 0], [0, 1]))
    assert np.abs(du[:, 0] + dv[:, 1]).max() <= 1e-6 * np.abs(du).max()
    gp.save(tmp_path / "m")
    for copy in (pickle.loads(pickle.dumps(gp)), lcgpc.load(tmp_path / "m")):
        np.testing.assert_array_equal(copy.predict(near), gp.predict(near))
        assert copy.report_["tol"] == "noise"


@pytest.mark.parametrize("solver", ["fourier", "iterative"])
@pytest.mark.slow
def test_samples_at_many_points_take_a_solve_each(solver):
    conditioned, exact, _ = problem(DIV + "kernel: matern92\n", uniform, 0.1)
    Z = np.random.default_rng(1).random((7500, 2))  # more than a covariance matrix could give
    mean, std = exact.predict(Z[:500], return_std=True)
    scores = (conditioned(solver).sample(Z, 3, random_state=0)[:, :500] - mean) / std
    assert abs(scores.mean()) < 0.1
    assert scores.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("single", [True, False])
@pytest.mark.parametrize(
    ("text", "layout"), [(CURL + "kernel: matern52\n", tracks), (ROUGH, uniform)]
)
def test_compressed_data_give_means_spreads_and_the_likelihood(text, layout, single, monkeypatch):
    monkeypatch.setattr(compressed, "_MOST_VALUES", 10**5)
    monkeypatch.setattr(compressed, "SINGLE", np.inf if single else 0)
    monkeypatch.setattr(neighbourhoods, "_FREE", 10.0)
    conditioned, exact, Z = problem(text, layout)
    gp = pickle.loads(pickle.dumps(conditioned("iterative", tol=1e-6)))
    (mean, std), (expected, expected_std) = (p.predict(Z, True) for p in (gp, exact))
    assert_close(mean, expected, 1e-6)
    np.testing.assert_allclose(std, expected_std, rtol=0.02)
    assert (gp.report_["preconditioner"], gp.report_["variance"][:24]) == (
        "Compressed",
        "estimate from compressed",
    )
    error = abs(gp.log_likelihood_ - exact.log_likelihood_)
    assert error < 0.01 + 5 * gp.report_["log_likelihood_std"] < 5


def test_close_points_share_combinations_of_compressed_data(monkeypatch):
    monkeypatch.setattr(compressed, "_MOST_VALUES", 10**5)
    monkeypatch.setattr(neighbourhoods, "_FREE", 10.0)
    blocks, turned = [], combinations._turned
    monkeypatch.setattr(combinations, "_turned", lambda *a: blocks.append(turned(*a)) or blocks[-1])
    conditioned, exact, _ = problem(CURL + "kernel: matern52\n", tracks)
    rng = np.random.default_rng(0)
    Z = rng.permutation(np.linspace([0.1, 0.2], [0.9, 0.4], 1000))
    found, expected = (p.predict(Z, True)[1] for p in (conditioned("iterative"), exact))
    np.testing.assert_allclose(found, expected, rtol=0.02)
    assert 0 < sum(map(len, blocks)) < Z.size / 2


def test_a_smooth_kernel_takes_its_spreads_from_windows():
    conditioned, exact, Z = problem(DIV, uniform, 0.06)
    gp = conditioned("fourier")
    np.testing.assert_allclose(gp.predict(Z, True)[1], exact.predict(Z, True)[1], rtol=0.02)
    assert "windows" in gp.report_["variance"]


@pytest.mark.parametrize("solver", ["exact", "fourier"])
def test_samples_beyond_a_covariance_matrix_follow_from_a_factor_too(solver, monkeypatch):
    monkeypatch.setattr(plan, "DENSE", 9000)
    conditioned, exact, _ = problem(DIV, uniform)
    monkeypatch.setattr(gaussian, "MOST_VALUES", 0)
    Z = np.random.default_rng(1).uniform(-1, 2, (2100, 2))
    mean, std = exact.predict(Z, return_std=True)
    scores = (conditioned(solver, 1e-6).sample(Z, 12, random_state=0) - mean) / std
    assert (abs(scores.mean()), scores.std()) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.parametrize("solver", ["fourier", "iterative"])
def test_a_design_with_no_values_yet_has_error_bars(solver):
    X, module = uniform(np.random.default_rng(0), 400), compiled(ROUGH)
    (mean, std), (_, expected) = (
        module.GaussianProcess(solver=own, tol="noise", noise_variance=0.1)
        .condition(X, 0 * X)
        .predict(X[:9], return_std=True)
        for own in (solver, "exact")
    )
    assert not mean.any()
    np.testing.assert_allclose(std, expected, rtol=0.02)


def test_a_field_far_below_its_noise_is_conditioned(monkeypatch):
    monkeypatch.setattr(nystrom.Nystrom, "attempt", lambda *_: None)
    X, Y = np.random.default_rng(0).uniform(0, 30, (2, 400, 2))
    found, expected = (
        compiled(DIV).GaussianProcess(solver=own, noise_variance=1e3).condition(X, Y).predict(X)
        for own in ("iterative", "exact")
    )
    assert_close(found, expected, 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_flat_data_work_in_any_unit(unit):
    X, Y, _ = flow(300)
    X, Y = (np.column_stack([own, 0 * own[:, 0]]) for own in (X * unit, Y))
    settings = {"lengthscale": unit / 2, "variance": unit**2, "noise_variance": 1, "tol": "noise"}
    (mean, std), (expected, least) = (
        compiled("curl3")
        .GaussianProcess(solver=own, **settings)
        .condition(X, Y)
        .predict(X[:9], True)
        for own in ("fourier", "exact")
    )
    assert (np.abs(mean - expected) < least / 20).all()
    np.testing.assert_allclose(std, least, rtol=0.02)


def test_a_loose_tol_does_not_shrink_the_error_bars(monkeypatch):
    monkeypatch.setattr(plan, "DENSE", 9000)
    t = np.linspace(0, 10, 30_000)
    found, expected = (
        compiled(FREE + "kernel: matern52")
        .GaussianProcess(solver=solver, tol=0.3, noise_variance=1e-3)
        .condition(t, np.sin(t))
        .predict(t[::3000], return_std=True)[1]
        for solver in ("fourier", "state-space")
    )
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_a_patch_has_a_covariance_where_full_solves_would_not_fit(monkeypatch):
    conditioned, exact, _ = problem(ROUGH, uniform)
    gp, Z = conditioned("fourier"), np.random.default_rng(0).uniform(0.5, 0.52, (150, 2))
    expected = exact.predict(Z, return_cov=True)[1]
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available", lambda: 8 * Z.size * 3 * gp.report_["modes"])
    assert_close(gp.predict(Z, return_cov=True)[1], expected, 0.03)


def test_overlapping_limits_give_blas_its_threads_back():
    def counts():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        first, second = threads.one_blas(), threads.one_blas()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        during = counts()
        second.__exit__(None, None, None)
        assert (during, counts()) == ({1}, {2})


def test_a_tol_below_the_default_gives_finer_spreads():
    conditioned, exact, Z = problem(ROUGH, uniform)
    found = conditioned("iterative", tol=1e-7).predict(Z[:40], return_std=True)[1]
    np.testing.assert_allclose(found, exact.predict(Z[:40], return_std=True)[1], rtol=0.0025)


def test_spreads_that_do_not_settle_in_time_are_loud(monkeypatch):
    monkeypatch.setattr(neighbourhoods, "_USUAL", 1e-4)
    monkeypatch.setattr(neighbourhoods, "_PATIENCE", 0.0)
    conditioned, _, Z = problem(ROUGH, uniform)
    with pytest.warns(UserWarning, match="standard deviations at .* may be"):
        conditioned("iterative").predict(np.tile(Z, (5, 1)) + np.arange(1000)[:, None] / 1e4, True)


def test_a_periodic_kernel_draws_on_distant_rows(monkeypatch):
    monkeypatch.setattr(nystrom.Nystrom, "attempt", lambda *_: None)
    t, module = np.random.default_rng(0).uniform(0, 300, 900), compiled(FREE + "kernel: periodic")
    gp, exact = (
        module.GaussianProcess(solver=solver, noise_variance=0.1).condition(
            t, np.sin(2 * np.pi * t)
        )
        for solver in ("iterative", "exact")
    )
    np.testing.assert_allclose(gp.predict(t[:12], True)[1], exact.predict(t[:12], True)[1], 0.02)


@pytest.mark.parametrize(("own_c", "single"), [(True, False), (True, True), (False, False)])
@pytest.mark.parametrize("count", [1, 13, 75])
def test_cells_explain_what_dense_numpy_says(count, own_c, single, monkeypatch):
    if not own_c:
        monkeypatch.setattr(explained, "_compiled", lambda _: None)
    module, rng = compiled("curl3"), np.random.default_rng(count)
    kernel = module.GaussianProcess().get_state().model.kernel
    X, Z = rng.uniform(0, 3, (2, 200, 3))
    cells = Cells(kernel, X, rng.uniform(1, 9, X.shape) * (rng.random(X.shape) < 0.8) + [1, 0, 0])
    places = cells.scaled(Z[:2])
    chosen = cells.around(places, places, np.full(2, 0.1), count)
    sizes, outputs = np.array([1, 30]), np.array([2, 0])
    found = explained.blocks(kernel, cells, chosen, Z[:31], sizes, outputs, single)
    for point, block in enumerate(found):
        own = chosen[min(point, 1)]
        assert_close(cells.precision[own].sum(axis=0), cells.precision[1])
        seen, precision = cells.precision[own].ravel() > 0, cells.precision[own].ravel()
        K = module.gram(cells.X[own])[np.ix_(seen, seen)] + np.diag(1 / precision[seen])
        C = module.gram(Z[[point]], cells.X[own])[[2, 0]][:, seen]
        assert_close(block, C @ np.linalg.solve(K, C.T), 1e-4 if single else 1e-10)


def flow(n):
    rng = np.random.default_rng(0)
    X, k = rng.random((n, 2)), rng.normal(size=(60, 2)) * np.geomspace(3, 40, 60)[:, None]
    Y = np.cos(X @ k.T + np.arange(60)) @ (k[:, ::-1] * [1, -1] / np.hypot(*k.T)[:, None] ** 1.4)
    return X, Y + rng.normal(0, 0.1, Y.shape), Y


@pytest.mark.slow
def test_fit_ends_at_the_noise_and_a_later_condition_meets_tol(monkeypatch):
    X, Y, truth = flow(8000)
    gp = compiled(ROUGH).GaussianProcess().fit(X, Y)
    assert (gp.tol, gp.report_["tol"]) == (1e-6, "noise")
    mean, std = gp.predict(X[:500], return_std=True)
    assert np.mean(np.abs(mean - truth[:500]) < 1.96 * std) > 0.9
    assert gp.condition(X[:500], Y[:500]).report_["tol"] == 1e-6


def test_a_solve_of_minutes_is_announced_first(monkeypatch):
    monkeypatch.setattr(choice, "_MINUTES", 0.1)
    with pytest.raises(UserWarning, match=r'minutes. With tol="noise"'):
        compiled(ROUGH).GaussianProcess(lengthscale=0.1, noise_variance=1).condition(
            *flow(9000)[:2]
        )


@pytest.mark.parametrize("tol", ["Noise", "1e-6", 0, None, ["noise"]])
def test_another_tol_is_refused(tol):
    with pytest.raises(lcgpc.Error, match='Give "noise" or a number'):
        compiled(DIV).GaussianProcess(tol=tol).condition([[0, 0]], [[1, 0]])


@pytest.mark.slow
def test_a_built_module_needs_no_compiler_for_large_data(tmp_path):
    folder = compiled(FREE + "kernel: matern52").__path__[0]
    shutil.copytree(folder, tmp_path / "series")
    script = """
import sys
sys.modules["ziglang"] = None
import numpy, series
t = numpy.arange(13_000) / 10
gp = series.GaussianProcess(noise_variance=0.1).condition(t, numpy.sin(t))
print(gp.solver_, *gp.predict(t[5000:5010], return_std=True)[1][0])
"""
    own = {"LCGPC_CACHE_DIR": tmp_path / "cache", "PATH": ""}
    (solver, std), (usual, expected) = (
        output(python("-c", script, cwd=tmp_path, **environment)).split()
        for environment in (own, {})
    )
    assert (solver in ("fourier", "iterative"), usual) == (True, "state-space")
    assert float(std) == pytest.approx(float(expected), rel=0.02)
