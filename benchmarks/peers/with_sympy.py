"""The way without a compiler: SymPy differentiates, `lambdify` writes Python, Numba compiles it.

Run as a script, with a `module.json` and a kernel. It is given B, which lcgpc must find.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
import sympy
from numba.np.unsafe.ndarray import to_fixed_tuple

from benchmarks.peers import Array


def block(names: list[str], B: list[list[str]], matern: bool) -> Any:
    """The entries of K(x, z), as a function of the coordinates of both."""
    x, z = sympy.symbols(names), sympy.symbols(f"z:{len(names)}")
    operators = sympy.symbols([f"d{name}" for name in names])
    s = sum((a - b) ** 2 for a, b in zip(x, z, strict=True))
    rho = sympy.sqrt(5 * s)
    k = (1 + rho + rho**2 / 3) * sympy.exp(-rho) if matern else sympy.exp(-s / 2)

    def act(entry: str, f: Any, at: Any) -> Any:
        terms, moved = sympy.Poly(entry, *operators).terms(), dict(zip(x, at, strict=True))
        return sympy.Add(
            *(c.xreplace(moved) * f.diff(*zip(at, p, strict=True)) for p, c in terms if c)
        )

    right = [[act(entry, k, z) for entry in row] for row in B]
    K = [sum(act(a, f, x) for a, f in zip(u, v, strict=True)) for u in B for v in right]
    function = sympy.lambdify([*x, *z], tuple(entry or 0.0 for entry in K), "math", cse=True)
    return numba.njit(function, error_model="numpy")


def main(path: str, kernel: str) -> None:
    system = json.loads(Path(path).read_text(encoding="utf-8"))
    entries = block(system["coordinates"], system["B"], kernel == "matern52")
    d, size = len(system["coordinates"]), len(system["B"])

    @numba.njit(parallel=True, fastmath=True)
    def gram(X: Array, out: Array) -> None:
        for i in numba.prange(len(X)):
            for j in range(len(X)):
                pair = to_fixed_tuple(X[i], d) + to_fixed_tuple(X[j], d)
                for n, entry in enumerate(entries(*pair)):
                    out[i, n // size, j, n % size] = entry

    gram(np.random.default_rng(0).random((100, d)), np.empty((100, size, 100, size)))


if __name__ == "__main__":
    main(*sys.argv[1:])
