"""What ten times the points cost, for `matern52` with tol="noise" and standard deviations."""

import argparse
import time
from typing import Any

import numpy as np

from benchmarks.fields import NOISE, Field
from benchmarks.large import at_most, shown
from benchmarks.problems import HELD_OUT
from benchmarks.runs import Run

# By the number of coordinates: the system, the smaller n, and the length scale in its unit box.
CASES = {1: ("derivative", 10**5, 1e-3), 2: ("div2", 10**5, 0.06), 3: ("curl3", 10**4, 0.3)}


def run(d: int, n: int, side: float) -> Run:
    system, _, lengthscale = CASES[d]
    field, random = Field(system, lengthscale, "matern52"), np.random.default_rng(0)
    X, Z = (side * random.random((count, d)) for count in (n, HELD_OUT))
    truth = field.truth(np.vstack([X, Z]))
    Y: Any = truth[:n] + random.normal(0, NOISE, truth[:n].shape)
    Y = {"slope": Y[:, 0]} if d == 1 else Y
    gp = field.module().GaussianProcess(tol="noise", **field.settings())
    start = time.perf_counter()
    mean = gp.condition(X, Y).predict(Z, return_std=True)[0][:, -d:]
    errors = mean - truth[n:]
    return Run(time.perf_counter() - start, float(np.sqrt(np.mean(errors**2))), gp.report_)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coordinates", nargs="*", type=int, choices=CASES, default=list(CASES))
    for d in parser.parse_args().coordinates:
        n = CASES[d][1]
        if d == 1:
            run(d, 4000, 1)  # builds the filter
        small = shown(f"{d}-D, {n:,}", run, d, n, 1)
        for what, side in (("density", 10 ** (1 / d)), ("box", 1)):
            large = shown(f"{d}-D, {10 * n:,}, same {what}", run, d, 10 * n, side)
            at_most("time", large.seconds / small.seconds, 15)
            at_most("memory", large.peak / small.peak, 11)


if __name__ == "__main__":
    main()
