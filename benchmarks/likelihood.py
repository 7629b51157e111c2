"""The log likelihood of a 3-D curl-free field with its gradient, beside JAX and GPyTorch."""

import argparse
import importlib
from collections.abc import Callable
from functools import partial

import numpy as np

import lcgpc
from benchmarks.peers import Array
from benchmarks.timing import against, best_times, machine
from lcgpc import examples
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.hyper import Hyper

SETTINGS = np.array([0.5, 1.3, 0.01])  # length scale, variance, noise variance
TARGETS = {"jax": 5.0, "gpytorch": 2.0}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1500)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peers", nargs="*", choices=TARGETS, default=list(TARGETS))
    args = parser.parse_args()
    module = lcgpc.compile(examples.text("curl3"))
    X, Y = np.random.default_rng(0).uniform(-1, 1, (2, args.points, 3))
    length, variance, noise = map(np.array, SETTINGS)
    settings = Hyper({"lengthscale": length, "variance": variance}, {})
    data = [Data(X, Y, NoiseModel(noise), np.zeros(3))]
    likelihood = Likelihood(module.GaussianProcess.get_prior(), data, [settings], None)

    def ours() -> Array:
        found = likelihood(settings, None, gradient=True)
        slopes = found.by_setting[:3].sum(), found.by_setting[3], found.by_noise.sum()
        return np.array([found.value, *slopes])

    runs: dict[str, Callable[[], object]] = {
        "alone": partial(likelihood, settings, None, gradient=False),
        "lcgpc": ours,
    }
    for name in args.peers:
        peer = importlib.import_module(f"benchmarks.peers.with_{name}")
        runs[name] = partial(peer.likelihood, X, Y, SETTINGS)
        np.testing.assert_allclose(peer.likelihood(X, Y, SETTINGS), ours(), rtol=1e-7)
    times = best_times(runs, args.rounds)
    print(machine(module))
    ratio = times["lcgpc"] / times["alone"]
    print(f"likelihood alone {times['alone']:.2f} s; with its gradient {times['lcgpc']:.2f} s")
    print(f"  {ratio:.2f}x  {against(ratio, 3.5, at_least=False)}")
    for name in args.peers:
        ratio = times[name] / times["lcgpc"]
        print(f"{name} {times[name]:.2f} s\n  {ratio:.2f}x  {against(ratio, TARGETS[name])}")


if __name__ == "__main__":
    main()
