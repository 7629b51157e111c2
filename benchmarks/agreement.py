"""The solvers for large data against the exact one, at 15,000 to 18,000 values: among the data,
beside them and outside them."""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import lcgpc
from benchmarks import problems
from benchmarks.large import at_most
from benchmarks.peers import Array
from benchmarks.problems import Problem

_POINTS = 600  # of each kind


def cases(folder: Path | None) -> Iterator[tuple[str, Problem, str]]:
    """With the solver to try."""
    plane = problems.turbulence("xy", "matern52", 8000, 12, None)
    yield "plane", plane, "fourier"
    yield "plane", plane, "iterative"
    yield "volume", problems.turbulence("xyz", "matern52", 5000, 3, None), "iterative"
    yield "series", problems.series(8000, None), "state-space"
    if folder:
        yield "indoor survey", _thinned(problems.survey("matern52", folder), 2), "iterative"
        train, test = (problems.table(folder, f"mag_aalto_{part}") for part in ("train", "test"))
        system = "coordinates: x, y\nunknowns: B[x,y]\nequations: curl(B) = 0\nkernel: matern52\n"
        robot = _thinned(Problem(system, train[:, :2], train[:, 2:4], test[:, :2], test[:, 2:4]), 3)
        yield "robot's survey", robot, "fourier"
        yield "robot's survey", robot, "iterative"
        yield "sphere", _thinned(problems.wind(folder), 1.7), "iterative"


def _thinned(problem: Problem, step: float) -> Problem:
    rows = np.arange(0, len(problem.X), step).astype(int)
    return replace(problem, X=problem.X[rows], Y=problem.Y[rows])


def _targets(problem: Problem, on_sphere: bool) -> Array:
    """Held-out points, and others anywhere in a box half as wide again as the data's."""
    random, low, high = np.random.default_rng(0), problem.X.min(axis=0), problem.X.max(axis=0)
    others = random.uniform(low - (high - low) / 4, high + (high - low) / 4, (_POINTS, len(low)))
    others /= np.linalg.norm(others, axis=1, keepdims=True) if on_sphere else 1
    return np.vstack([random.permutation(problem.Z)[:_POINTS], others])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with the measured fields")
    known: dict[str, Any] = {}
    for name, problem, solver in cases(parser.parse_args().data):
        X, Y, Z = problem.X, problem.Y, _targets(problem, name == "sphere")
        if name not in known:
            gp = lcgpc.compile(problem.system).GaussianProcess().fit(X, Y)
            known = {name: (gp, gp.set_params(solver="exact").condition(X, Y).predict(Z, True))}
        gp, (mean, std) = known[name]
        varied = std > 1e-6 * std.max()  # At a pole, a tangent field has no third component.
        for tol in ("noise", 1e-6)[solver == "state-space" :]:
            start = time.perf_counter()
            try:
                own, spread = gp.set_params(solver=solver, tol=tol).condition(X, Y).predict(Z, True)
            except lcgpc.Error as error:
                print(f"{name}, {solver}, tol={tol}: {str(error).splitlines()[0]}")
                continue
            seconds = time.perf_counter() - start
            print(f"{name}, {Y.size:,} values, {solver}, tol={tol}: {seconds:.1f} s")
            exact, errors = solver == "state-space", np.abs(own - mean)
            if tol == "noise":
                at_most("mean, in standard deviations", (errors[varied] / std[varied]).max(), 0.05)
            else:
                size = np.abs(mean - gp.mean_).max()
                at_most("mean, against its size", errors.max() / size, 1e-8 if exact else 1e-6)
            worst = np.abs(spread[varied] / std[varied] - 1).max()
            at_most("standard deviations", worst, 1e-8 if exact else 0.02)


if __name__ == "__main__":
    main()
