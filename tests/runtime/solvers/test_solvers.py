"""The iterative and the Fourier solver, against the exact one."""

import os
import pickle
import pty
import signal
import subprocess
import sys
import warnings
from contextlib import suppress
from functools import cache

import numpy as np
import pytest

import lcgpc
from lcgpc import examples
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.solvers import choice, compressed
from lcgpc_runtime.solvers.exact import ExactPosterior
from lcgpc_runtime.solvers.fourier import plan, statistics
from lcgpc_runtime.solvers.iterative import banded, nystrom, spectral, vecchia
from lcgpc_runtime.solvers.local import neighbourhoods
from tests import reference
from tests.reference import assert_close
from tests.systems import DIV, SHARED, compiled, needs_shared

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both = pytest.mark.parametrize("solver", ["iterative", "fourier"])
SYSTEMS = {
    "restricted": DIV + "kernel: se(x)*se(y) + se\n",
    "matern": examples.text("delay") + "kernel: matern92\n",
    "rough": DIV + "kernel: matern52\n",
}


@pytest.fixture
def _too_many_to_compress(monkeypatch):
    monkeypatch.setattr(compressed, "_MOST_VALUES", 0)


@cache
def problem(name="div2", lengthscale=0.15, ratio=1e-2, missing=False, n=600):
    """A draw from the prior. With `missing`, the noise is unequal too."""
    module, rng = compiled(SYSTEMS.get(name, name)), np.random.default_rng(0)
    X = rng.uniform(1, 2, (n + 40, len(module.coordinates)))
    prior = module.GaussianProcess(lengthscale=lengthscale)
    noise = ratio * np.mean(prior.predict(X, return_std=True)[1] ** 2, axis=0)
    Y = prior.sample(X[:n], random_state=0)[0]
    if missing:
        noise = noise * rng.uniform(1, 3, Y.shape)
        Y[rng.random(Y.shape) < 0.3] = np.nan
    Y += np.sqrt(noise) * rng.normal(size=Y.shape)
    settings = {"lengthscale": lengthscale, "noise_variance": noise}

    def conditioned(solver, **others):
        return module.GaussianProcess(solver=solver, **settings | others).condition(X[:n], Y)

    return conditioned, conditioned("exact"), X[n:]


def assert_agrees(gp, exact, Z):
    (mean, std), (expected, expected_std) = (p.predict(Z, return_std=True) for p in (gp, exact))
    assert_close(mean, expected, 1e-6)
    np.testing.assert_allclose(std, expected_std, rtol=0.01)
    difference = abs(gp.log_likelihood_ - exact.log_likelihood_)
    assert difference < 1e-3 + 5 * gp.report_.get("log_likelihood_std", 0)
    assert gp.report_["accuracy"] <= 1e-6


@both
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("ratio", [1e-2, 1e-5])
def test_both_solvers_agree_with_the_exact_one(solver, ratio, missing):
    conditioned, exact, Z = problem(ratio=ratio, missing=missing)
    assert_agrees(conditioned(solver), exact, Z)


@both
@pytest.mark.parametrize("name", ["delay", "stokes", "restricted", "matern"])
def test_shifts_several_latents_and_several_terms_agree(solver, name):
    conditioned, exact, Z = problem(name, 0.3, n=150)
    assert_agrees(conditioned(solver), exact, Z)


@both
@pytest.mark.parametrize("lengthscale", [0.05, 0.2])
def test_with_almost_no_noise_tol_is_met_or_that_is_said(solver, lengthscale):
    conditioned, exact, Z = problem("delay", lengthscale, 1e-10)
    with suppress(lcgpc.Error, UserWarning):
        assert_close(conditioned(solver).predict(Z), exact.predict(Z), 1e-6)


@both
def test_a_tolerance_out_of_reach_is_loud(solver):
    with pytest.warns(UserWarning, match="did not meet tol=1e-17"):
        assert problem("delay", 0.3, n=150)[0](solver, tol=1e-17).report_["accuracy"] > 1e-17


@pytest.mark.parametrize(
    ("name", "cause"), [("rough", "modes"), ("sphere", "vary"), ("maxwell", "modes")]
)
def test_the_fourier_solver_declines_what_it_cannot_do(name, cause):
    with pytest.raises(lcgpc.Error, match=f'(?s){cause}.*solver="iterative"'):
        problem(name, n=20)[0]("fourier")


