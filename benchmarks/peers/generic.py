"""Each peer on any system, from `Formulas`. A function returns the routines that its peer has."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.formulas import Formulas
from benchmarks.peers import Array

Routines = dict[str, Callable[..., Array]]
_PAIRS = 2**14  # in a block of NumPy's, so that its temporaries stay in the cache


def with_numpy(f: Formulas) -> Routines:
    def blocks(X: Array) -> list[slice]:
        step = max(1, _PAIRS // len(X))
        return [slice(start, start + step) for start in range(0, len(X), step)]

    def gram(X: Array) -> Array:
        K, z = np.empty((len(X), f.outputs, len(X), f.outputs)), list(X.T.copy())
        for rows in blocks(X):
            for at, entry in enumerate(f.entries.run(np, x=list(X[rows].T[..., None]), z=z)):
                K[rows, at // f.outputs, :, at % f.outputs] = entry
        return K.reshape(len(X) * f.outputs, -1)

    def product(X: Array, W: Array) -> Array:
        g, z = list(f.spread(X, W)), list(X.T.copy())
        terms = (f.pair.run(np, x=list(X[rows].T[..., None]), z=z, gz=g) for rows in blocks(X))
        return f.collect(X, np.hstack([[term.sum(axis=1) for term in own] for own in terms]))

    return {"gram": gram, "product": product}


def with_numba(f: Formulas) -> Routines:
    import numba

    def compiled(before: list[str], inner: list[str], after: list[str]) -> Any:
        axes = range(f.d)
        outer = [*(f"x{a} = X[{a}, i]" for a in axes), *before, "for j in range(X.shape[1]):"]
        outer += [f"    {line}" for line in (*(f"z{a} = X[{a}, j]" for a in axes), *inner)]
        head = "def run(X, g, out):\n    for i in prange(X.shape[1]):\n"
        scope: dict[str, Any] = {"prange": numba.prange, "exp": math.exp, "sqrt": math.sqrt}
        exec(head + "\n".join(f"        {line}" for line in (*outer, *after)), scope)
        return numba.njit(parallel=True, fastmath=True, error_model="numpy")(scope["run"])

    size, sums = f.outputs, range(len(f.pair.results))
    stores = [f"out[i, {k // size}, j, {k % size}] = {r}" for k, r in enumerate(f.entries.results)]
    fill = compiled([], f.entries.lines + stores, [])
    adds = [f"s{k} += {result}" for k, result in enumerate(f.pair.results)]
    loads = [f"gz{k} = g[{k}, j]" for k in sums]
    sweep = compiled(
        [f"s{k} = 0.0" for k in sums],
        loads + f.pair.lines + adds,
        [f"out[{k}, i] = s{k}" for k in sums],
    )

    def gram(X: Array) -> Array:
        fill(X.T.copy(), X, K := np.empty((len(X), size, len(X), size)))
        return K.reshape(len(X) * size, -1)

    def product(X: Array, W: Array) -> Array:
        sweep(X.T.copy(), f.spread(X, W), out := np.empty((len(sums), len(X))))
        return f.collect(X, out)

    return {"gram": gram, "product": product}


def with_jax(f: Formulas) -> Routines:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def gram(X: Array) -> Any:
        entries = f.entries.run(jnp, x=list(X.T[..., None]), z=list(X.T))
        entries = [jnp.broadcast_to(entry, (len(X), len(X))) for entry in entries]
        rows = [
            jnp.stack(entries[a : a + f.outputs], -1) for a in range(0, len(entries), f.outputs)
        ]
        return jnp.stack(rows, axis=1).reshape(len(X) * f.outputs, -1)

    @jax.jit
    def sums(X: Array, g: Array) -> Any:
        def row(x: Any) -> Any:
            return jnp.stack([t.sum() for t in f.pair.run(jnp, x=list(x), z=list(X.T), gz=list(g))])

        return jax.lax.map(row, X, batch_size=32).T

    return {
        "gram": lambda X: np.asarray(gram(X)),
        "product": lambda X, W: f.collect(X, np.asarray(sums(X, f.spread(X, W)))),
    }


def with_keops(f: Formulas) -> Routines:
    import pykeops
    from pykeops.numpy import LazyTensor

    pykeops.set_verbose(False)
    library = SimpleNamespace(exp=LazyTensor.exp, sqrt=LazyTensor.sqrt)

    def product(X: Array, W: Array) -> Array:
        g = f.spread(X, W).T.copy()
        tables = {"x": X[:, None], "z": X[None], "gz": g[None]}
        lazy = {name: LazyTensor(table) for name, table in tables.items()}
        terms = f.pair.run(library, **{n: [t[k] for k in range(t.ndim)] for n, t in lazy.items()})
        total = LazyTensor.concatenate(tuple(terms), -1).sum(
            axis=1, backend="CPU", sum_scheme="direct_sum"
        )
        return f.collect(X, total.T)

    return {"product": product}


PEERS = {"numpy": with_numpy, "numba": with_numba, "jax": with_jax, "keops": with_keops}
