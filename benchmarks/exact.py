"""The exact solver's time and memory against a bare dpotrf, and the time of a cold compile."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import threadpoolctl
from scipy.linalg import lapack

import lcgpc
from benchmarks.peers import Array
from benchmarks.timing import against, alone, machine, peak_memory
from lcgpc import examples

_NOISE = 1e-2


def problem(values: int) -> tuple[ModuleType, Array, Callable[[], object]]:
    """The module, the points, and a call that conditions on that many values of a 2-D flow."""
    module = lcgpc.compile(examples.text("div2"))
    X, Y = np.random.default_rng(0).uniform(-2, 2, (2, values // 2, 2))
    return (
        module,
        X,
        partial(module.GaussianProcess(noise_variance=_NOISE, solver="exact").condition, X, Y),
    )


def time_condition(values: int) -> tuple[float, int]:
    """Seconds, and the peak resident bytes of the whole process."""
    condition, start = problem(values)[2], time.perf_counter()
    condition()
    return time.perf_counter() - start, peak_memory()


def time_dpotrf(values: int) -> tuple[float, int]:
    """Seconds for the factorisation alone, in place, on a matrix that is already there."""
    module, X, _ = problem(values)
    K = module.gram(X)
    K[np.diag_indices(len(K))] += _NOISE
    time.sleep(0.25)
    start = time.perf_counter()
    _, failed = lapack.dpotrf(K.T, lower=True, overwrite_a=True, clean=False)
    assert not failed
    return time.perf_counter() - start, 0


def time_cold_compile(example: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "system.txt").write_text(examples.text(example))
        command = [sys.executable, "-m", "lcgpc", "compile", "system.txt"]
        start = time.perf_counter()
        environment = os.environ | {"LCGPC_CACHE_DIR": folder}
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=12_000)
    parser.add_argument("--large", type=int, default=20_000, help="a size to run once")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    print(machine(problem(2)[0]))
    pools = threadpoolctl.threadpool_info()
    print("BLAS kernels:", ", ".join({p["architecture"] for p in pools if "architecture" in p}))

    rounds = [
        (alone(time_condition, args.values), alone(time_dpotrf, args.values))
        for _ in range(args.rounds)
    ]
    (seconds, peak), (bare, _) = (min(column) for column in zip(*rounds, strict=True))
    share = peak / (8 * args.values**2)
    print(f"condition on {args.values:,} values: {seconds:.2f} s; bare dpotrf: {bare:.2f} s")
    print(f"  time  {seconds / bare:.2f}x dpotrf  {against(seconds / bare, 1.15, at_least=False)}")
    print(
        f"  peak  {share:.3f} x 8N^2 bytes, whole process  {against(share, 0.65, at_least=False)}"
    )
    seconds, peak = alone(time_condition, args.large)
    print(f"condition on {args.large:,} values: {seconds:.1f} s, peak {peak / 1e9:.2f} GB")
    seconds = time_cold_compile("maxwell")
    print(f"cold compile of Maxwell: {seconds:.1f} s  {against(seconds, 10, at_least=False)}")


if __name__ == "__main__":
    main()