@pytest.mark.parametrize(
    ("name", "lengthscale"), [("sphere", 0.06), ("rough", 0.02), ("div2", 0.02)]
)
@pytest.mark.usefixtures("_too_many_to_compress")
def test_short_kernels_with_skipped_tiles_and_local_variances(name, lengthscale, monkeypatch):
    monkeypatch.setattr(neighbourhoods, "WHOLE", 0)
    monkeypatch.setattr(nystrom.Nystrom, "attempt", lambda *_: None)
    monkeypatch.setattr(vecchia, "NEIGHBOURS", (64, 64))
    monkeypatch.setattr(banded, "_SHARE", 1 if name == "div2" else -1)
    conditioned, exact, Z = problem(name, lengthscale, missing=True, n=1100)
    gp = conditioned("iterative")
    assert_agrees(gp, exact, Z)
    assert (gp.report_["preconditioner"], gp.report_["variance"][:8]) == (
        "Banded" if name == "div2" else "Vecchia",
        "estimate",
    )
    assert_close(
        gp.predict(Z[:2], return_cov=True)[1], exact.predict(Z[:2], return_cov=True)[1], 1e-3
    )
    # Rows that are left out move a prediction by the root of the variance that they would explain.
    (found, std), (expected, least) = (
        np.nan_to_num(p.leave_one_out(range(20))) for p in (gp, exact)
    )
    np.testing.assert_allclose(std, least, rtol=0.02)
    assert (np.abs(found - expected) <= 4 * np.sqrt(np.abs(std**2 - least**2)) + 1e-6 * std).all()


@pytest.mark.parametrize("name", ["rough", "matern", "restricted", "div3"])
def test_the_product_through_waves_is_near_in_every_direction(name, monkeypatch):
    monkeypatch.setattr(spectral, "product_seconds", lambda *_: np.inf)
    model = problem(name, 0.3, missing=True, n=60)[1].get_state().model
    data = Observations.of(model.kernel, model.data)
    product = spectral.Spectral.attempt(model.kernel, data, 1e-4)
    found = np.vstack([product(row[None]) for row in np.eye(len(data.values))])
    true = model.kernel.gram(data.values, data.values) + np.diag(data.noise.variances)
    assert np.abs(np.linalg.eigvals(np.linalg.solve(true, found)) - 1).max() < 0.15


@pytest.mark.usefixtures("_too_many_to_compress")
def test_passes_through_waves_reach_the_exact_mean(monkeypatch):
    products, call = [], spectral.Spectral.__call__
    monkeypatch.setattr(spectral, "product_seconds", lambda *_: np.inf)
    monkeypatch.setattr(spectral.Spectral, "__call__", lambda *a: products.append(1) or call(*a))
    monkeypatch.setattr(nystrom.Nystrom, "attempt", lambda *_: None)
    monkeypatch.setattr(banded, "_SHARE", -1)
    monkeypatch.setattr(vecchia, "NEIGHBOURS", (64, 64))
    conditioned, exact, Z = problem("rough", 0.1, missing=True)
    gp = conditioned("iterative")
    assert_close(gp.predict(Z), exact.predict(Z), 1e-6)
    assert len(products) > gp.report_["iterations"] / 2


def test_a_long_kernel_takes_its_variances_from_a_low_rank(monkeypatch):
    monkeypatch.setattr(neighbourhoods, "WHOLE", 0)
    conditioned, exact, Z = problem()
    gp = conditioned("iterative")
    assert_agrees(gp, exact, Z)
    assert "low rank" in gp.report_["variance"]


def test_many_modes_are_solved_by_convolution(monkeypatch):
    monkeypatch.setattr(plan, "DENSE", 0)
    monkeypatch.setattr(neighbourhoods, "WHOLE", 0)
    conditioned, exact, Z = problem(missing=True)
    gp = conditioned("fourier")
    assert gp.report_["iterations"] > 10
    assert_agrees(gp, exact, Z[:3])
    assert_close(
        gp.predict(Z[:2], return_cov=True)[1], exact.predict(Z[:2], return_cov=True)[1], 1e-2
    )


def test_three_coordinates_in_several_parts_and_beyond_a_short_period(monkeypatch):
    monkeypatch.setattr(statistics, "CHUNK", 1)
    monkeypatch.setattr(plan, "_WIDE", 0)
    conditioned, exact, Z = problem("curl3", 0.8, n=100)
    gp, Z = conditioned("fourier", tol=1e-3), np.vstack([Z, Z[:5] + 1.5, Z[:5] + 50])
    assert_close(
        np.array(gp.predict(Z, return_std=True)), np.array(exact.predict(Z, return_std=True)), 1e-3
    )


@pytest.mark.slow
def test_four_coordinates_go_through_a_stack_of_transforms():
    conditioned, exact, Z = problem(DIV.replace("x, y", "x, y, z, t", 1), 3.0, 0.1, n=100)
    found = conditioned("fourier", tol="noise").predict(Z, return_std=True)
    mean, std = exact.predict(Z, return_std=True)
    assert (np.abs(found[0] - mean) < std / 20).all()
    np.testing.assert_allclose(found[1], std, rtol=0.02)


def test_the_fourier_solver_shows_no_periodic_copy():
    module, t = compiled("derivative"), np.linspace(-5, 5, 200)
    gp, exact = (
        module.GaussianProcess(solver=solver, noise_variance=0.01).condition(t, {"f": np.cos(t)})
        for solver in ("fourier", "exact")
    )
    Z = np.append([0, 10, 1e3], np.linspace(-60, 60, 200))
    assert gp.predict([0]) == pytest.approx(gp.predict(Z)[:1], abs=1e-13)
    for what in ("return_std", "return_cov"):
        for found, expected in zip(
            *(p.predict(Z, **{what: True}) for p in (gp, exact)), strict=True
        ):
            assert_close(found, expected, 1e-6)


