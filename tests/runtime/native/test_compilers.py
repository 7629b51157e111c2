"""Which compiler builds, with which flags, and what the zig extra's gives."""

import importlib.util
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import lcgpc
from lcgpc_runtime.native import build, compilers, toolchain
from tests import reference
from tests.reference import assert_close
from tests.systems import DIV, FREE, SHARED, compiled, needs_shared, output, python

needs_zig = pytest.mark.skipif(
    not importlib.util.find_spec("ziglang"), reason="the zig extra is not installed"
)
SOURCES = {"kernel.h": "int answer(void);", "kernel.c": "int answer(void) { return 42; }"}


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A machine with an empty cache and no compiler. Returns the one folder on its PATH."""
    monkeypatch.setenv("LCGPC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(compilers.sysconfig, "get_config_var", lambda _: None)
    return tmp_path


def program(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def test_with_no_compiler_the_error_names_the_extra(bare, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(lcgpc.Error, match=r"^no C compiler found.\n.*\[zig\]"):
        build.load_extension(SOURCES, None)
    program(bare / "cc", "echo no stdlib.h; exit 1")
    with pytest.raises(lcgpc.Error, match=r"cc cannot build a library: no stdlib.h.\n.*\[zig\]"):
        build.load_extension(SOURCES, None)


@needs_zig
def test_the_extra_stands_in_for_a_broken_compiler_but_not_for_a_named_one(bare, monkeypatch):
    program(bare / "cc", "exit 1")
    assert Path(compilers.find(bare).command[0]).name == "zig"
    monkeypatch.setenv("CC", "absent")
    with pytest.raises(lcgpc.Error, match="CC names 'absent'"):
        compilers.find(bare)


def test_a_function_that_the_binary_lacks_is_noticed_on_loading():
    with pytest.raises(lcgpc.Error, match="does not load: it lacks question"):
        build.load_extension(SOURCES | {"kernel.h": "int answer(void); int question(void);"}, None)


def test_on_macos_the_flags_name_one_architecture_and_no_openmp(bare, monkeypatch):
    """Simulated by a compiler that records its arguments, and that would accept any."""
    program(bare / "cc", 'echo "$@" >> calls')
    monkeypatch.setattr(compilers.sysconfig, "get_config_var", {"CFLAGS": "-arch x86_64"}.get)
    monkeypatch.setattr(toolchain.platform, "machine", lambda: "arm64")
    monkeypatch.setattr(sys, "platform", "darwin")
    (bare / "kernel.c").touch()
    toolchain.link([bare / "kernel.c"], bare / "kernel.so")
    *_, probe, final = (bare / "calls").read_text().splitlines()
    assert "-arch arm64 -march=native" in probe
    assert "-arch arm64 -march=native" in final
    assert final.count("-arch") == 1
    assert "openmp" not in final


WITHOUT_OPENMP = f"""
import json, multiprocessing, os, signal, sys, threading, numpy as np, lcgpc
module = lcgpc.compile({DIV!r})
X, W = np.random.default_rng(0).normal(size=(2, 2600, 2))

def results(_=None):
    parts = module.gram(X[:500]), module.matvec(X, X, W), module.matvec(X, None, W)
    return np.concatenate([part.ravel() for part in parts])

found = []
for count in "125":
    os.environ["OMP_NUM_THREADS"] = count
    found.append(results())
with multiprocessing.get_context("fork").Pool(1) as pool:
    found += pool.map(results, [0])
np.save(sys.argv[1], found)

def interrupt():
    while len({{*os.listdir("/proc/self/task")}} - before) < 2:  # this thread, and one of the C's
        pass
    os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
many, before = np.tile(X, (40, 1)), set(os.listdir("/proc/self/task"))
try:
    threading.Thread(target=interrupt, daemon=True).start()
    module.matvec(many, None, many)
except KeyboardInterrupt:
    print(json.dumps(module.build_info()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
@pytest.mark.parametrize(
    "variables",
    [
        pytest.param({"PATH": "", "CC": ""}, marks=needs_zig, id="zig"),
        pytest.param({"LCGPC_CFLAGS": "-fno-openmp"}, marks=pytest.mark.slow, id="system"),
    ],
)
def test_threads_without_openmp_give_equal_bits_and_survive_fork_and_ctrl_c(variables, tmp_path):
    variables = variables | {"LCGPC_CACHE_DIR": tmp_path}  # The run's has a binary with OpenMP.
    done = python("-c", WITHOUT_OPENMP, tmp_path / "r.npy", OPENBLAS_NUM_THREADS=1, **variables)
    info = json.loads(output(done))
    assert (info["openmp"], info["threads"]) == (False, 5)
    first, *others = np.load(tmp_path / "r.npy")
    assert all(own.tobytes() == first.tobytes() for own in others)
    X, W = np.random.default_rng(0).normal(size=(2, 2600, 2))
    # The stream function has the kernel exp(-r^2/2), and u, v = -d/dy, d/dx of it up to a sign.
    x, y = (X[::50, None] - X).T * np.array([1, -1])[:, None, None]
    K = np.array([[1 - y * y, -x * y], [-x * y, 1 - x * x]]) * np.exp(-(x * x + y * y) / 2)
    for product in first[1000**2 :].reshape(2, -1, 2):
        assert_close(product[::50], np.einsum("abji,jb->ia", K, W))
    assert_close(
        first[: 1000**2].reshape(1000, -1)[:40, :40], reference.gram(compiled(DIV), X[:20])
    )


@needs_zig
@pytest.mark.slow
def test_the_extra_builds_the_runtime_s_own_c():
    script = f"""
import numpy as np, lcgpc
from lcgpc_runtime.solvers.local import explained
single, double = (explained._compiled(own).lib.lcgpc_panel() for own in (True, False))
assert single == 2 * double  # The sources differ only in a header.
module, t = lcgpc.compile({FREE + "kernel: matern32"!r}), np.linspace(0, 9, 300)
for solver in ("state-space", "exact"):
    gp = module.GaussianProcess(solver=solver, noise_variance=0.01).condition(t, np.sin(t))
    print(*np.ravel(gp.predict([0.3, 9.5], return_std=True)))
"""
    found, exact = np.loadtxt(output(python("-c", script, PATH="", CC="")).splitlines())
    assert_close(found, exact, 1e-8)


@needs_zig
@needs_shared
@pytest.mark.slow
def test_the_extra_builds_a_module_of_the_first_release(tmp_path):
    shutil.copytree(SHARED / "released" / "6d5e9a8" / "old_flow", tmp_path / "old")
    script = "import old; print(old.gram([[0, 0], [1, 0]])[0, 2])"
    assert float(output(python("-c", script, cwd=tmp_path, PATH="", CC=""))) == pytest.approx(
        np.exp(-0.5)
    )
