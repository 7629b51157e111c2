"""The likelihood of fixed features, at the best variance, noise and constant mean.

With y ~ N(C m, s (1 + g F F^T)), one eigendecomposition of F F^T makes the likelihood a sum over
the eigenvalues. m and s then have closed forms, which leaves a search along g.
"""

from dataclasses import dataclass
from math import log, pi

import numpy as np
from scipy import linalg
from scipy.optimize import minimize_scalar

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.linalg import triangles

_SQUARED, _FACTORED = 1e11, 1e21  # the largest g times an eigenvalue, from F F^T and from F
_PULL = 1e-4  # of the logarithm of the variance, to its usual value; it only breaks ties


@dataclass(frozen=True)
class Ranges:
    """The ends are equal for a value that is given."""

    noise: tuple[float, float]
    variance: tuple[float, float]
    usual: float
    """The variance to take if the data say nothing of it."""


@dataclass(frozen=True)
class Profile:
    value: float
    variance: float
    noise: float
    shares: Array
    """Of each column of C."""


def profile(F: Array, C: Array, y: Array, ranges: Ranges) -> Profile:
    """For F (N, functions), C (N, constants) and y (N,)."""
    count, basis, turn = len(y), C, np.zeros((0, 0))
    if C.size:  # What the data do not determine stays 0.
        left, singular, right = linalg.svd(C, full_matrices=False)
        kept = singular > 1e-11 * singular[0]
        basis, turn = left[:, kept], right[kept].T / singular[kept]
    start = y @ basis
    rest = np.column_stack([basis, y - basis @ start])
    if count > (width := F.shape[1] + rest.shape[1]):
        R = triangles.updated(np.zeros((width, width), order="F"), np.hstack([F, rest]).T)
        F, rest = R[:, : F.shape[1]], R[:, F.shape[1] :]
    sizes, directions = linalg.eigh(F @ F.T, driver="evd", check_finite=False)
    found = _best(np.maximum(sizes, 0), directions.T @ rest, count, ranges, _SQUARED)
    if found.variance * sizes[-1] > 0.1 * _SQUARED * found.noise:
        R = linalg.qr(F.T, mode="r", check_finite=False)[0][: len(F)]
        _, singular, right = linalg.svd(R, check_finite=False)
        sizes = np.pad(np.square(singular), (0, len(F) - len(singular)))
        found = _best(sizes, right @ rest, count, ranges, _FACTORED)
    return Profile(found.value, found.variance, found.noise, turn @ (start + found.shares))


def _best(sizes: Array, rest: Array, count: int, ranges: Ranges, most: float) -> Profile:
    """`rest` holds C and then y, along the eigenvectors."""

    def at(logarithm: float) -> Profile:
        g = float(np.exp(logarithm))
        scaled = rest / np.sqrt(1 + g * sizes)[:, None]
        shares = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1], rcond=1e-11)[0]
        misfit = float(np.square(scaled[:, -1] - scaled[:, :-1] @ shares).sum())
        noise = float(
            np.clip(np.clip(misfit / count, *np.divide(ranges.variance, g)), *ranges.noise)
        )
        total = misfit / noise + count * log(2 * pi * noise) + float(np.log1p(g * sizes).sum())
        return Profile(-total / 2, g * noise, noise, np.asarray(shares, float))

    def loss(logarithm: float) -> float:
        own = at(logarithm)
        return _PULL * abs(log(own.variance / ranges.usual)) - own.value

    low = log(ranges.variance[0]) - log(ranges.noise[1])
    high = log(ranges.variance[1]) - log(ranges.noise[0])
    high = max(low, min(high, log(most / (sizes.max() + 1e-200))))
    if high == low:
        return at(low)
    grid = np.linspace(low, high, 3 + int((high - low) / 2.5))
    best = int(np.argmin([*map(loss, grid)]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return at(minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 1e-4}).x)