@both
def test_covariances_left_out_rows_samples_and_copies_agree(solver, tmp_path):
    conditioned, exact, Z = problem(missing=True)
    gp = conditioned(solver)
    assert_close(gp.predict(Z, return_cov=True)[1], exact.predict(Z, return_cov=True)[1], 1e-4)
    assert_close(*(np.nan_to_num(p.leave_one_out(range(30))) for p in (gp, exact)), 1e-4)
    assert_close(gp.sample(Z, 2000, 0).std(axis=0), exact.predict(Z, return_std=True)[1], 0.1)
    gp.save(tmp_path / "m")
    for copy in (pickle.loads(pickle.dumps(gp)), lcgpc.load(tmp_path / "m")):
        np.testing.assert_array_equal(copy.predict(Z), gp.predict(Z))
        assert copy.solver_ == solver


@pytest.mark.parametrize("conditioned", [False, True])
def test_modes_give_variances_and_samples_at_any_number_of_points(conditioned):
    solve, exact, Z = problem()
    gp = solve("fourier") if conditioned else compiled(DIV).GaussianProcess(lengthscale=0.15)
    many = np.tile(Z, (200, 1))
    mean, std = (exact if conditioned else gp).predict(Z, return_std=True)
    np.testing.assert_allclose(gp.predict(many, return_std=True)[1][:40], std, rtol=1e-4)
    scores = (gp.sample(many, 40, 0)[:, :40] - mean) / std
    assert scores.std() == pytest.approx(1, abs=0.08)
    du, dv = (reference.derivative(gp.predict, Z, powers, 0.01) for powers in ([1, 0], [0, 1]))
    assert np.abs(du[:, 0] + dv[:, 1]).max() <= 1e-9 * np.abs(du).max()


@pytest.mark.parametrize(("name", "chosen"), [("div2", "fourier"), ("sphere", "iterative")])
@pytest.mark.usefixtures("_too_many_to_compress")
def test_auto_agrees_on_both_sides_of_its_threshold(name, chosen, monkeypatch):
    conditioned, exact, Z = problem(name, 0.5, n=1100)
    count = 1100 * len(compiled(name).outputs)
    monkeypatch.setattr(ExactPosterior, "seconds", lambda *_: 1e3)
    monkeypatch.setattr(choice, "ALWAYS_EXACT", count)
    assert conditioned("auto").solver_ == "exact"
    monkeypatch.setattr(choice, "ALWAYS_EXACT", count - 1)
    gp = conditioned("auto")
    assert gp.solver_ == gp.report_["solver"] == chosen
    assert_agrees(gp, exact, Z)


@both
def test_fit_works_with_either_solver(solver):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 20, 8000)
    with warnings.catch_warnings(action="error"):
        gp = compiled("derivative").GaussianProcess(solver=solver)
        gp.fit(t, {"f": np.sin(t) + rng.normal(0, 0.1, 8000)})
    assert (gp.solver_, gp.report_["fit"]["blocks"]) == (solver, 8)
    assert_close(gp.predict(t[:50])[:, 0], np.sin(t[:50]), 0.03)


def test_a_long_run_shows_progress_on_a_terminal_and_stops_at_ctrl_c():
    script = f"""
import numpy, lcgpc
X, Y = numpy.random.default_rng(0).random((2, 60_000, 2))
gp = lcgpc.compile({DIV!r}).GaussianProcess(lengthscale=0.004, noise_variance=1e3)
gp.set_params(solver="iterative").condition(X, Y)
"""
    ours, theirs = pty.openpty()
    child = subprocess.Popen(
        [sys.executable, "-c", script], stderr=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    try:
        shown = b""
        while b"%" not in shown:
            shown += os.read(ours, 4096)
        child.send_signal(signal.SIGINT)
        with suppress(OSError):  # The terminal closes with the child.
            while part := os.read(ours, 4096):
                shown += part
        assert b"KeyboardInterrupt" in shown
    finally:
        child.kill()
        child.wait()
        os.close(ours)


@needs_shared
@pytest.mark.slow
def test_the_whole_magnetic_survey_gives_the_figures_of_a_dense_solve():
    from benchmarks.runs import magnetic

    run = magnetic(SHARED / "data")
    assert run.rmse == pytest.approx(0.0430187, abs=1e-7)
    assert run.notes["first row"] == pytest.approx([-0.4313015, -0.0583020, -1.0099815], abs=2e-7)


@pytest.mark.parametrize(
    ("name", "solver"), [("heat", "exact"), ("div2", "iterative"), ("div2", "fourier")]
)
@pytest.mark.parametrize(("value", "mean"), [(1e308, 0), (1, 1e308), (-1e308, 1e308)])
def test_values_near_overflow_are_refused_by_every_solver(name, solver, value, mean):
    module = compiled(name)
    ones = np.ones((2, len(module.outputs)))
    gp = module.GaussianProcess(solver=solver, noise_variance=0.1, mean=mean * ones[0])
    with pytest.raises(lcgpc.Error, match="overflows"):
        gp.condition([[0, 0], [1, 1]], value * ones)
