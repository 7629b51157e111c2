"""Dask, on a cluster of real processes."""

import os
import pickle
import signal

import dask
import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from sklearn.base import clone

import lcgpc
from lcgpc_runtime.distributed.cluster import RemoteProducts
from tests.reference import assert_close
from tests.systems import DIV, command, compiled, output

pytestmark = pytest.mark.xdist_group("cluster")
rng = np.random.default_rng(0)
X, Z = rng.random((900, 2)), rng.uniform(-0.5, 1.5, (600, 2))
Y = np.sin(5 * X[:, ::-1]) + rng.normal(0, 0.1, X.shape)
Y[::7, 0] = np.nan
SETTINGS = {"lengthscale": 0.25, "noise_variance": [0.01, 0.02], "mean": [1, 0]}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """The workers' cache is empty, so they must build the C themselves."""
    environment = {"LCGPC_CACHE_DIR": str(tmp_path_factory.mktemp("workers"))}
    options = {"host": "127.0.0.1", "dashboard_address": None, "env": environment}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


def assert_exact(gp):
    exact = compiled(DIV).GaussianProcess(solver="exact", **SETTINGS).condition(X, Y)
    assert_close(
        np.array(gp.predict(Z, return_std=True)), np.array(exact.predict(Z, return_std=True)), 1e-6
    )


def lazy(array, rows):
    return dask.array.from_array(array, chunks=(rows, 1))


@pytest.mark.parametrize("solver", ["auto", "iterative", "exact"])
def test_arrays_give_the_exact_result_and_are_saved(solver, client, tmp_path):
    gp = clone(compiled(DIV).GaussianProcess(solver=solver, client=client, **SETTINGS))
    gp.condition(lazy(X, 100), lazy(Y, 250)).save(tmp_path / "m")
    assert gp.solver_ == ("fourier" if solver == "auto" else solver)
    for own in (gp, lcgpc.load(tmp_path / "m"), pickle.loads(pickle.dumps(gp))):
        assert_exact(own)


@pytest.mark.slow
def test_many_modes_of_a_rough_kernel_take_their_variances_from_cells(client, tmp_path):
    module, Z = compiled(DIV + "kernel: matern52\n"), X[:40] * 1.02
    settings = SETTINGS | {"variance": 0.03, "lengthscale": 0.6}
    mean, std = module.GaussianProcess(**settings).condition(X, Y).predict(Z, return_std=True)
    gp = module.GaussianProcess(solver="fourier", tol="noise", client=client, **settings)
    found, spread = gp.condition(lazy(X, 300), lazy(Y, 300)).predict(Z, return_std=True)
    assert gp.report_["iterations"] > 0
    assert (np.abs(found - mean) < std / 20).all()
    np.testing.assert_allclose(spread, std, rtol=0.02)
    gp.save(tmp_path / "m")
    found, spread = lcgpc.load(tmp_path / "m").predict(Z[:2], return_std=True)
    assert (np.abs(found - mean[:2]) < std[:2] / 20).all()
    np.testing.assert_allclose(spread, std[:2], rtol=0.02)


@pytest.mark.parametrize("kernel", ["rq", "se * linear"])
def test_rows_are_gathered_where_modes_do_not_apply(kernel, client):
    module = compiled(f"{DIV}kernel: {kernel}\n")
    gp = module.GaussianProcess(client=client, **SETTINGS).condition(lazy(X, 300), lazy(Y, 300))
    assert_close(gp.predict(Z), module.GaussianProcess(**SETTINGS).condition(X, Y).predict(Z))


def test_rows_in_memory_are_summed_on_the_workers(client):
    assert_exact(
        compiled(DIV).GaussianProcess(solver="fourier", client=client, **SETTINGS).condition(X, Y)
    )


@pytest.mark.slow
def test_the_command_line_reaches_the_scheduler(client, tmp_path):
    (tmp_path / "flow.txt").write_text(DIV)
    np.save(tmp_path / "rows.npy", np.hstack([X, Y])[:60])
    flags = ["--solver", "iterative", "--scheduler", client.scheduler.address]
    with get_task_stream(client) as stream:
        assert "iterative" in output(command("fit", "flow.txt", "rows.npy", *flags, cwd=tmp_path))
    assert any("product" in str(task["key"]) for task in stream.data)


def test_a_data_frame_with_an_empty_partition_is_fitted(client):
    table = pd.DataFrame({"v": Y[:, 1], "x": X[:, 0], "y": X[:, 1], "u": Y[:, 0], "n": range(900)})
    frame = dask.dataframe.from_pandas(table, npartitions=9).query("n < 200")
    gp = compiled(DIV).GaussianProcess(client=client).fit(frame, frame[["v", "u"]])
    assert_close(
        gp.predict(Z), compiled(DIV).GaussianProcess().fit(X[:200], Y[:200]).predict(Z), 1e-5
    )


def test_a_fault_in_a_partition_names_it(client):
    wrong = np.where(np.arange(900)[:, None] == 305, np.nan, X)
    with pytest.raises(lcgpc.Error, match="partition 3 of X has nan in row 5"):
        compiled(DIV).GaussianProcess(client=client).condition(lazy(wrong, 100), lazy(Y, 100))


def test_the_fourier_pass_survives_a_killed_worker(client, tmp_path):
    def part(rows, marks=tmp_path):
        """Its second use, which is in the Fourier pass, kills the worker."""
        if len([*marks.iterdir()]) == 1:
            (marks / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        (marks / "surveyed").touch()
        return rows

    fatal = dask.array.from_delayed(dask.delayed(part)(X[:100]), (100, 2), float)
    points = dask.array.concatenate([fatal, dask.array.from_array(X[100:], chunks=(100, 2))])
    assert_exact(
        compiled(DIV).GaussianProcess(client=client, **SETTINGS).condition(points, lazy(Y, 100))
    )
    assert (tmp_path / "killed").exists()


def test_the_iterative_solver_survives_the_loss_of_every_worker(client, monkeypatch):
    client.wait_for_workers(2)
    calls, attempt, pids = [], RemoteProducts._attempt, client.run(os.getpid).values()

    def fatal(self, *arguments):
        calls.append(bool(self._sent))
        for pid in pids if len(calls) == 3 else ():
            os.kill(pid, signal.SIGKILL)
        return attempt(self, *arguments)

    monkeypatch.setattr(RemoteProducts, "_attempt", fatal)
    assert_exact(
        compiled(DIV).GaussianProcess(solver="iterative", client=client, **SETTINGS).condition(X, Y)
    )
    assert 2 <= calls.count(False) <= 4 < len(calls)  # The points are sent again only after a loss.
