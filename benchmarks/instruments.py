"""Measured data under ever fuller accounts of the instrument, each fitted at default settings.

The data are not part of this project; docs/study.md gives their sources and the splits.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

import lcgpc
from benchmarks import runs
from benchmarks.fields import FLOW
from benchmarks.large import shown
from benchmarks.peers import Array
from benchmarks.timing import machine

Frame = Any
PLANE = "coordinates: x, y\nunknowns: u, v\nkernel: matern52\nequations: "
FREE, DIV = PLANE + "none\n", PLANE + "dx(u) + dy(v) = 0\n"
BEAM = "covariates: ex, ey, site\noutputs: speed = ex*u + ey*v\n"
SPACE = "coordinates: x, y, z\ncovariates: t, c, s\nunknowns: B[x,y,z]\nequations:\n"
HARMONIC = SPACE + "  curl(B) = 0\n  div(B) = 0\ndomain: z > 0\n"
MAGNETIC = {
    "No equation": SPACE + "  none\nkernel: matern52\n",
    "curl = 0": SPACE + "  curl(B) = 0\nkernel: matern52\n",
    "Half space": HARMONIC,
    "With `drift(t)`": HARMONIC + "noise: white + drift(t)\n",
    "With `linear(c, s)` too": HARMONIC + "noise: white + drift(t) + linear(c, s)\n",
}


@dataclass(frozen=True)
class Split:
    train: Frame
    test: Frame
    outputs: list[str]
    readings: bool = True
    """Whether the test rows hold readings, and not the field itself."""
    keywords: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    errors: Array
    std: Array | None = None
    seconds: float = 0.0

    def __getitem__(self, rows: Any) -> "Result":
        return Result(self.errors[rows], None if self.std is None else self.std[rows], self.seconds)

    def cells(self) -> str:
        error = f"{np.sqrt(np.mean(np.square(self.errors))):#.3g}"
        if self.std is None:
            return f"{error} | | "
        return (
            f"{error} | {np.mean(np.abs(self.errors) < 1.96 * self.std):.0%} | {self.seconds:.0f}"
        )


Rows = Iterator[tuple[str, Result]]


def judged(text: str, split: Split) -> Result:
    gp, start = lcgpc.compile(text).GaussianProcess(), time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        gp.fit(split.train, split.train[split.outputs], **split.keywords)
    mean, std = gp.predict(split.test, True, outputs=split.outputs, noise=split.readings)
    return Result(mean - split.test[split.outputs].to_numpy(), std, time.perf_counter() - start)


def radar(folder: Path) -> Rows:
    table = pd.read_csv(folder / "radar_catalonia.csv")
    splits = [Split(table.drop(own.index), own, ["speed"]) for _, own in table.groupby("site")]
    speeds = np.concatenate([own.test["speed"] for own in splits])
    usual = np.concatenate([*map(_least_squares, splits)]) - speeds
    covered, results = ~np.isnan(usual), {}
    yield "Least squares within 6 km", Result(usual[covered])
    more = {
        "With `student`": "noise: student\n",
        "With `offset(site)`": "noise: white + offset(site)\n",
    }
    for name, text in (
        {"No equation": FREE, "div = 0": DIV} | {n: DIV + t for n, t in more.items()}
    ).items():
        parts = [judged(text + BEAM, split) for split in splits]
        errors, stds = (
            np.vstack([p.errors for p in parts]),
            np.vstack([np.asarray(p.std) for p in parts]),
        )
        results[name] = Result(errors, stds, max(part.seconds for part in parts))
        yield name, results[name][covered]
    yield "Beyond that overlap: zero", Result(speeds[~covered])
    yield "Beyond that overlap: div = 0", results["div = 0"][~covered]


def _least_squares(split: Split) -> Array:
    """One vector from the beams nearby; NaN unless two radars cross there at a good angle."""
    train, test = split.train, split.test
    beams, speeds, sites = (train[own].to_numpy() for own in (["ex", "ey"], "speed", "site"))
    found = np.full(len(test), np.nan)
    nearby = KDTree(train[["x", "y"]]).query_ball_point(test[["x", "y"]], 6)
    for row, (near, beam) in enumerate(zip(nearby, test[["ex", "ey"]].to_numpy(), strict=True)):
        if len(near) > 2 and len(set(sites[near])) > 1:
            covariance = np.linalg.inv(beams[near].T @ beams[near])
            if covariance.trace() < 4:
                found[row] = beam @ covariance @ beams[near].T @ speeds[near]
    return found


def _carried(path: Frame) -> Frame:
    """With the number of each row as its time, and the direction of travel."""
    steps = gaussian_filter1d(path[["x", "y"]].to_numpy(), 15, axis=0, order=1, mode="nearest")
    heading = np.arctan2(steps[:, 1], steps[:, 0])
    return path.assign(t=np.arange(len(path)), c=np.cos(heading), s=np.sin(heading))


def _walk(folder: Path, step: int) -> Split:
    train, test = (pd.read_csv(folder / f"mag_jidling_{n}.csv") for n in ("train", "test"))
    held = np.arange(len(train) + len(test)) % 2000 >= 1500
    train.index, test.index = np.flatnonzero(~held), np.flatnonzero(held)
    path = _carried(pd.concat([train, test]).sort_index())
    return Split(path[~held][::step], path[held], ["Bx", "By", "Bz"])


def walk(folder: Path) -> Rows:
    return ((name, judged(text, _walk(folder, 25))) for name, text in MAGNETIC.items())


def whole_walk(folder: Path) -> Rows:
    return ((name, judged(text, _walk(folder, 1))) for name, text in [*MAGNETIC.items()][2:])


def robot(folder: Path) -> Rows:
    train, test = (pd.read_csv(folder / f"mag_aalto_{n}.csv") for n in ("train", "test"))
    path = _carried(pd.concat([train, test], ignore_index=True)).assign(z=0.0)
    split = Split(path[: len(train) : 50], path[len(train) :], ["Bx", "By", "Bz"])
    return ((name, judged(text, split)) for name, text in MAGNETIC.items())


def soap(folder: Path) -> Rows:
    table, rng = pd.read_csv(folder / "piv_soapfilm.csv"), np.random.default_rng(1)
    clean, names = table[::11], ["u", "v"]
    spoiled, bad = clean.copy(), rng.random(len(clean)) < 0.05
    spoiled.loc[bad, names] = rng.uniform(table[names].min(), table[names].max(), (bad.sum(), 2))
    for kind, train in (("As measured", clean), ("5% spurious", spoiled)):
        for term in ("white", "student"):
            split = Split(train, table.drop(clean.index), names)
            yield f"{kind}: `{term}`", judged(f"{DIV}noise: {term}\n", split)


def cylinder(folder: Path) -> Rows:
    table, rng = pd.read_csv(folder / "cylinder.csv"), np.random.default_rng(1)
    test, train = table[(held := rng.random(len(table)) < 0.2)], table[~held].copy()
    train[["u", "v"]] *= rng.uniform(0.95, 1.05, (len(train), 2))
    for term in ("white", "white + relative"):
        found = judged(f"{DIV}noise: {term}\n", Split(train, test, ["u", "v"], readings=False))
        for column, name in enumerate("uv"):
            own, size = found[:, column], np.sqrt(np.mean(test[name] ** 2)) / 100
            yield (
                f"{name}: `{term}`",
                Result(own.errors / size, np.asarray(own.std) / size, own.seconds),
            )


def airborne(folder: Path) -> Rows:
    table = pd.read_csv(folder / "mag_rio.csv")
    split = Split(table[table["tie"] == 0], table[table["tie"] == 1], ["T"])
    text = "coordinates: x, y, z\nunknowns: T\nequations: laplace(T) = 0\ndomain: z > 0\n"
    yield "Half space", judged(text, split)
    yield (
        "With `offset(line)`",
        judged(text + "covariates: line\nnoise: white + offset(line)\n", split),
    )


SETS: dict[str, Callable[[Path], Rows]] = {
    own.__name__: own for own in (radar, walk, whole_walk, robot, soap, cylinder, airborne)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the files")
    parser.add_argument("--sets", nargs="*", choices=SETS, default=list(SETS))
    args = parser.parse_args()
    print(machine(FLOW.module()))
    shown("T: exact, 8,000", runs.ours, FLOW, 8000, "exact")
    print("| Data | Model | RMSE | Inside | Seconds |\n|---|---|--:|--:|--:|")
    for name in args.sets:
        try:
            for number, (model, result) in enumerate(SETS[name](args.data)):
                print(f"| {'' if number else name} | {model} | {result.cells()} |", flush=True)
        except FileNotFoundError as error:
            parser.error(f"{error.filename} is missing; see docs/study.md")


if __name__ == "__main__":
    main()
