"""Equation parameters from noisy simulations: their error, and the intervals' coverage."""

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from types import ModuleType

import numpy as np
from scipy.integrate import solve_ivp

import lcgpc
from benchmarks.peers import Array
from lcgpc import examples

_NOISE = 0.03  # of each output's standard deviation


def bipendulum(random: np.random.Generator) -> tuple[Array, Array]:
    """Pendulums of lengths 1 and 2, from a random state, on a cart that is shaken at random."""
    t = np.linspace(0, 12, 80)
    rates, phases = random.uniform(0.3, 4, 6), random.uniform(0, 2 * np.pi, 6)

    def push(time: Array) -> Array:
        return np.asarray(np.sin(np.multiply.outer(time, rates) + phases).sum(axis=-1) / 3)

    def motion(time: Array, state: Array) -> Array:
        return np.append(state[2:], -(9.81 * state[:2] + push(time)) / np.array([1, 2]))

    path = solve_ivp(motion, (0, 12), random.normal(0, 0.1, 4), t_eval=t, rtol=1e-9, atol=1e-11)
    return t, np.column_stack([*path.y[:2], push(t)])


def plane_stress(random: np.random.Generator) -> tuple[Array, Array]:
    """Strains at Poisson's ratio 0.3, by Hooke's law from an Airy function of random waves."""
    X, waves = random.uniform(-2, 2, (80, 2)), random.normal(0, 1, (200, 2))
    kx, ky = waves.T
    heights = np.cos(X @ waves.T + random.uniform(0, 2 * np.pi, 200))
    sxx, syy, sxy = -heights @ ky**2, -heights @ kx**2, heights @ (kx * ky)
    return X, np.column_stack([sxx - 0.3 * syy, 1.3 * sxy, syy - 0.3 * sxx])


PROBLEMS: dict[str, tuple[Callable[[np.random.Generator], tuple[Array, Array]], dict[str, float]]]
PROBLEMS = {"bipendulum": (bipendulum, {"l1": 1, "l2": 2}), "strain": (plane_stress, {"nu": 0.3})}


@cache
def _module(name: str) -> ModuleType:
    return lcgpc.compile(examples.text(name))


def recover(name: str, seed: int) -> tuple[Array, Array, Array]:
    """Estimates, standard errors and the truth. Each start is 50% too high or too low."""
    (simulate, truth), random = PROBLEMS[name], np.random.default_rng(seed)
    X, Y = simulate(random)
    Y += _NOISE * Y.std(axis=0) * random.normal(size=Y.shape)
    start = {key: value * random.choice([0.5, 1.5]) for key, value in truth.items()}
    gp = _module(name).GaussianProcess(noise_variance="each")
    gp.fit(X, Y, estimate=list(truth), start=start)
    found, errors = (
        [values[key] for key in truth] for values in (gp.parameters_, gp.parameters_std_)
    )
    return np.array(found), np.array(errors), np.array(list(truth.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=50)
    repeats = parser.parse_args().repeats
    for name, (_, parameters) in PROBLEMS.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            found, errors, truth = np.array([recover(name, s) for s in range(repeats)]).transpose(
                1, 2, 0
            )
        print(f"{name}: {len(caught or ())} warnings")
        for key, wrong, error in zip(parameters, found - truth, errors, strict=True):
            print(
                f"  {key}: RMS error {np.sqrt(np.mean(wrong**2)):.2g}, "
                f"RMS standard error {np.sqrt(np.mean(error**2)):.2g}, "
                f"{np.sum(np.abs(wrong) < 1.96 * error)} of {repeats} intervals hold the truth"
            )


if __name__ == "__main__":
    main()
