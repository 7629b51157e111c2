"""`sample_settings` on forced oscillators whose settings are drawn from the priors."""

import argparse
import time
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import lcgpc
from benchmarks.peers import Array
from benchmarks.timing import against, machine

SYSTEM = """coordinates: t
unknowns: q, f
parameters: c = 0.5, k = 2
equations: dt^2(q) + c*dt(q) + k*q = f
"""
TIMES = np.linspace(0, 20, 40)
PRIORS = {
    "c": (0.5, 0.5),
    "k": (2.0, 0.5),
    "lengthscale": (1.5, 0.3),
    "variance": (1.0, 0.5),
    "noise_variance": (0.01, 0.5),
}
"""Log-normal: the median, and the standard deviation of the logarithm."""
FROZEN = {name: stats.lognorm(width, scale=median) for name, (median, width) in PRIORS.items()}
# Steps to tune, a dense mass matrix, and the acceptance rate. The first are its defaults.
_PEER = [(500, False, 0.8), (150, True, 0.8), (150, True, 0.65), (300, True, 0.65)]


def simulated(seed: int) -> tuple[dict[str, float], Array, Any]:
    """The true settings, the data, and the process that is fitted to them."""
    rng, module = np.random.default_rng(seed), lcgpc.compile(SYSTEM)
    truth = {name: float(prior.rvs(random_state=rng)) for name, prior in FROZEN.items()}
    kernel = {name: truth[name] for name in ("lengthscale", "variance")}
    K = module.gram(TIMES, parameters={name: truth[name] for name in "ck"}, **kernel)
    K += truth["noise_variance"] * np.eye(len(K))
    Y = (np.linalg.cholesky(K) @ rng.normal(size=len(K))).reshape(-1, 2)
    return truth, Y, module.GaussianProcess(mean=0).fit(TIMES, Y, estimate=["c", "k"])


def coverage(count: int) -> None:
    inside, doubted = dict.fromkeys(PRIORS, 0), 0
    for seed in range(count):
        truth, _, gp = simulated(seed)
        draws = gp.sample_settings(400, FROZEN, random_state=seed)
        doubted += bool(gp.report_["sampling"]["warnings"])
        for name, own in draws.items():
            low, high = np.quantile(own, [0.05, 0.95])
            inside[name] += bool(low < truth[name] < high)
        if (done := seed + 1) % 100 == 0 or done == count:
            print(f"90% intervals that hold the truth, of {done}: {inside}; {doubted} runs warned")


def effective(draws: Mapping[str, Array]) -> float:
    import arviz

    return min(float(arviz.ess(np.asarray(own))) for own in draws.values())


def speed(seeds: int, count: int) -> None:
    from benchmarks.peers import with_numpyro

    print("| Data | Sampler | Seconds | Least effective size | A second | Ours over it |")
    for seed in range(seeds):
        _, Y, gp = simulated(seed)
        gp.sample_settings(10, FROZEN)  # for the imports
        start = gp.hyperparameters_ | gp.parameters_ | {"noise_variance": gp.noise_variance_}
        runs: dict[str, Any] = {"lcgpc": partial(gp.sample_settings, count, FROZEN, 0)}
        for tune, dense, acceptance in _PEER:
            name = f"NumPyro, {'dense' if dense else 'diagonal'}, {tune} steps, {acceptance}"
            problem = lcgpc.compile(SYSTEM), TIMES, Y, PRIORS, start
            runs[name] = with_numpyro.sampler(*problem, count, tune, dense, acceptance)
        rates: dict[str, float] = {}
        for name, run in runs.items():
            with threadpool_limits(1, "blas"):  # More threads slow the peer many times over.
                began, draws = time.perf_counter(), run()
                seconds = time.perf_counter() - began
            rates[name] = (size := effective(draws)) / seconds
            cells = f"{seconds:.2f} | {size:.0f} | {rates[name]:.0f}"
            print(f"| {seed} | {name} | {cells} | {rates['lcgpc'] / rates[name]:.1f} |", flush=True)
        ratio = rates.pop("lcgpc") / max(rates.values())
        print(f"against its best: {ratio:.1f}  {against(ratio, 5, True)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="*", default=["coverage", "speed"])
    parser.add_argument("--count", type=int, default=100, help="data sets for the coverage")
    parser.add_argument("--seeds", type=int, default=3, help="data sets for the speed")
    args = parser.parse_args()
    print(machine(lcgpc.compile(SYSTEM)))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if "coverage" in args.parts:
            coverage(args.count)
        if "speed" in args.parts:
            speed(args.seeds, 1000)


if __name__ == "__main__":
    main()
