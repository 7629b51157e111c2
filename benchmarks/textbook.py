"""Classic systems from 200 noisy points at default settings, and two inverse problems."""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import lcgpc
from benchmarks.classics import CASES, Case
from benchmarks.peers import Array


@dataclass(frozen=True)
class Result:
    gp: Any
    X: Array
    error: float
    """Against the solution's size."""
    scores: Array
    """Each error over its standard deviation."""


def noisy(Y: Array, level: float, random: np.random.Generator) -> Array:
    return Y + random.normal(0, level * np.sqrt(np.mean(Y**2)), Y.shape)


def solve(case: Case, seed: int, count: int = 200) -> Result:
    random = np.random.default_rng(seed)
    X, Z = case.points(count, random), case.points(300, random)
    gp = lcgpc.compile(case.text).GaussianProcess().fit(X, noisy(case.values(X), 1e-3, random))
    (mean, std), truth = gp.predict(Z, return_std=True), case.values(Z)
    return Result(gp, X, _relative(mean, truth), np.abs(mean - truth) / std)


def smooth_flow(x: Array, y: Array) -> list[Array]:
    """Stokes flow with the stream function x exp(x) sin(y)."""
    return [np.exp(x) * part for part in (x * np.cos(y), -(1 + x) * np.sin(y), 2 * np.cos(y))]


def pressure_gradient(seed: int, flow: Callable[..., Sequence[Array]] = smooth_flow) -> float:
    """Its relative error in Stokes flow, from 300 velocities with 1% noise."""
    case, random = replace(CASES["stokes"], solution=flow), np.random.default_rng(seed)
    X, Z = case.points(300, random), case.points(300, random)
    u = noisy(case.values(X)[:, :2], 0.01, random)
    gp = lcgpc.compile(case.text + "outputs: G = grad(p)\n").GaussianProcess()
    found = gp.fit(X, {"ux": u[:, 0], "uy": u[:, 1]}).predict(Z, outputs=["Gx", "Gy"])
    slopes = [(case.values(Z + h) - case.values(Z - h))[:, 2] / 2e-6 for h in 1e-6 * np.eye(2)]
    return _relative(found, np.transpose(slopes))


def poissons_ratio(seed: int) -> tuple[float, float]:
    """Its error and standard error, from 300 displacements with 1% noise. It starts at 0.2."""
    case, random = CASES["elasticity"], np.random.default_rng(seed)
    X = case.points(300, random)
    gp = lcgpc.compile(case.text).GaussianProcess()
    gp.fit(X, noisy(case.values(X), 0.01, random), estimate=["nu"], start={"nu": 0.2})
    return gp.parameters_["nu"] - 0.3, gp.parameters_std_["nu"]


def _relative(found: Array, truth: Array) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def draw(results: dict[str, Result], path: Path) -> None:
    """The first output; with three coordinates, at the lower end of the last."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 10), layout="constrained")
    for axes, (name, own) in zip(figure.subplots(4, 3).flat, results.items(), strict=True):
        module, box = lcgpc.compile(CASES[name].text), CASES[name].box
        lines = [np.linspace(*side, 120) for side in box[:2]] + [side[:1] for side in box[2:]]
        grid = [np.squeeze(part) for part in np.meshgrid(*lines)]
        with warnings.catch_warnings(action="ignore"):  # Outside the domain it stays blank.
            mean = own.gp.predict(np.column_stack([part.ravel() for part in grid]))[:, 0]
        if len(box) == 1:
            axes.plot(grid[0], mean)
            axes.plot(own.X[:40], CASES[name].values(own.X[:40])[:, 0], ".", color="crimson")
        else:
            axes.contourf(*grid[:2], mean.reshape(grid[0].shape), 20)
            axes.plot(*own.X.T[:2], ".", color="crimson", markersize=2)
            axes.set_ylabel(module.coordinates[1])
        axes.set(title=f"{name}: {module.outputs[0]}", xlabel=module.coordinates[0])
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--figure", type=Path, help="also draw the first seed's fits")
    arguments, first = parser.parse_args(), {}
    seeds = range(arguments.seeds)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["LCGPC_CACHE_DIR"] = cache
        print("| System | Seconds | Error | Inside |\n|---|--:|--:|--:|")
        for name, case in CASES.items():
            start = time.perf_counter()
            first[name] = solve(case, 0)
            seconds = time.perf_counter() - start
            found = [first[name], *(solve(case, seed) for seed in seeds[1:])]
            error, inside = (
                max(own.error for own in found),
                np.mean([own.scores < 1.96 for own in found]),
            )
            print(f"| `{name}` | {seconds:.1f} | {error:.2%} | {inside:.0%} |", flush=True)
        for name, flow in (("smooth", smooth_flow), ("near a force", CASES["stokes"].solution)):
            errors = [pressure_gradient(seed, flow) for seed in seeds]
            print(f"Pressure gradient, {name}: {np.median(errors):.1%}, at most {max(errors):.1%}")
        wrong, spread = np.transpose([*map(poissons_ratio, seeds)])
        print(
            f"Poisson's ratio: error at most {np.abs(wrong).max():.4f}, standard error "
            f"{spread.mean():.4f}, {np.sum(np.abs(wrong) < 1.96 * spread)} intervals hold the truth"
        )
        if arguments.figure:
            draw(first, arguments.figure)


if __name__ == "__main__":
    main()
