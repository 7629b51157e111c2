"""Whole jobs at default settings, beside the peer that a user would pick: fit, then predict means
and standard deviations. Each run has a process of its own. All the peers take an hour."""

import argparse
import importlib
import time
from itertools import takewhile
from pathlib import Path

import numpy as np

import lcgpc
from benchmarks import runs
from benchmarks.fields import FLOW
from benchmarks.large import at_most, shown
from benchmarks.peers import Array
from benchmarks.problems import MEASURED, PROBLEMS, Problem
from benchmarks.runs import Run
from benchmarks.timing import against, machine

OF_PEER = {"plane-matern-1e5": 1 / 10, "wind": 1 / 2, "series-1e6": 1 / 2}
OF_PEER |= dict.fromkeys(["survey-se", "survey-matern", "tracks-1e5"], 1 / 3)
OF_PEER |= dict.fromkeys(["plane-matern-2e4", "volume-se-5e4", "volume-matern-5e4"], 1 / 4)
OF_T = {"plane-se-1e6": 0.5, "plane-fine-1e6": 4, "plane-matern-1e6": 4}


def ours(name: str, folder: Path | None) -> Run:
    problem = PROBLEMS[name](folder)
    gp = lcgpc.compile(problem.system).GaussianProcess(**problem.keywords)
    start = time.perf_counter()
    gp.fit(problem.X, problem.Y)
    fitted = time.perf_counter()
    mean, std = gp.predict(problem.Z, return_std=True)
    run = _judged(problem, mean, std, start)
    run.notes.update({"solver": gp.solver_, "tol": gp.report_["tol"], "fit": fitted - start})
    return run


def peer(name: str, folder: Path | None, patience: float) -> Run:
    """It takes one output after another, and begins none after `patience` seconds."""
    problem = PROBLEMS[name](folder)
    which = "celerite" if problem.X.shape[1] == 1 else "gpboost"
    solve = importlib.import_module(f"benchmarks.peers.with_{which}").fit_and_predict
    kind, start = ("matern" in problem.system, bool(problem.keywords)), time.perf_counter()
    begun = takewhile(lambda _: time.perf_counter() - start < patience, problem.Y.T)
    means, stds = zip(*(solve(problem.X, y, problem.Z, *kind) for y in begun), strict=True)
    return _judged(problem, np.column_stack(means), np.column_stack(stds), start)


def _judged(problem: Problem, mean: Array, std: Array, start: float) -> Run:
    seconds, errors = time.perf_counter() - start, np.abs(mean - problem.truth[:, : mean.shape[1]])
    inside = {"inside": float(np.mean(errors < 1.96 * std))} if problem.simulated else {}
    each = {"by output": [float(f"{own:.4g}") for own in np.sqrt(np.mean(errors**2, axis=0))]}
    return Run(seconds, float(np.sqrt(np.mean(errors**2))), inside | each)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="*", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--data", type=Path, help="the folder with the measured fields")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--patience", type=float, default=np.inf, help="seconds for each peer")
    args = parser.parse_args()
    print(machine(FLOW.module()))
    exact = shown("T: exact, 8,000", runs.ours, FLOW, 8000, "exact")
    for name in args.jobs:
        if name in MEASURED and not args.data:
            print(f"{name} needs --data.")
            continue
        run = shown(name, ours, name, args.data)
        if "inside" in run.notes:
            print(f"  inside the 95% intervals: {against(run.notes['inside'], 0.9)}")
        if name in OF_T:
            at_most("time / T", run.seconds / exact.seconds, OF_T[name])
            at_most("GB", run.peak / 1e9, 4)
        elif not args.no_peers:
            other = shown("  its peer", peer, name, args.data, args.patience)
            own, theirs = run.notes["by output"], other.notes["by output"]
            if len(theirs) < len(own):
                print(f"  It was stopped after {len(theirs)} of {len(own)} outputs.")
            errors = float(np.linalg.norm(own[: len(theirs)]) / np.linalg.norm(theirs))
            at_most("time / the peer's", run.seconds / other.seconds, OF_PEER[name])
            at_most("RMSE / the peer's", errors, 1)


if __name__ == "__main__":
    main()
