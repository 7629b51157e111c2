"""The whole jobs: a system, noisy data, and held-out points with their true values."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.peers import Array

NOISE, HELD_OUT = 0.1, 10_000
_EDDIES, _TONES = 200, 40


@dataclass(frozen=True)
class Problem:
    system: str
    X: Array
    Y: Array
    Z: Array
    truth: Array
    keywords: dict[str, str] = field(default_factory=dict)
    simulated: bool = True


def turbulence(coordinates: str, kernel: str, n: int, finest: int, folder: Path | None) -> Problem:
    """An incompressible flow in the unit box with Kolmogorov's spectrum, from 1 to `finest` waves
    along a side. With a time t, each eddy oscillates at its turnover rate."""
    space = coordinates.removesuffix("t")
    d, shapes = len(space), np.random.default_rng(1)
    cycles = np.geomspace(1, finest, _EDDIES)[:, None]
    along = _unit(shapes.normal(size=(_EDDIES, d)))
    across = shapes.normal(size=(_EDDIES, d))
    across = _unit(across - along * np.sum(across * along, axis=1, keepdims=True)) / np.cbrt(cycles)
    across *= np.sqrt(2 * d) / np.linalg.norm(across)  # so that each component has size 1
    rates = shapes.normal(size=(_EDDIES, len(coordinates) - d)) * np.cbrt(cycles) ** 2
    waves = 2 * np.pi * np.hstack([along * cycles, rates])
    phases, random = shapes.uniform(0, 2 * np.pi, _EDDIES), np.random.default_rng(0)
    X, Z = (random.random((count, len(coordinates))) for count in (n, HELD_OUT))
    velocity = partial(_in_parts, lambda points: np.cos(points @ waves.T + phases) @ across)
    system = (
        f"coordinates: {', '.join(coordinates)}\nunknowns: v[{','.join(space)}]\n"
        f"equations: div(v) = 0\nkernel: {kernel}\n"
    )
    keywords = {} if space == coordinates else {"lengthscale": "each"}
    Y = velocity(X) + random.normal(0, NOISE, (n, d))
    return Problem(system, X, Y, Z, velocity(Z), keywords)


def series(n: int, folder: Path | None) -> Problem:
    """The level of a leaking tank and its inflow, fifty times a second."""
    tones, random = np.geomspace(0.05, 6, _TONES), np.random.default_rng(0)
    sizes = 1 / (3 + 3 * tones**2)

    def tank(t: Array) -> Array:
        level, rise = np.sin(t * tones) @ sizes, np.cos(t * tones) @ (tones * sizes)
        return np.column_stack([level, rise + level / 2])

    t, Z = np.arange(n)[:, None] / 50, random.uniform(0, n / 50, (HELD_OUT, 1))
    system = "coordinates: t\nunknowns: x, u\nequations: dt(x) + x/2 = u\nkernel: matern52\n"
    return Problem(system, t, _in_parts(tank, t) + random.normal(0, NOISE, (n, 2)), Z, tank(Z))


def survey(kernel: str, folder: Path | None) -> Problem:
    train, test = (table(folder, f"mag_jidling_{part}") for part in ("train", "test"))
    system = f"coordinates: x, y, z\nunknowns: B[x,y,z]\nequations: curl(B) = 0\nkernel: {kernel}\n"
    return Problem(system, train[:, :3], train[:, 3:], test[:, :3], test[:, 3:], simulated=False)


def wind(folder: Path | None) -> Problem:
    """Every tenth row is held out."""
    rows = table(folder, "wind_200hpa_jan")
    train, test = np.delete(rows, np.s_[::10], axis=0), rows[::10]
    system = "coordinates: x, y, z\nunknowns: u, v, w\nequations: x*u + y*v + z*w = 0\n"
    parts = train[:, :3], train[:, 3:6], test[:, :3], test[:, 3:6]
    return Problem(f"{system}kernel: matern52\n", *parts, simulated=False)


def table(folder: Path | None, name: str) -> Array:
    if folder is None:
        raise SystemExit(f"{name}.csv is measured data: give its folder with --data")
    return np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _in_parts(function: Callable[[Array], Array], X: Array) -> Array:
    return np.vstack([*map(function, np.array_split(X, 1 + len(X) // 2**14))])


MEASURED = ("survey-se", "survey-matern", "wind")
PROBLEMS: dict[str, Callable[[Path | None], Problem]] = {
    "survey-se": partial(survey, "se"),
    "survey-matern": partial(survey, "matern52"),
    "wind": wind,
    "series-1e6": partial(series, 10**6),
    "plane-matern-2e4": partial(turbulence, "xy", "matern52", 20_000, 20),
    "plane-matern-1e5": partial(turbulence, "xy", "matern52", 10**5, 40),
    "volume-se-5e4": partial(turbulence, "xyz", "se", 50_000, 6),
    "volume-matern-5e4": partial(turbulence, "xyz", "matern52", 50_000, 6),
    "tracks-1e5": partial(turbulence, "xyzt", "se", 10**5, 3),
    "plane-se-1e6": partial(turbulence, "xy", "se", 10**6, 12),
    "plane-fine-1e6": partial(turbulence, "xy", "se", 10**6, 80),
    "plane-matern-1e6": partial(turbulence, "xy", "matern52", 10**6, 80),
}
