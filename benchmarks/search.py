"""How often `fit` finds the maximum, on data that are drawn from the prior that it fits.

A fit passes if it ends within 1 of the log likelihood of the true settings, or above it. With
--climb it is also compared with a climb that starts at the true settings, which is harder to meet.
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

import lcgpc
from benchmarks.peers import Array

_SYSTEMS = {
    "line": "coordinates: t\nunknowns: f\nequations: none",
    "pair": "coordinates: t\nunknowns: f, g\nequations: none",
    "plane": "coordinates: x, y\nunknowns: f\nequations: none",
    "div": "coordinates: x, y\nunknowns: u, v\nequations: dx(u) + dy(v) = 0",
    "control": "coordinates: t\nunknowns: x, u\nparameters: a = 1\nequations: dt(x) + a*x = u",
    "flow": "coordinates: x, y\nunknowns: u, v\nlatents: phi, psi\n"
    "parametrization:\n  u = dx(phi) + dy(psi)\n  v = dy(phi) - dx(psi)",
}
_KERNELS = {
    "line": "se; matern32; rq; periodic; se + se; se + matern32; matern52 + matern52; "
    "linear + se; linear + periodic; se + periodic; matern32 + periodic; periodic + periodic; "
    "se*periodic; se + se*periodic; linear*se + rq; se + periodic + periodic; "
    "linear + matern52 + periodic; se + se + se",
    "pair": "se + periodic; \n  psi1: se\n  psi2: periodic",
    "plane": "se; se each; matern32 each; rq each; se + se; se + se each; linear + matern52; "
    "se(x)*periodic(y); se(x) + matern52(y); periodic; periodic each; se + periodic(x)",
    "div": "se; se each; matern52 each; rq; se + matern52; se + se",
    "control": "se; matern52; periodic; se + se; se + periodic",
    "flow": "se; \n  phi: se\n  psi: se; \n  phi: matern52\n  psi: se each",
}
PRIORS = [(system, kernel) for system, text in _KERNELS.items() for kernel in text.split("; ")]
"""A kernel that ends in "each" has a length and a period for each coordinate."""


@dataclass(frozen=True)
class Case:
    name: str
    module: ModuleType
    keywords: dict[str, Any]
    X: Array
    Y: Array
    truth: dict[str, Any]
    log_likelihood: float
    """At the true settings and the best constant mean, by dense NumPy."""


@cache
def _module(system: str, kernel: str) -> ModuleType:
    return lcgpc.compile(f"{_SYSTEMS[system]}\nkernel: {kernel}\n")


def _between(random: np.random.Generator, low: float, high: float, size: Any = ()) -> Array:
    return np.asarray(np.exp(random.uniform(np.log(low), np.log(high), size)))


def _points(random: np.random.Generator, count: int, d: int) -> tuple[Array, float]:
    """In the unit box: random, evenly spaced or with gaps. With the most cycles that they show."""
    if d > 1:
        return random.random((count, d)), count**0.5 / 2
    layout = random.integers(4)
    if layout == 0:
        return np.linspace(0, 1, count)[:, None], count / 3
    if layout == 1:
        t = random.random(count) + random.choice([0, 1.5, 2.5, 5], count)
        return t[:, None] / 6, count / 2
    return random.random((count, 1)), count * (3 if layout == 2 else 0.25)


def draw(seed: int, number: int) -> Case:
    random = np.random.default_rng([seed, number])
    system, name = PRIORS[number % len(PRIORS)]
    module, each = _module(system, name.removesuffix(" each")), name.endswith(" each")
    d, outputs = len(module.coordinates), len(module.outputs)
    count = int(_between(random, 50 * d, 400 if number % 7 else 1200)) // outputs
    X, cycles = _points(random, count, d)
    units = _between(random, 1e-3, 1e4) * _between(random, 0.03, 30, d) ** each
    X = units * (X + random.choice([0, 1, 10, 100], d))
    parameters = {"a": float(_between(random, 1, 30) / units[0])} if system == "control" else {}

    slots, truth = module.gram.__self__.manifest.slots, dict[str, Any]()
    repeats = any(slot.unit == "period" for slot in slots) and "*" in name
    cycles = min(cycles, count / 4) if repeats else cycles
    for slot in slots:
        axes, unit = (d, units) if each else ((), units[0])
        if slot.unit == "length":
            shortest = 0.1 if repeats and d == 1 else count ** (-1 / d) * (1.5 if d == 1 else 0.5)
            truth[slot.name] = unit * _between(random, shortest, 2 if each else 0.7, axes)
        elif slot.unit == "period":
            truth[slot.name] = unit / _between(random, 2.5, cycles, axes)
        elif slot.unit == "number":
            truth[slot.name] = _between(random, 0.4, 3)

    # Each latent of each term varies about its mean by 0.03 to 1 times a common size.
    variances = {slot.name: np.zeros(slot.size) for slot in slots if slot.unit == "variance"}
    size, silent = _between(random, 1e-3, 1e3), {key: 0 * own for key, own in variances.items()}
    K = np.zeros((count * outputs,) * 2)
    for key, own in variances.items():
        for i, alone in enumerate(np.eye(len(own))):
            settings = truth | silent | {key: alone}
            part = module.gram(X, hyperparameters=settings, parameters=parameters)
            own[i] = (size * _between(random, 0.03, 1)) ** 2 / _spread(part, outputs).max()
            K += own[i] * part
    truth |= variances
    spread = _spread(K, outputs)
    apart = system in ("control", "pair") or (each and outputs > 1)
    noise = spread * _between(random, 1, 4, outputs) if apart else spread.min()
    truth["noise_variance"] = noise = noise * _between(random, 2e-3, 0.4) ** 2

    L = np.linalg.cholesky(K + np.diag(np.tile(noise * np.ones(outputs), count)))
    constants = np.array([[1], [parameters["a"]]]) if parameters else np.eye(outputs)
    constants = np.tile(constants, (count, 1))
    y = L @ random.normal(size=len(L))
    y += constants @ random.normal(0, 10 * spread.min() ** 0.5, constants.shape[1])
    A, b = (solve_triangular(L, own, lower=True) for own in (constants, y))
    misfit = np.square(b - A @ np.linalg.lstsq(A, b)[0]).sum()
    value = -(misfit + len(L) * np.log(2 * np.pi)) / 2 - np.log(L.diagonal()).sum()
    keywords: dict[str, Any] = {"parameters": parameters}
    keywords |= {"noise_variance": "each"} if apart else {}
    if random.random() < 0.2:
        keywords["noise_variance"] = truth.pop("noise_variance")
    if each:
        shapes = [slot.name for slot in slots if slot.unit in ("length", "period")]
        keywords["hyperparameters"] = dict.fromkeys(shapes, "each")
    label = f"{system}: {' '.join(name.split())}"
    return Case(label, module, keywords, X, y.reshape(count, outputs), truth, float(value))


def _spread(K: Array, outputs: int) -> Array:
    """The expected variance of each output about its average."""
    parts = (K[a::outputs, a::outputs] for a in range(outputs))
    return np.array([part.diagonal().mean() - part.mean() for part in parts])


def fitted(case: Case, start: dict[str, Any] | None = None) -> Any:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return case.module.GaussianProcess(**case.keywords).fit(case.X, case.Y, start=start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--climb", action="store_true")
    args = parser.parse_args()
    passed = matched = unconverged = evaluations = 0
    seconds = 0.0
    for number in range(args.count):
        case = draw(args.seed, number)
        start = time.process_time()
        gp = fitted(case)
        seconds += time.process_time() - start
        report, gap = gp.report_["fit"], gp.log_likelihood_ - case.log_likelihood
        below = fitted(case, case.truth).log_likelihood_ - gp.log_likelihood_ if args.climb else 0
        passed, matched = passed + (gap > -1), matched + (below < 1)
        unconverged += not report["converged"]
        evaluations += report["evaluations"]
        if gap <= -1 or below >= 1 or not report["converged"]:
            print(
                f"{number:4} {case.name:40} {case.Y.size:5} values {gap:+9.1f} to the truth"
                + f" {-below:+9.1f} to the climb" * args.climb
                + ", not converged" * (not report["converged"]),
                flush=True,
            )
    print(f"{passed} of {args.count} are within 1 of the true settings, or above")
    if args.climb:
        print(f"{matched} are within 1 of the climb from the true settings, or above")
    print(f"{unconverged} did not converge; {evaluations} evaluations; {seconds:.0f} s of CPU")


if __name__ == "__main__":
    main()
