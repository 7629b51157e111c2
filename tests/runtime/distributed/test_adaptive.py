"""Dask, on an adaptive cluster that has no workers."""

import time

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster

from lcgpc_runtime.distributed import cluster
from tests.reference import assert_close
from tests.systems import DIV, compiled

X, Z = np.random.default_rng(0).random((2, 300, 2))
Y = np.sin(5 * X[:, ::-1])
SETTINGS = {"lengthscale": 0.25, "noise_variance": 0.01}


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as own,
        Client(own, timeout=3, set_as_default=False) as connection,
    ):
        yield connection


@pytest.mark.parametrize(
    ("solver", "lazy"), [("iterative", False), ("fourier", False), ("fourier", True)]
)
def test_the_work_wakes_the_cluster_each_time(solver, lazy, client):
    client.cluster.adapt(minimum=0, maximum=2, interval="50ms", wait_count=6)
    exact = compiled(DIV).GaussianProcess(solver="exact", **SETTINGS).condition(X, Y)
    gp = compiled(DIV).GaussianProcess(solver=solver, client=client, **SETTINGS)
    gp.condition(*(dask.array.from_array(own, chunks=100) if lazy else own for own in (X, Y)))
    if solver == "iterative":  # It predicts on the workers, and loses its points with them.
        client.cluster.scale(0)
        while client.nthreads():
            time.sleep(0.02)
    assert_close(gp.predict(Z), exact.predict(Z), 1e-5)


@pytest.mark.filterwarnings("error:the Dask cluster still has no worker")
def test_a_cluster_that_stays_empty_gets_a_warning(client, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0)
    with pytest.raises(UserWarning, match="no worker"):
        compiled(DIV).GaussianProcess(solver="fourier", client=client).condition(X, Y)
