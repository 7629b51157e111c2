"""The zig extra's compiler beside the machine's: Gram matrices, products and whole jobs.

Each run has a process of its own, and the two compilers take turns.
"""

import argparse
import importlib.util
import os
import shlex
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import lcgpc
from benchmarks import jobs
from benchmarks.problems import PROBLEMS
from benchmarks.timing import against, alone, best_times, machine
from lcgpc import examples

TARGET = 1.3
JOBS = ["plane-matern-2e4", "series-1e6"]


def kernels(name: str) -> dict[str, float]:
    module = lcgpc.compile(examples.text(name))
    random, outputs = np.random.default_rng(0), len(module.outputs)
    X, W = (random.normal(size=(8000, size)) for size in (len(module.coordinates), outputs))
    work = {
        f"{name}: gram, 4,000 rows": partial(module.gram, X[: 4000 // outputs]),
        f"{name}: matvec, 8,000 points": partial(module.matvec, X, X, W),
        f"{name}: symmetric matvec": partial(module.matvec, X, None, W),
    }
    return best_times(work, 5)


def job(name: str) -> dict[str, float]:
    return {name: jobs.ours(name, None).seconds}


def build() -> dict[str, float]:
    """With an empty cache, and then for a further system."""
    found = {}
    with tempfile.TemporaryDirectory() as cache:
        os.environ["LCGPC_CACHE_DIR"] = cache
        for label, name in [("the first compile", "div2"), ("the second compile", "curl2")]:
            start = time.perf_counter()
            lcgpc.compile(examples.text(name))
            found[label] = time.perf_counter() - start
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="*", default=["div2", "curl3", "maxwell"])
    parser.add_argument("--jobs", nargs="*", choices=PROBLEMS, default=JOBS)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if not ((spec := importlib.util.find_spec("ziglang")) and spec.origin):
        parser.error('ziglang is missing: pip install ".[zig]"')
    compilers = [os.environ.get("CC", "gcc"), shlex.join([f"{Path(spec.origin).parent}/zig", "cc"])]
    print(machine(lcgpc.compile(examples.text("div2"))))
    print(f"{'seconds':34}{compilers[0]:>9}{'zig':>9}{'ratio':>7}")
    runs = [partial(kernels, name) for name in args.systems] + [partial(job, n) for n in args.jobs]
    for run in [*runs, partial(build)]:
        best: dict[str, list[float]] = {}
        for _ in range(args.rounds):
            for k, compiler in enumerate(compilers):
                os.environ["CC"] = compiler
                for label, seconds in alone(run).items():
                    own = best.setdefault(label, [np.inf, np.inf])
                    own[k] = min(own[k], seconds)
        for label, (gcc, zig) in best.items():
            verdict = against(zig / gcc, None if run.func is build else TARGET, at_least=False)
            print(f"{label:34}{gcc:9.4f}{zig:9.4f}{zig / gcc:7.2f}  {verdict}", flush=True)


if __name__ == "__main__":
    main()
