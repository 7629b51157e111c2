"""SymPy's `lambdify` with CSE, on blocks of rows that stay in the cache."""

from collections.abc import Iterator

import numpy as np
import sympy

from benchmarks.peers import Array

_PAIRS = 2**14  # in a block; the fastest of the powers of two from 2^11 to 2^18

_r, (_w, _v) = sympy.symbols("r:3"), sympy.symbols("w v")
_k = _v * sympy.exp(-_w / 2 * sum(r**2 for r in _r))
_entries = sympy.lambdify(
    (*_r, _w, _v), [sympy.factor(-_k.diff(a, b)) for a in _r for b in _r], "numpy", cse=True
)


def _blocks(X: Array, lengthscale: float, variance: float) -> Iterator[tuple[slice, list[Array]]]:
    columns, step = np.ascontiguousarray(X.T), max(1, _PAIRS // len(X))
    for start in range(0, len(X), step):
        rows = slice(start, start + step)
        yield rows, _entries(*(x[rows, None] - x for x in columns), lengthscale**-2, variance)


def gram(X: Array, lengthscale: float, variance: float) -> Array:
    K = np.empty((len(X), 3, len(X), 3))
    for rows, entries in _blocks(X, lengthscale, variance):
        for position, entry in enumerate(entries):
            K[rows, position // 3, :, position % 3] = entry
    return K.reshape(3 * len(X), -1)


def product(X: Array, W: Array, lengthscale: float, variance: float) -> Array:
    out, weights = np.zeros_like(W), np.ascontiguousarray(W.T)
    for rows, entries in _blocks(X, lengthscale, variance):
        for position, entry in enumerate(entries):
            out[rows, position // 3] += entry @ weights[position % 3]
    return out
