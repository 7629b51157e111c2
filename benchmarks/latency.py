"""Small costs: one prediction, an import, and the way from a system file to its first matrix."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import lcgpc
from benchmarks.kernels import SYSTEMS
from benchmarks.timing import against, best_times

_OURS = """
import numpy, lcgpc
module = lcgpc.compile("system.txt")
module.gram(numpy.random.rand(100, len(module.coordinates)))
"""
# This peer is given B, which lcgpc must find.
_SYMPY = """
import json, numba, numpy, sympy
system = json.load(open("module.json"))
names, B = system["coordinates"], system["B"]
x, z, ds = sympy.symbols(names), sympy.symbols(f"z:{len(names)}"), sympy.symbols([f"d{n}" for n in names])
s = sum((a - b) ** 2 for a, b in zip(x, z))
q = sympy.sqrt(5 * s)
k = (1 + q + q**2 / 3) * sympy.exp(-q) if "matern" in open("system.txt").read() else sympy.exp(-s / 2)
def act(entry, f, at):
    terms = sympy.Poly(sympy.sympify(entry), *ds).terms()
    return sum(c.xreplace(dict(zip(x, at))) * f.diff(*zip(at, p)) for p, c in terms if c)
K = [sympy.S(sum(act(a, sympy.S(act(b, k, z)), x) for a, b in zip(u, v))) * 1.0 for u in B for v in B]
block = numba.njit(sympy.lambdify([*x, *z], tuple(e or 0.0 for e in K), "math", cse=True), error_model="numpy")
l, arguments = len(B), ", ".join(f"X[{i}, {a}]" for i in "ij" for a in range(len(x)))
exec(f'''
@numba.njit(parallel=True, fastmath=True)
def gram(X, out):
    for i in numba.prange(len(X)):
        for j in range(len(X)):
            for n, entry in enumerate(block({arguments})):
                out[i, n // l, j, n % l] = entry
''')
gram(numpy.random.rand(100, len(x)), numpy.empty((100, l, 100, l)))
"""


def python(code: str, folder: str) -> float:
    start, environment = time.perf_counter(), os.environ | {"LCGPC_CACHE_DIR": folder}
    subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True)
    return time.perf_counter() - start


def main() -> None:
    for name, text in SYSTEMS.items():
        module = lcgpc.compile(text)
        random, home = np.random.default_rng(0), Path(str(module.__file__)).parent
        X, Y = (random.normal(size=(100, len(own))) for own in (module.coordinates, module.outputs))
        ours = module.GaussianProcess(noise_variance=0.1).condition(X, Y)
        theirs = GaussianProcessRegressor(RBF(), alpha=0.1, optimizer=None).fit(X, Y)
        times = best_times(
            {"lcgpc": partial(ours.predict, X[:1]), "peer": partial(theirs.predict, X[:1])}, 1
        )
        ratio = times["lcgpc"] / times["peer"]
        print(
            f"{name}\n  one point   {1e6 * times['lcgpc']:5.0f} us {ratio:5.2f}x scikit-learn  {against(ratio, 1 / 3, False)}"
        )
        with tempfile.TemporaryDirectory() as folder:
            for file in ("system.txt", "module.json"):
                Path(folder, file).write_bytes((home / file).read_bytes())
            cold, peer = python(_OURS, folder), python(_SYMPY, folder)
            print(
                f"  cold start  {cold:5.1f} s  {cold / peer:5.2f}x SymPy, Numba  {against(cold / peer, 1, False)}"
            )
            codes = (
                f"import sys; sys.path.append({str(home.parent)!r}); import {home.name}",
                "import numpy, scipy.linalg",
            )
            own, base = np.min([[python(code, folder) for code in codes] for _ in range(4)], axis=0)
            print(
                f"  import      {own:5.2f} s  {own / base:5.2f}x NumPy, SciPy  {against(own / base, 1.3, False)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
