"""The single runs of `benchmarks.large`. Each is made in a process of its own."""

import importlib
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import lcgpc
from benchmarks.fields import FLOW, NOISE, Field
from benchmarks.peers import Array
from benchmarks.timing import peak_memory
from lcgpc import examples
from lcgpc_runtime.solvers.fourier.posterior import FourierPosterior
from lcgpc_runtime.solvers.fourier.statistics import SufficientStatistics, summarise

_HELD_OUT = 10_000
MAGNETIC = {"lengthscale": 0.5, "variance": 0.015, "noise_variance": 0.0007}


@dataclass(frozen=True)
class Run:
    seconds: float
    rmse: float
    notes: dict[str, Any] = field(default_factory=dict)
    peak: int = field(default_factory=peak_memory)

    def __str__(self) -> str:
        notes = (
            f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in self.notes.items()
        )
        cost = f"{self.seconds:.2f} s, {self.peak / 1e9:.2f} GB"
        return f"{cost}, RMSE {self.rmse:.6g}; {', '.join(notes)}"


def ours(problem: Field, n: int, solver: str, std: bool = False) -> Run:
    """Condition, and predict at 10,000 further points."""
    (X, Y), Z = problem.rows(n), problem.points(_HELD_OUT, 0)
    gp = problem.module().GaussianProcess(solver=solver, **problem.settings())
    start = time.perf_counter()
    gp.condition(X, Y)
    mean = gp.predict(Z, return_std=True)[0] if std else gp.predict(Z)
    return Run(time.perf_counter() - start, _rms(mean - problem.truth(Z)), gp.report_)


def with_more_modes(n: int) -> float:
    """How far the mean moves, against its size, when the modes are doubled."""
    (X, Y), Z = FLOW.rows(n), FLOW.points(_HELD_OUT, 0)
    gp = FLOW.module().GaussianProcess(solver="fourier", **FLOW.settings()).condition(X, Y)
    model, mean = gp.get_state().model, gp.predict(Z)
    lattice = model.posterior.statistics.lattice
    for level in lattice.level * 0.1 ** np.arange(40):
        finer = type(lattice).of(model.kernel, lattice.low, lattice.high, level, wide=True)
        if finer.count(model.kernel) >= 2.02 * gp.report_["modes"]:
            break
    statistics = SufficientStatistics(finer, summarise(model.kernel, model.data, finer, None, 0), Z)
    other = FourierPosterior(model.kernel, statistics, None, model.options)
    return float(np.abs(other.mean(model.kernel, Z) - mean).max() / np.abs(mean).max())


def peer(name: str, n: int, budget: float) -> Run:
    """The flow, turned by a right angle, is a curl-free field."""
    (X, Y), Z, turn = FLOW.rows(n), FLOW.points(_HELD_OUT, 0), np.array([[0, 1], [-1, 0]])
    library = importlib.import_module(f"benchmarks.peers.with_{name}")
    settings = np.array(list(FLOW.settings().values()))
    library.posterior_mean(X[:500], Y[:500], Z[:9], settings, 0.1, budget)  # compiles
    start = time.perf_counter()
    mean, residual = library.posterior_mean(X, Y @ turn, Z, settings, 1e-6, budget)
    seconds = time.perf_counter() - start
    return Run(seconds, _rms(mean @ turn.T - FLOW.truth(Z)), {"residual": residual})


def fitted(n: int) -> Run:
    """On a draw from the prior, from no starting values."""
    module, X = FLOW.module(), FLOW.points(n + _HELD_OUT, 0)
    truth = module.GaussianProcess(**FLOW.settings()).sample(X, random_state=0)[0]
    Y, start = truth[:n] + np.random.default_rng(0).normal(0, NOISE, (n, 2)), time.perf_counter()
    gp = module.GaussianProcess().fit(X[:n], Y)
    seconds = time.perf_counter() - start
    notes = {"solver": gp.solver_, "lengthscale": gp.lengthscale_}
    return Run(seconds, _rms(gp.predict(X[n:]) - truth[n:]), notes)


def magnetic(folder: Path, budget: float | None = None) -> Run:
    """All rows of the indoor survey; by KeOps if it has a budget."""
    train, test = (_table(folder / f"mag_jidling_{part}.csv") for part in ("train", "test"))
    (X, Y), (Z, truth) = np.hsplit(train, 2), np.hsplit(test, 2)
    average = Y.mean(axis=0)
    if budget:
        solve = importlib.import_module("benchmarks.peers.with_keops").posterior_mean
        settings = np.array(list(MAGNETIC.values()))
        solve(X[:9], Y[:9], Z[:9], settings, 0.1, budget)
        start = time.perf_counter()
        mean, residual = solve(X, Y - average, Z, settings, 1e-6, budget)
        return Run(
            time.perf_counter() - start, _rms(mean + average - truth), {"residual": residual}
        )
    gp = lcgpc.compile(examples.text("curl3")).GaussianProcess(mean=average, **MAGNETIC)
    start = time.perf_counter()
    mean = gp.condition(X, Y).predict(Z)
    seconds = time.perf_counter() - start
    return Run(seconds, _rms(mean - truth), gp.report_ | {"first row": mean[0].round(7).tolist()})


def robot(folder: Path, constrained: bool) -> Run:
    train, test = (_table(folder / f"mag_aalto_{part}.csv") for part in ("train", "test"))
    free = "coordinates: x, y\nunknowns: Bx, By\nequations: none\n"
    gp = lcgpc.compile(examples.text("curl2") if constrained else free).GaussianProcess()
    start = time.perf_counter()
    mean = gp.fit(train[:, :2], train[:, 2:4]).predict(test[:, :2])
    notes = {"solver": gp.solver_, "lengthscale": gp.lengthscale_, "noise": gp.noise_variance_**0.5}
    return Run(time.perf_counter() - start, _rms(mean - test[:, 2:4]), notes)


def on_cluster(n: int, rows: int = 10**6) -> Run:
    """Each worker makes its own partitions."""
    import dask
    import dask.array
    from distributed import Client, LocalCluster

    parts = [dask.delayed(FLOW.table)(rows, seed + 1) for seed in range(n // rows)]
    table = dask.array.concatenate([dask.array.from_delayed(p, (rows, 4), float) for p in parts])
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        gp = FLOW.module().GaussianProcess(client=client, **FLOW.settings())
        Z = FLOW.points(_HELD_OUT, 0)
        start = time.perf_counter()
        mean = gp.condition(table[:, :2], table[:, 2:]).predict(Z)
        seconds, peaks = time.perf_counter() - start, client.run(peak_memory)
    notes = gp.report_ | {"GB a worker": max(peaks.values()) / 1e9}
    return Run(seconds, _rms(mean - FLOW.truth(Z)), notes)


def _table(path: Path) -> Array:
    return np.loadtxt(path, delimiter=",", skiprows=1)


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))
