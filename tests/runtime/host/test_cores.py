"""The number of threads in a container, whose files are simulated."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lcgpc_runtime.host import cgroups, cores, threads
from lcgpc_runtime.native.kernel import CompiledKernel
from tests.systems import DIV, compiled

V1 = "3:cpuset:/\n2:cpu,cpuacct:/docker/a\n0::/\n"


@pytest.fixture
def container(tmp_path, monkeypatch):
    """On a machine with 64 cores."""

    def enter(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        cores._allowed.cache_clear()

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    yield enter
    cores._allowed.cache_clear()


def blas():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/\n", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/\n", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "max 100000\n"}, None),
        ("0::/\n", {"cpu.max": "12800000 100000\n"}, None),
        ("0::/\n", {}, None),
        ("0::/pod/a\n", {"pod/cpu.max": "400000 100000\n", "pod/a/cpu.max": "80000 10000\n"}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": "150000\n", "cpu/cpu.cfs_period_us": "50000\n"}, 3),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_the_quota_is_the_lowest_of_all_levels(membership, files, expected, container):
    container(membership, files)
    assert cores.quota() == expected


@pytest.mark.parametrize(("asked", "kernel", "expected"), [("", 1, 1), ("4,2", 4, 3)])
def test_the_c_and_blas_keep_to_the_quota_unless_a_number_is_given(
    asked, kernel, expected, container, monkeypatch
):
    module, seen, gram = compiled(DIV), set(), CompiledKernel._gram
    container("0::/\n", {"cpu.max": "100000 100000\n"})
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setattr(CompiledKernel, "_gram", lambda *own: seen.update(blas()) or gram(*own))
    X = np.random.default_rng(0).normal(size=(9, 2))
    module.GaussianProcess().condition(X, X)  # loads SciPy's BLAS
    with threadpool_limits({"blas": 3, "openmp": 4}):
        seen.clear()
        module.GaussianProcess().condition(X, X).predict(X, return_std=True)
        assert (module.build_info()["threads"], seen, blas()) == (kernel, {expected}, {3})


def test_a_lower_limit_gives_way_to_the_quota_again(container):
    container("0::/\n", {"cpu.max": "200000 100000\n"})

    @threads.within_quota()
    def counts():
        with threads.one_blas():
            lowered = blas()
        return lowered, blas()

    counts()  # loads SciPy's BLAS
    with threadpool_limits(3, "blas"):
        assert counts() == ({1}, {2})
