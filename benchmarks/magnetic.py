"""The main job on measured data: an indoor magnetic field under curl(B) = 0.

The data are from Jidling, Wahlström, Wills and Schön, Linearly Constrained Gaussian Processes
(NeurIPS 2017), and are not part of this project. docs/benchmarks.md describes the two files.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import lcgpc
from benchmarks.timing import machine
from lcgpc import examples

# What a dense solve in NumPy gives, and half a unit of its last digit.
REFERENCE = {
    "RMSE": ([0.03672694], 5e-9),
    "log likelihood": ([21628.869], 5e-4),
    "first row": ([-0.44857575, -0.05570461, -1.00350158], 5e-9),
}


@contextmanager
def stage(name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"{name:24}{time.perf_counter() - start:7.3f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with mag_jidling_{train,test}.csv")
    folder = parser.parse_args().data
    paths = [folder / f"mag_jidling_{part}.csv" for part in ("train", "test")]
    if missing := [path for path in paths if not path.is_file()]:
        parser.error(f"{missing[0]} is missing; see docs/benchmarks.md")

    with stage("read"):
        train, test = (np.loadtxt(path, delimiter=",", skiprows=1) for path in paths)
        X, Y = np.hsplit(train[::4], 2)
        Z, truth = np.hsplit(test, 2)
    with stage("compile, from cold"), tempfile.TemporaryDirectory() as cache:
        os.environ["LCGPC_CACHE_DIR"] = cache
        module = lcgpc.compile(examples.text("curl3"))
    with stage(f"condition, {len(X):,} rows"):
        gp = module.GaussianProcess(
            lengthscale=0.5, variance=0.015, noise_variance=0.0007, mean=Y.mean(axis=0)
        ).condition(X, Y)
    with stage(f"predict, {len(Z):,} rows"):
        mean = gp.predict(Z)
    with stage("predict, with std"):
        gp.predict(Z, return_std=True)
    print(machine(module))

    found = {
        "RMSE": [np.sqrt(np.mean((mean - truth) ** 2))],
        "log likelihood": [gp.log_likelihood_],
        "first row": mean[0],
    }
    for name, (expected, tolerance) in REFERENCE.items():
        print(f"{name:16}{' '.join(f'{value:.8f}' for value in found[name])}")
        if not np.allclose(found[name], expected, rtol=0, atol=tolerance):
            raise SystemExit(f"{name} differs from dense NumPy, which gives {expected}")
    print("All three equal dense NumPy.")


if __name__ == "__main__":
    main()
