"""An aeromagnetic survey: its tie lines from all its flight lines, beside harmonica.

The data are from the Geological Survey of Brazil (CPRM), and are not part of this project.
docs/benchmarks.md describes the file.
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import lcgpc
from benchmarks.classics import CASES
from benchmarks.timing import machine


def main() -> None:
    import harmonica

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with mag_rio.csv")
    if not (path := parser.parse_args().data / "mag_rio.csv").is_file():
        parser.error(f"{path} is missing; see docs/benchmarks.md")
    table = np.genfromtxt(path, delimiter=",", names=True)
    X, T, tie = np.column_stack([table[x] for x in "xyz"]), table["T"], table["tie"] == 1

    with tempfile.TemporaryDirectory() as cache:
        os.environ["LCGPC_CACHE_DIR"], start = cache, time.perf_counter()
        module = lcgpc.compile(CASES["gravity"].text)
        gp = module.GaussianProcess().fit(X[~tie], T[~tie])
        mean, std = gp.predict(X[tie], return_std=True)
        seconds, errors = time.perf_counter() - start, mean[:, 0] - T[tie]
    inside = np.mean(errors**2 < 1.96**2 * (std[:, 0] ** 2 + gp.noise_variance_))
    print(machine(module))
    print(f"lcgpc: {seconds:.1f} s, RMSE {np.sqrt(np.mean(errors**2)):.1f} nT, {inside:.0%} inside")

    peer = harmonica.EquivalentSourcesGB(depth=0.5, damping=10, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # Numba compiles, untimed.
        peer.fit(tuple(X[:200].T), T[:200]).predict(tuple(X[:9].T))
    peer = harmonica.EquivalentSourcesGB(depth=0.5, damping=10, random_state=0)
    start = time.perf_counter()
    errors = peer.fit(tuple(X[~tie].T), T[~tie]).predict(tuple(X[tie].T)) - T[tie]
    seconds = time.perf_counter() - start
    print(f"harmonica: {seconds:.1f} s, RMSE {np.sqrt(np.mean(errors**2)):.1f} nT, no error bars")


if __name__ == "__main__":
    main()
