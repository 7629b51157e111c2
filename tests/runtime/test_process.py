"""`GaussianProcess` with the exact solver, against dense NumPy."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import lcgpc
from lcgpc_runtime import process
from lcgpc_runtime.host import cgroups, memory
from lcgpc_runtime.linalg import cholesky
from lcgpc_runtime.module import open_module
from lcgpc_runtime.solvers import exact
from tests import reference
from tests.reference import assert_close
from tests.systems import DIV, HEAT, SHARED, compiled, needs_shared, output, python

HYPER = {"lengthscale": [0.8, 1.3], "variance": 2.0}
X, Y = np.random.default_rng(0).uniform(-2, 2, (2, 24, 2))
Z = np.random.default_rng(1).uniform(-2, 2, (9, 2))


def assert_equals_dense(X, Y, noise_variance=0.01, mean=0.0):
    module, settings = compiled(DIV), {"noise_variance": noise_variance, "mean": mean, **HYPER}
    gp = module.GaussianProcess(**settings).condition(X, Y)
    mean, covariance, log_likelihood = reference.posterior(module, X, Y, Z, **settings)
    assert_close(gp.predict(Z), mean, 1e-9)
    assert_close(gp.predict(Z, return_cov=True)[1], covariance, 1e-9)
    assert_close(gp.predict(Z, return_std=True)[1].ravel() ** 2, covariance.diagonal(), 1e-9)
    assert gp.log_likelihood_ == pytest.approx(log_likelihood, rel=1e-10)


@pytest.mark.parametrize("tile", [1, 7, 16, 47, 48, 512])
@pytest.mark.parametrize(
    "missing",
    [
        np.s_[:0],
        np.s_[::2, 1],
        np.s_[:, 1],
        np.s_[3:8],
        np.random.default_rng(2).random(Y.shape) < 0.4,
    ],
    ids=["none", "every second v", "all v", "whole rows", "scattered"],
)
def test_missing_values_are_left_out_whatever_the_tile(missing, tile, monkeypatch):
    monkeypatch.setattr(cholesky, "TILE", tile)
    monkeypatch.setattr(exact, "_CHUNK", 250)
    observed = Y.copy()
    observed[missing] = np.nan
    assert_equals_dense(X, observed)


def test_several_full_tiles_equal_the_dense_solve():
    assert_equals_dense(*np.random.default_rng(3).uniform(-4, 4, (2, 600, 2)), noise_variance=0.1)


@pytest.mark.parametrize("noise", [[0.01, 0.3], np.linspace(0.01, 1, 48).reshape(24, 2)])
def test_noise_may_differ_by_output_or_by_value(noise):
    assert_equals_dense(X, Y, noise_variance=noise)


def test_a_constant_mean_is_taken_off_and_added_back():
    assert_equals_dense(X, Y, mean=np.array([3.0, -1.0]))


def test_a_mean_must_solve_the_equations():
    maxwell = compiled("maxwell")
    assert maxwell.GaussianProcess(mean={"Bz": 2}).predict([[0] * 4])[0, 5] == 2
    with pytest.raises(lcgpc.Error, match=r"does not satisfy .* - rho = 0"):
        maxwell.GaussianProcess(mean={"rho": 1}).predict([[0] * 4])


def test_tables_are_matched_by_name():
    frame = pd.DataFrame({"v": Y[:, 1], "y": X[:, 1], "x": X[:, 0], "u": Y[:, 0]})
    gp = compiled(DIV).GaussianProcess(noise_variance={"v": 0.3, "u": 0.1})
    expected, _, _ = reference.posterior(compiled(DIV), X, Y, Z, [0.1, 0.3])
    gp.condition(frame, frame[["v", "u"]])
    assert_close(gp.predict(Z, outputs=["v", "u"]), expected[:, ::-1], 1e-9)


def test_defaults_and_what_was_used_are_reported():
    gp = compiled(DIV).GaussianProcess().condition(X[:3], Y[:3])
    used = (gp.lengthscale_, gp.variance_, gp.noise_variance_, list(gp.mean_), gp.solver_)
    assert used == (1, 1, 1e-10, [0, 0], "exact")
    assert_close(gp.predict(X[:3]), Y[:3], 1e-6)


def test_conditioning_replaces_the_data_and_keeps_its_own_copy():
    points, values = X.copy(), Y.copy()
    gp = compiled(DIV).GaussianProcess(noise_variance=0.1).condition(Z, Z).condition(points, values)
    points[:] = values[:] = 0
    assert_close(gp.predict(Z), reference.posterior(compiled(DIV), X, Y, Z, 0.1)[0], 1e-9)


def test_a_point_given_twice_without_noise_names_a_remedy_that_works():
    module, twice = compiled(DIV), [0, 1, 0]
    with pytest.raises(lcgpc.Error, match="u in row 2") as raised:
        module.GaussianProcess(noise_variance=0).condition(X[twice], Y[twice])
    enough = float(re.search(r"noise_variance to (\S+)", str(raised.value))[1])
    gp = module.GaussianProcess(noise_variance=enough).condition(X[twice], Y[twice])
    assert_close(gp.predict(X[:2]), Y[:2], 1e-6)


@pytest.mark.parametrize(
    ("settings", "values", "message"),
    [
        ({}, np.where(np.arange(24)[:, None] == 5, np.inf, Y), "Y has inf in row 5"),
        ({}, Y[:5], "Y has 5 rows, and X has 24"),
        ({}, Y[:, 0], "Y has shape"),
        ({}, Y * np.nan, "NaN everywhere"),
        ({}, {"u": Y[:, 0], "w": Y[:, 1]}, "unknown name 'w'"),
        ({}, Y * 1e300, "overflows"),
        ({"noise_variance": -1}, Y, "noise_variance is -1"),
        ({"noise_variance": [1, 1, 1]}, Y, "noise_variance has shape"),
        ({"noise_variance": {"u": 1}}, Y, r"noise_variance\[1\] is nan"),
        ({"mean": 1}, Y, "one for each of u, v"),
        ({"solver": "magic"}, Y, "solver='magic'"),
    ],
)
def test_a_refused_call_names_its_cause_and_loses_nothing(settings, values, message):
    gp = compiled(DIV).GaussianProcess(noise_variance=0.1).condition(X, Y)
    before = gp.predict(Z)
    vars(gp).update(settings)
    with pytest.raises(lcgpc.Error, match=message):
        gp.condition(X, values)
    np.testing.assert_array_equal(gp.predict(Z), before)


def test_the_zero_prior_predicts_zero():
    with pytest.warns(UserWarning, match="B is zero"):
        gp = lcgpc.compile(HEAT, parametrizable_part=True).GaussianProcess(noise_variance=1)
    mean, std = gp.condition(X, Y[:, 0]).predict(Z, return_std=True)
    assert not mean.any()
    assert not std.any()


def test_what_cannot_fit_in_memory_is_refused_with_its_size():
    module, many = compiled(DIV), np.zeros((10**6, 2))
    with pytest.raises(lcgpc.Error, match=r"2,000,000 observed values needs 16\.0 TB"):
        module.GaussianProcess(solver="exact").condition(many, many)
    with pytest.raises(lcgpc.Error, match=r"needs 32\.0 TB"):
        module.GaussianProcess().predict(many, return_cov=True)
    with pytest.raises(MemoryError, match=r"needs 32\.0 TB"):
        module.gram(many)


def test_a_containers_limit_counts_as_the_memory(tmp_path, monkeypatch):
    (tmp_path / "job").mkdir()
    (tmp_path / "membership").write_text("0::/job/step\n")
    (tmp_path / "job" / "memory.max").write_text("5000\n")
    (tmp_path / "job" / "memory.stat").write_text("anon 1000\nfile 3000\n")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    assert memory.available() == 4000


def test_a_forked_child_predicts_the_same():
    script = f"""
