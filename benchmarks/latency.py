"""Small costs: one prediction, an import, and the way from a system file to its first matrix."""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import lcgpc
from benchmarks.kernels import SYSTEMS
from benchmarks.timing import against, best_times

_FIRST_MATRIX = """
import sys, numpy, lcgpc
module = lcgpc.compile(sys.argv[1])
module.gram(numpy.random.rand(100, len(module.coordinates)))
"""
_IMPORT = "import sys; sys.path.append(sys.argv[1]); __import__(sys.argv[2])"


def python(*arguments: str | Path) -> None:
    """A new process, with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"LCGPC_CACHE_DIR": cache}
        subprocess.run([sys.executable, *arguments], env=environment, check=True)


def show(work: str, times: dict[str, float], target: float) -> None:
    (_, ours), (peer, theirs) = times.items()
    verdict = against(ours / theirs, target, at_least=False)
    print(f"  {work:11}{1e3 * ours:9.3f} ms {ours / theirs:5.2f}x {peer:14}{verdict}", flush=True)


def one_point(module: ModuleType, rounds: int) -> dict[str, float]:
    random = np.random.default_rng(0)
    X, Y = (random.normal(size=(100, len(own))) for own in (module.coordinates, module.outputs))
    models = {
        "lcgpc": module.GaussianProcess(noise_variance=0.1).condition(X, Y),
        "scikit-learn": GaussianProcessRegressor(RBF(), alpha=0.1, optimizer=None).fit(X, Y),
    }
    return best_times({name: partial(own.predict, X[:1]) for name, own in models.items()}, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    for name in args.systems:
        module = lcgpc.compile(SYSTEMS[name])
        home, kernel = Path(str(module.__file__)).parent, name if name == "matern52" else "se"
        print(name)
        show("one point", one_point(module, args.rounds), 0.33)
        peer = ("-m", "benchmarks.peers.with_sympy", home / "module.json", kernel)
        cold = {
            "lcgpc": partial(python, "-c", _FIRST_MATRIX, home / "system.txt"),
            "SymPy, Numba": partial(python, *peer),
        }
        show("cold start", best_times(cold, args.rounds), 1)
        imports = {
            "lcgpc": partial(python, "-c", _IMPORT, home.parent, home.name),
            "NumPy, SciPy": partial(python, "-c", "import numpy, scipy.linalg"),
        }
        show("import", best_times(imports, args.rounds), 1.3)


if __name__ == "__main__":
    main()
