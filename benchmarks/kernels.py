"""Gram assembly and the matrix-free product, beside every peer, in one run."""

import argparse
import importlib
import importlib.metadata
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import ModuleType
from unittest import mock

import numpy as np
import threadpoolctl
from scipy.linalg import blas

import lcgpc
from benchmarks.formulas import Formulas
from benchmarks.peers import Array, generic
from benchmarks.timing import against, best_times, machine
from lcgpc import examples
from lcgpc.compiler import translate
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source
from lcgpc_runtime.host.memory import empty_matrix

SYSTEMS = {name: examples.text(name) for name in ("curl3", "div3", "maxwell", "sphere", "stress")}
SYSTEMS["matern52"] = SYSTEMS["curl3"] + "kernel: matern52\n"
PEERS = {
    "numpy": "numpy",
    "numba": "numba",
    "jax": "jax",
    "keops": "pykeops",
    "gpytorch": "gpytorch",
}
BY_HAND = ("curl3", "sphere")  # The peers have these in their own manner too.
GRAM_TARGETS = {"numba": 1.5, "numpy": 4.0, "jax": 10.0}
HYPER = {"lengthscale": 0.5, "variance": 1.3}
_DGEMM = 2000  # the order of its matrices
Runs = dict[str, Callable[[], Array]]


def compare(
    contenders: Runs, others: Runs, targets: dict[str, float], rounds: int
) -> dict[str, float]:
    """Prints and returns the times. The results of `others` are not compared."""
    ours = contenders["lcgpc"]()
    for name, run in contenders.items():  # The first call also compiles.
        if not (error := np.abs(run() - ours).max() / np.abs(ours).max()) < 1e-12:
            raise SystemExit(f"{name} differs from lcgpc by {error:.1e} of the largest value")
    del ours
    times = best_times(contenders | others, rounds)
    for name, seconds in times.items():
        ratio = seconds / times["lcgpc"]
        verdict = against(ratio, targets.get(name))
        print(f"  {name:14}{1e3 * seconds:9.1f} ms {ratio:7.2f}x  {verdict}".rstrip(), flush=True)
    return times


def fill(size: int, pool: ThreadPoolExecutor, threads: int) -> Array:
    """The least that any Gram assembly must do: write a fresh array."""
    K = empty_matrix(size, size)
    list(pool.map(lambda part: part.fill(1.0), np.array_split(K, threads)))
    return K


def on_sphere(product: Callable[..., Array], X: Array, W: Array, **hyper: float) -> Array:
    """As B = x × grad, the product is the curl-free one between two cross products."""
    return np.cross(X, product(X, np.cross(W, X), **hyper))


def peer_routines(name: str, module: ModuleType, peers: list[str]) -> dict[str, generic.Routines]:
    if name not in BY_HAND:
        formulas = Formulas(SYSTEMS[name], module, HYPER)
        return {peer: make(formulas) for peer, make in generic.PEERS.items() if peer in peers}
    found: dict[str, generic.Routines] = {}
    for peer in peers:
        own = importlib.import_module(f"benchmarks.peers.with_{peer}")
        products = {peer: own.product} | (
            {"numba, sym": own.symmetric_product} if peer == "numba" else {}
        )
        for label, product in products.items():
            found[label] = {
                "product": partial(
                    partial(on_sphere, product) if name == "sphere" else product, **HYPER
                )
            }
        if gram := getattr(own, "sphere_gram" if name == "sphere" else "gram", None):
            found[peer]["gram"] = partial(gram, **HYPER)
    return found


def run_system(name: str, args: argparse.Namespace) -> None:
    module, random = lcgpc.compile(SYSTEMS[name]), np.random.default_rng(0)
    builds = {"lcgpc": module}
    if module.build_info()["vector_width"] == 8:
        with mock.patch.dict(os.environ, LCGPC_CFLAGS="-march=haswell"):
            builds["lcgpc, AVX2"] = lcgpc.compile(SYSTEMS[name])
    peers = peer_routines(name, module, args.peers)
    size = len(module.outputs)
    threads = module.build_info()["threads"]

    def points(count: int) -> Array:
        X = random.uniform(-1, 1, (count, len(module.coordinates)))
        return X / np.linalg.norm(X, axis=1, keepdims=True) if name == "sphere" else X

    X = points(args.gram_values // size)
    print(f"\n{name}: Gram matrix, {len(X):,} points")
    runs: Runs = {label: partial(build.gram, X, **HYPER) for label, build in builds.items()}
    runs |= {peer: partial(own["gram"], X) for peer, own in peers.items() if "gram" in own}
    targets = dict.fromkeys(peers, 1.0) | (GRAM_TARGETS if name in BY_HAND else {})
    with ThreadPoolExecutor(threads) as pool:
        compare(
            runs,
            {"fill only": partial(fill, size * len(X), pool, threads)},
            targets | {"fill only": 0.85},
            args.rounds,
        )

    X = points(args.product_values // size)
    W = random.uniform(-1, 1, (len(X), size))
    print(f"{name}: product K(X, X) W, {len(X):,} points")

    def one_thread() -> Array:
        with controller.limit(limits=1, user_api="openmp"):
            return np.asarray(module.matvec(X, None, W, **HYPER))

    controller = threadpoolctl.ThreadpoolController()
    runs = {label: partial(build.matvec, X, None, W, **HYPER) for label, build in builds.items()}
    runs |= {"one thread": one_thread, "no symmetry": partial(module.matvec, X, X, W, **HYPER)}
    runs |= {peer: partial(own["product"], X, W) for peer, own in peers.items()}
    targets = {"keops": 12.0, "numba": 12.0} if name == "curl3" else dict.fromkeys(peers, 4.0)
    A = np.asfortranarray(random.random((_DGEMM, _DGEMM)))
    others: Runs = {"dgemm": partial(blas.dgemm, 1.0, A, A)}
    times = compare(runs, others, targets | {"one thread": 0.9 * threads}, args.rounds)
    routines = translate(Source.from_text(SYSTEMS[name]), Limits()).program.routines
    operations = routines["approach"].operations + routines["pair_both"].operations + 18  # for exp
    rate, peak = operations * len(X) ** 2 / 2 / times["lcgpc"], 2 * _DGEMM**3 / times["dgemm"]
    print(f"  {rate / 1e9:.0f} GFLOP/s: {rate / peak:.0%} of the {peak / 1e9:.0f} of dgemm")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--gram-values", type=int, default=4800)
    parser.add_argument("--product-values", type=int, default=24_000)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    try:
        print(", ".join(f"{name} {importlib.metadata.version(PEERS[name])}" for name in args.peers))
    except importlib.metadata.PackageNotFoundError as error:
        raise SystemExit(f"{error}: pip install '.[bench]', or choose with --peers") from None
    print(machine(lcgpc.compile(SYSTEMS["curl3"])))
    for name in args.systems:
        run_system(name, args)


if __name__ == "__main__":
    main()