import multiprocessing, numpy, lcgpc
X, Y, Z = numpy.random.default_rng(0).normal(size=(3, 500, 2))
gp = lcgpc.compile({DIV!r}).GaussianProcess(noise_variance=0.1).condition(X, Y)
def predict():
    return gp.predict(Z, return_std=True)
parent = predict()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(numpy.array_equal(pool.apply_async(predict).get(60), parent))
"""
    assert output(python("-c", script, OMP_NUM_THREADS=2)) == "True\n"


@pytest.mark.parametrize("kind", ["GaussianProcess", "Regressor"])
def test_a_warning_names_the_line_of_the_caller_from_any_depth(kind):
    model = getattr(compiled(DIV), kind)(noise_variance=0.01)
    with pytest.warns(UserWarning, match="NetCDF's mark") as caught:
        model.condition(X, np.vstack([Y[1:], [9.97e36, 0]]))
    assert {own.filename for own in caught} == {__file__}


def test_a_pickle_works_in_a_new_process_with_an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LCGPC_CACHE_DIR", str(tmp_path / "old"))
    gp = lcgpc.compile(DIV).GaussianProcess(noise_variance=0.1).condition(X, Y)
    (tmp_path / "gp").write_bytes(pickle.dumps((gp, Z, gp.predict(Z, return_std=True))))
    (tmp_path / "old").rename(tmp_path / "gone")
    script = """
import numpy, pickle
gp, Z, expected = pickle.load(open("gp", "rb"))
print(numpy.array_equal(gp.predict(Z, return_std=True), expected))
"""
    assert output(python("-c", script, cwd=tmp_path, LCGPC_CACHE_DIR=tmp_path / "new")) == "True\n"


def test_modules_and_pickles_of_the_first_release_find_their_entry_points():
    prior, kind = open_module(compiled(DIV).__file__, format_version=1)
    restored = process._restore(prior)
    vars(restored).update(vars(kind(noise_variance=0.1).condition(X, Y)))
    assert_close(restored.predict(Z), reference.posterior(compiled(DIV), X, Y, Z, 0.1)[0], 1e-9)


@needs_shared
@pytest.mark.slow
def test_measured_magnetic_data_give_the_figures_of_dense_numpy():
    train, test = (
        np.loadtxt(SHARED / "data" / f"mag_jidling_{part}.csv", delimiter=",", skiprows=1)
        for part in ("train", "test")
    )
    points, field = np.hsplit(train[::4], 2)
    gp = compiled("curl3").GaussianProcess(
        lengthscale=0.5, variance=0.015, noise_variance=0.0007, mean=field.mean(axis=0)
    )
    errors = gp.condition(points, field).predict(test[:, :3]) - test[:, 3:]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.03672694, abs=5e-9)
    assert gp.log_likelihood_ == pytest.approx(21628.869, abs=5e-4)
