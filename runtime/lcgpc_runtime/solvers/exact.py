"""The exact solver: a Cholesky factor L of K + noise, of which only the lower triangle is stored.

L is cut into panels of rows. Panel i holds its rows from column 0 to the end of its diagonal
tile, in Fortran order, so any range of its columns is contiguous and BLAS works on it in place.
One `dpotrf` of the whole matrix would need twice the memory, and in OpenBLAS 0.3.30 it crashes
from 16,000 rows on. All BLAS calls go to SciPy's library: NumPy's has a thread pool of its own.
"""

from collections.abc import Sequence
from math import log, pi, sqrt

import numpy as np
from scipy.linalg import blas, lapack

from lcgpc_runtime import memory
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError, SingularError
from lcgpc_runtime.kernel import Kernel, Values
from lcgpc_runtime.solvers.protocol import Observations

TILE = 512
_CHUNK = 2**24  # doubles of cross-covariance that standard deviations hold at a time
_EPSILON = float(np.finfo(np.float64).eps)


class ExactPosterior:
    def __init__(self, kernel: Kernel, data: Observations) -> None:
        self._values, size = data.values, len(data.values)
        memory.require(
            size * (size + TILE) // 2 + _CHUNK,
            f"the exact solver for {size:,} observed values",
            "Condition on fewer points: the memory grows with the square of their number.",
        )
        self._panels = _factor(kernel, data)
        self.workspace_per_value = size
        whitened = data.residuals[None, :].copy()
        _solve_right(whitened, self._panels)
        log_determinant = sum(2 * np.log(_corner(p).diagonal()).sum() for p in self._panels)
        misfit = blas.ddot(whitened[0], whitened[0])
        self.log_likelihood = -float(misfit + log_determinant + size * log(2 * pi)) / 2
        self._weights = np.zeros((len(data.values.points), kernel.outputs))
        self._weights.flat[data.values.indices] = _solve_transposed(whitened[0], self._panels)
        if not (np.isfinite(self.log_likelihood) and np.isfinite(self._weights).all()):
            raise InputError(
                "Y is so large against variance and noise_variance that the solution overflows.\n"
                "Choose units that bring them nearer to 1."
            )

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        return kernel.product(Z, self._values.points, self._weights)

    def explained_variance(self, kernel: Kernel, wanted: Values) -> Array:
        step = max(1, _CHUNK // len(self._values))
        explained = np.empty(len(wanted))
        for start in range(0, len(wanted), step):
            V = self._whitened(kernel, wanted[start : start + step])
            explained[start : start + step] = np.einsum("ij,ij->i", V, V)
            del V  # before the next one is allocated
        return explained

    def covariance(self, kernel: Kernel, wanted: Values) -> Array:
        V, covariance = self._whitened(kernel, wanted), kernel.gram(wanted, wanted)
        # Not dsyrk, which crashes at the same size as dpotrf.
        blas.dgemm(-1.0, V, V, beta=1.0, c=covariance.T, trans_b=True, overwrite_c=True)
        return covariance

    def _whitened(self, kernel: Kernel, wanted: Values) -> Array:
        """K(wanted, data) L^-T, in Fortran order."""
        V = kernel.gram(self._values, wanted).T
        _solve_right(V, self._panels)
        return V


def _factor(kernel: Kernel, data: Observations) -> list[Array]:
    values, starts = data.values, range(0, len(data.values), TILE)
    # Assemble everything first: OpenMP's threads and those of BLAS spin against each other.
    panels = [kernel.gram(values[: i + TILE], values[i : i + TILE]).T for i in starts]
    total = kernel.diagonal(values.points).ravel()[values.indices] + data.noise
    rounding = (4 + sqrt(len(values))) * _EPSILON * total
    for number, (start, panel) in enumerate(zip(starts, panels, strict=True)):
        corner, left, rows = _corner(panel), panel[:, :start], slice(start, start + TILE)
        corner[np.diag_indices(len(corner))] += data.noise[rows]
        if start:
            _solve_right(left, panels[:number])
            blas.dsyrk(-1.0, left, beta=1.0, c=corner, lower=True, overwrite_c=True)
        _, failed = lapack.dpotrf(corner, lower=True, overwrite_a=True, clean=False)
        # dpotrf accepts NaN, and a pivot that is nothing but rounding error.
        sound = corner.diagonal() > np.sqrt(rounding[rows])
        if failed:
            sound[failed - 1] = False
        if not sound.all():
            raise _singular(data, start + int(sound.argmin()), float(total.max()))
    return panels


def _corner(panel: Array) -> Array:
    return panel[:, -len(panel) :]


def _solve_right(V: Array, panels: Sequence[Array]) -> None:
    """V <- V L^-T in place, for V in Fortran order."""
    for panel in panels:
        start = panel.shape[1] - len(panel)
        part = V[:, start : panel.shape[1]]
        if start:
            done, left = V[:, :start], panel[:, :start]
            blas.dgemm(-1.0, done, left, beta=1.0, c=part, trans_b=True, overwrite_c=True)
        blas.dtrsm(1.0, _corner(panel), part, side=1, lower=True, trans_a=1, overwrite_b=True)


def _solve_transposed(y: Array, panels: Sequence[Array]) -> Array:
    """L^-T y, overwriting y."""
    for panel in reversed(panels):
        start, end = panel.shape[1] - len(panel), panel.shape[1]
        y[start:end] = blas.dtrsv(_corner(panel), y[start:end], lower=True, trans=1)
        if start:
            y[:start] -= blas.dgemv(1.0, panel[:, :start], y[start:end], trans=1)
    return y


def _singular(data: Observations, position: int, largest: float) -> SingularError:
    enough = 10.0 ** np.ceil(np.log10(max(1e-12, 4 * _EPSILON * len(data.values)) * (largest or 1)))
    return SingularError(
        f"the covariance of the observations is singular: {data.describe(position)} is already "
        "fixed by the equations and the values before it, as when a point is given twice.\n"
        f"Raise noise_variance to {enough:g} or more, or remove points that repeat or nearly do."
    )
