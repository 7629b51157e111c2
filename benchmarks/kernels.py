"""Gram assembly and the matrix-free product, beside every peer, in one run."""

import argparse
import importlib
import importlib.metadata
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import ModuleType

import numpy as np

import lcgpc
from benchmarks.peers import Array
from benchmarks.timing import against, best_times, machine
from lcgpc import examples
from lcgpc_runtime.memory import empty_matrix

SYSTEMS = ["curl3", "sphere"]
PEERS = {
    "numpy": "numpy",
    "numba": "numba",
    "jax": "jax",
    "keops": "pykeops",
    "gpytorch": "gpytorch",
}
GRAM_TARGETS = {"numba": 1.5, "numpy": 4.0, "jax": 10.0}
PRODUCT_TARGETS = {"keops": 5.0, "numba": 5.0, "numba, sym": 5.0}
HYPER = {"lengthscale": 0.5, "variance": 1.3}


def compare(
    contenders: dict[str, Callable[[], Array]],
    targets: dict[str, float],
    rounds: int,
    floor: Callable[[], Array] | None = None,
) -> None:
    ours = contenders["lcgpc"]()
    errors = {}
    for name, run in contenders.items():  # The first call also compiles.
        errors[name] = np.abs(run() - ours).max() / np.abs(ours).max()
        if not errors[name] < 1e-12:
            raise SystemExit(
                f"{name} differs from lcgpc by {errors[name]:.1e} of the largest value"
            )
    del ours
    times = best_times(contenders | ({"fill only": floor} if floor else {}), rounds)
    for name, seconds in times.items():
        ratio = seconds / times["lcgpc"]
        error = f"differs by {errors[name]:.0e}" if errors.get(name) else ""
        verdict = against(ratio, targets.get(name))
        print(f"  {name:10}{1e3 * seconds:9.1f} ms {ratio:7.2f}x  {error:18}{verdict}".rstrip())


def fill(size: int, pool: ThreadPoolExecutor, threads: int) -> Array:
    """The least that any Gram assembly must do: write a fresh array."""
    K = empty_matrix(size, size)
    list(pool.map(lambda part: part.fill(1.0), np.array_split(K, threads)))
    return K


def on_sphere(product: Callable[..., Array], X: Array, W: Array, **hyper: float) -> Array:
    """As B = x × grad, the product is the curl-free one between two cross products."""
    return np.cross(X, product(X, np.cross(W, X), **hyper))


def run_system(name: str, peers: dict[str, ModuleType], args: argparse.Namespace) -> None:
    module, sphere = lcgpc.compile(examples.text(name)), name == "sphere"
    random, threads = np.random.default_rng(0), module.build_info()["threads"]

    def points(count: int) -> Array:
        X = random.uniform(-1, 1, (count, 3))
        return X / np.linalg.norm(X, axis=1, keepdims=True) if sphere else X

    X, gram = points(args.gram_points), "sphere_gram" if sphere else "gram"
    print(f"\n{name}: Gram matrix, {len(X):,} points")
    grams = {"lcgpc": module.gram} | {
        n: getattr(p, gram) for n, p in peers.items() if hasattr(p, gram)
    }
    with ThreadPoolExecutor(threads) as pool:
        runs: dict[str, Callable[[], Array]] = {n: partial(f, X, **HYPER) for n, f in grams.items()}
        compare(runs, GRAM_TARGETS, args.rounds, partial(fill, 3 * len(X), pool, threads))

    X, W = points(args.product_points), random.uniform(-1, 1, (args.product_points, 3))
    print(f"\n{name}: product K(X, X) W, {len(X):,} points")
    products = {n: peer.product for n, peer in peers.items()}
    if "numba" in peers:
        products["numba, sym"] = peers["numba"].symmetric_product
    runs = {
        "lcgpc": partial(module.matvec, X, None, W, **HYPER),
        "lcgpc, Z=X": partial(module.matvec, X, X, W, **HYPER),  # without using the symmetry
    }
    for peer, product in products.items():
        runs[peer] = partial(partial(on_sphere, product) if sphere else product, X, W, **HYPER)
    compare(runs, PRODUCT_TARGETS, args.rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=SYSTEMS)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--gram-points", type=int, default=1600)
    parser.add_argument("--product-points", type=int, default=8000)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    try:
        peers = {n: importlib.import_module(f"benchmarks.peers.with_{n}") for n in args.peers}
    except ModuleNotFoundError as error:
        raise SystemExit(f"{error}: pip install '.[bench]', or choose with --peers") from None
    print(machine(lcgpc.compile(examples.text("curl3"))))
    print(", ".join(f"{name} {importlib.metadata.version(PEERS[name])}" for name in peers))
    for name in args.systems:
        run_system(name, peers, args)


if __name__ == "__main__":
    main()
