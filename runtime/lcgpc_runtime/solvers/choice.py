"""`solver="auto"`: the solvers in the order of their predicted time.

The rates are those of two cores of 2023, and only their ratios matter. They are fixed, so that a
choice does not depend on how busy the machine is.
"""

from collections.abc import Iterator
from math import inf, prod, sqrt

import numpy as np

from lcgpc_runtime.errors import AccuracyError, TooLargeError
from lcgpc_runtime.host import memory
from lcgpc_runtime.linalg import cholesky
from lcgpc_runtime.native.kernel import Kernel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.solvers.fourier import posterior as fourier

_FLOPS = 1e11
_PAIR = 1e-10  # seconds in a product, for each pair of points and output
_ITERATIONS = 40
_PRECONDITIONER = 5e-5  # seconds a value
_POINT = (3e-8, 1e-7, 1e-6)  # seconds a value in the Fourier pass, by the number of coordinates
_GRID = 1e-8  # seconds a value of an FFT's grid
_ESTIMATES = 5  # how much faster a solver must be whose variances take further solves
_LONGEST_RETREAT = 300  # seconds that a second solver may take after the first missed tol


def by_time(kernel: Kernel, data: Data, tol: float, wide: bool) -> Iterator[str]:
    count = data.count()
    times = {"exact": inf, "iterative": inf, "fourier": inf}
    if 8 * cholesky.doubles(count) < 0.8 * memory.available():
        times["exact"] = count**3 / 3 / _FLOPS
    if np.nanmin(data.noise) > 0:
        times["iterative"] = _ESTIMATES * _iterative(kernel, data, count)
        times["fourier"] = _fourier(kernel, data, tol, wide)
    first, *others = sorted(times, key=times.__getitem__)
    yield first
    yield from (name for name in others if times[name] < _LONGEST_RETREAT + 10 * times[first] < inf)


def _iterative(kernel: Kernel, data: Data, count: int) -> float:
    pairs = len(data) * (1000 + geometry.neighbours(kernel, data.X, 1e-6))
    return float(count * _PRECONDITIONER + _ITERATIONS * pairs * kernel.outputs * _PAIR)


def _fourier(kernel: Kernel, data: Data, tol: float, wide: bool) -> float:
    if fourier.obstacle(kernel):
        return inf
    seen = fourier.survey(kernel, data)
    try:
        lattice = fourier.plan(kernel, seen, tol, wide)
    except (AccuracyError, TooLargeError):
        return inf
    modes, streaming = lattice.count(kernel), seen.count * _POINT[len(lattice.half) - 1]
    if fourier.is_dense(modes):
        return streaming + modes**3 / 3 / _FLOPS
    steps = 50 * sqrt(1 + 30 * fourier.information(kernel, seen) / modes)
    grid = prod(float(4 * m + 1) for m in lattice.half) * kernel.outputs
    return streaming + _ESTIMATES * steps * grid * _GRID
