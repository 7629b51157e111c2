"""The state-space solver, against the exact one."""

import pickle
import subprocess

import numpy as np
import pytest

import lcgpc
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.solvers.states.posterior import StatePosterior
from tests.reference import assert_close
from tests.systems import FREE, PENDULUMS, ROOT, TANKS, compiled, needs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LEAK = "coordinates: t\nunknowns: x, u\nparameters: a = 0.5\nequations: dt(x) + a*x = u\n"
SYSTEMS = {
    "leak": LEAK + "kernel: matern52\nlatents: g\nmean: g = sin(a*t)\n",
    "sum": LEAK + "kernel: matern32 + matern72*constant + constant\n",
    "pendulums": PENDULUMS + "kernel: matern92\n",
    "tanks": TANKS + "kernel: matern32\n",
}
every_system = pytest.mark.parametrize("name", SYSTEMS)


def problem(name, seed=0, n=150):
    """Unsorted times with ties, near ties and a long gap; missing values; unequal noise."""
    module, rng = compiled(SYSTEMS[name]), np.random.default_rng(seed)
    t = rng.uniform(0, 12, n)
    t[1], t[3], t[-20:] = t[0], t[2] + 1e-9, t[-20:] + 1e4 * (name != "tanks")
    Y = rng.normal(size=(n, len(module.outputs)))
    Y[rng.random(Y.shape) < 0.3] = np.nan
    z = np.append(rng.uniform(-3, 15, 20), [t[0], t[0], t[-1], 5e3])
    return module, t, Y, rng.uniform(0.05, 0.5, Y.shape), z


def both(name, seed=0):
    module, t, Y, noise, z = problem(name, seed)
    settings = {"lengthscale": 1.7, "variance": 0.6, "noise_variance": noise}
    solvers = ("state-space", "exact")
    return *(module.GaussianProcess(solver=s, **settings).condition(t, Y) for s in solvers), z


@every_system
@pytest.mark.parametrize("seed", range(3))
def test_it_equals_the_exact_solver(name, seed):
    gp, exact, z = both(name, seed)
    assert gp.solver_ == "state-space"
    assert gp.log_likelihood_ == pytest.approx(exact.log_likelihood_, rel=1e-10)
    last = gp.get_prior().outputs[:-3:-1]
    for arguments in ((True,), (False, True), (False, True, last)):
        for pair in zip(*(p.predict(z, *arguments) for p in (gp, exact)), strict=True):
            assert_close(*pair, 1e-8)
    rows = [7, 0, 1, 149, 7, 3]
    assert_close(*(np.nan_to_num(p.leave_one_out(rows)) for p in (gp, exact)), 1e-8)


@pytest.mark.parametrize("name", ["leak", "sum"])
def test_samples_have_the_posteriors_moments(name):
    gp, exact, z = both(name)
    mean, covariance = exact.predict(z, return_cov=True)
    scale = np.sqrt(covariance.diagonal())
    scores = (gp.sample(z, 1500, random_state=0) - mean).reshape(1500, -1) / scale
    assert np.abs(scores.mean(axis=0)).max() < 0.1
    assert np.abs(np.cov(scores.T) - covariance / scale / scale[:, None]).max() < 0.15


@pytest.mark.parametrize("name", ["leak", "sum", "pendulums"])
def test_the_likelihood_and_its_gradient_equal_the_dense_ones(name):
    module, t, Y, noise, _ = problem(name)
    prior, size = module.GaussianProcess.get_prior(), len(module.outputs)
    settings = hyper.read(prior.manifest, 1.3, 0.7).completed(prior.manifest)
    data = Data(t[:, None], Y + 3, NoiseModel(noise[0]), np.zeros(size))
    parts = prior, [data[:90], data[90:]], [settings], np.ones(size), ()
    own = StatePosterior.evaluator(prior.kernel(settings))
    found, dense = (Likelihood(*parts, e)(settings, None, gradient=True) for e in (own, None))
    assert found.value == pytest.approx(dense.value, rel=1e-10)
    for key in ("mean", "by_setting", "by_noise"):
        assert_close(getattr(found, key), getattr(dense, key), 1e-8)


def test_a_long_series_is_fitted_on_every_row_and_saved(tmp_path):
    rng, t = np.random.default_rng(0), np.arange(20_000) / 20
    truth = np.column_stack([np.sin(t), np.cos(t) + 0.3 * np.sin(t)])
    gp = compiled(LEAK + "kernel: matern52\n").GaussianProcess()
    gp.fit(t, truth + rng.normal(0, 0.1, truth.shape), estimate=["a"]).save(tmp_path / "m")
    assert (gp.solver_, gp.report_["fit"]["values"]) == ("state-space", 40_000)
    assert abs(gp.parameters_["a"] - 0.3) < 3 * gp.parameters_std_["a"] < 0.01
    for copy in (lcgpc.load(tmp_path / "m"), pickle.loads(pickle.dumps(gp))):
        np.testing.assert_array_equal(copy.predict(t[:9], True), gp.predict(t[:9], True))


def test_a_value_that_is_already_fixed_is_named():
    gp = compiled(SYSTEMS["leak"]).GaussianProcess(solver="state-space", noise_variance=0)
    with pytest.raises(lcgpc.Error, match=r"(?s)x in row 2 .*Raise noise_variance"):
        gp.condition([1, 0, 1], {"x": [1, 2, 3]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("div2", "more than one coordinate"),
        ("control", "vary"),
        ("delay", "shifts"),
        (FREE + "kernel: matern32*matern52", "not one Matérn"),
        (FREE, "not one Matérn"),
    ],
)
def test_it_declines_what_is_no_such_equation(text, cause):
    module = compiled(text)
    X, Y = np.ones((1, len(module.coordinates))), np.ones((1, len(module.outputs)))
    with pytest.raises(lcgpc.Error, match=f'(?s){cause}.*solver="exact"'):
        module.GaussianProcess(solver="state-space").condition(X, Y)


@needs("gcc")
@pytest.mark.parametrize("sizes", ["D = 1, L = 1, ORDER = 2", "D = 7, L = 3, ORDER = 4"])
def test_the_c_compiles_without_a_warning(sizes, tmp_path):
    (tmp_path / "sizes.h").write_text(f"enum {{ {sizes} }};")
    source = ROOT / "runtime/lcgpc_runtime/solvers/states/kernel.c"
    command = ["gcc", "-O2", "-Wall", "-Wextra", "-Werror", "-I.", "-c", source]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
