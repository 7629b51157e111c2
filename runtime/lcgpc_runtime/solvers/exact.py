"""The exact solver: a Cholesky factor of K + noise."""

from copy import copy
from math import log, pi, sqrt
from typing import Any

import numpy as np
from scipy.linalg import blas

from lcgpc_runtime.arrays import Array, Indices, Random, runs
from lcgpc_runtime.errors import InputError, SingularError
from lcgpc_runtime.host import memory, progress
from lcgpc_runtime.linalg import cholesky, gaussian
from lcgpc_runtime.linalg.cholesky import Cholesky, NotPositiveError
from lcgpc_runtime.noise.white import White
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers import leave_out
from lcgpc_runtime.solvers.protocol import DEFAULT_TOL, Options, Solver

_CHUNK = 2**24  # doubles of cross-covariance that standard deviations hold at a time
_EPSILON = float(np.finfo(np.float64).eps)


class ExactPosterior(Solver):
    exact = True

    @classmethod
    def seconds(cls, kernel: Kernel, data: Data, options: Options) -> float:
        fits = 8 * cholesky.doubles(data.count()) < 0.8 * memory.available()
        return cholesky.seconds(data.count()) if fits else np.inf

    def __init__(self, kernel: Kernel, data: Data, options: Options | None = None) -> None:
        self.workspace_per_value = size = data.count()
        self._data = data
        require_memory(size)
        self.observations = observed = Observations.of(kernel, data)
        self.factor = factor(kernel, observed)
        self.report: dict[str, Any] = {"accuracy": 0.0}
        self._solve(observed)

    def again(self, kernel: Kernel, data: Data, options: Options) -> "ExactPosterior":
        other = copy(self)
        other._solve(Observations.of(kernel, data))
        return other

    def factored(self) -> "ExactPosterior":
        return self

    def weights(self, kernel: Kernel) -> Array:
        table = np.zeros((len(self._data), kernel.outputs))
        table[self.observations.rows] = self._weights
        return table

    def _solve(self, observed: Observations) -> None:
        size = len(observed.values)
        whitened = self.factor.whiten(observed.residuals[None, :].copy())
        misfit = blas.ddot(whitened[0], whitened[0])
        self._log_likelihood = -float(misfit + self.factor.log_determinant + size * log(2 * pi)) / 2
        self._weights = observed.values.table(self.factor.finish(whitened)[0])
        if not (np.isfinite(self._log_likelihood) and np.isfinite(self._weights).all()):
            raise InputError.overflow()

    def log_likelihood(self, kernel: Kernel) -> float:
        return self._log_likelihood

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        return kernel.product(Z, self.observations.values.points, self._weights)

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        step, variance = max(1, _CHUNK // len(self.observations.values)), kernel.variances(targets)
        for run in progress.each(runs(len(targets), step), "Standard deviations"):
            V = self.whitened(kernel, targets[run])
            variance[run] -= np.einsum("ij,ij->i", V, V)
            del V  # before the next one is allocated
        return variance

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        V, covariance = self.whitened(kernel, targets), kernel.gram(targets, targets)
        # Not dsyrk, which crashes at the same size as dpotrf.
        blas.dgemm(-1.0, V, V, beta=1.0, c=covariance.T, trans_b=True, overwrite_c=True)
        return covariance

    def _sample_many(
        self, kernel: Kernel, targets: Values, count: int, random: Random
    ) -> Array | None:
        if len(targets) <= gaussian.MOST_VALUES:
            return None
        from lcgpc_runtime.solvers import pathwise

        options = Options("exact", DEFAULT_TOL, 0)
        return pathwise.draws(self, kernel, self._data, options, targets, count, random)

    def leave_one_out(
        self, kernel: Kernel, rows: Indices, explained: Array | None = None
    ) -> tuple[Array, Array]:
        """The covariance of a row given all others inverts its block of the precision matrix,
        which is (K + noise)^-1, less explained^T explained."""
        observed = self.observations
        require_memory(len(observed.values))
        points = np.searchsorted(observed.rows, rows).clip(max=len(observed.rows) - 1)
        at = observed.values.table(np.arange(1.0, len(observed.values) + 1))[points].astype(int) - 1
        first, second = np.broadcast_arrays(at[:, :, None], at[:, None, :])
        both = (first >= 0) & (second >= 0)
        blocks = np.tile(np.eye(kernel.outputs), (len(rows), 1, 1))
        blocks[both] = cholesky.entries(self.factor.inverse(False), first[both], second[both])
        sizes = np.einsum("naa->na", blocks).copy()
        if explained is not None:
            pair = explained[:, first[both]], explained[:, second[both]]
            blocks[both] -= np.einsum("jn,jn->n", *pair)
        covariance = leave_out.inverses(blocks, sizes)
        residuals = np.einsum("nab,nb->na", covariance, self._weights[points])
        return residuals, np.einsum("naa->na", covariance)

    def cavities(self, kernel: Kernel, data: Data) -> tuple[Array, Array]:
        variances = np.full(data.Y.shape, np.nan)
        variances[~np.isnan(data.Y)] = 1 / self.factor.inverse_diagonal()
        return self.weights(kernel) * variances, variances

    def whitened(self, kernel: Kernel, targets: Values) -> Array:
        """K(targets, data) L^-T, in Fortran order."""
        return self.factor.whiten(kernel.gram(self.observations.values, targets).T)


def require_memory(size: int) -> None:
    remedy = 'Use solver="auto", or fewer points: the memory grows with the square of their number.'
    what = f"the exact solver for {size:,} observed values"
    memory.require(cholesky.doubles(size) + _CHUNK, what, remedy)


def factor(kernel: Kernel, data: Observations) -> Cholesky:
    """Of K + noise."""
    values = data.values
    # Assemble everything first: OpenMP's threads and those of BLAS spin against each other.
    panels = [kernel.gram(values[: t.stop], values[t]).T for t in cholesky.tiles(len(values))]
    for panel in panels:
        data.noise.add_to(panel, cholesky.span(panel))
    total = cholesky.diagonal(panels)
    try:
        return Cholesky(panels, 0, (4 + sqrt(len(values))) * _EPSILON * total)
    except NotPositiveError as error:
        name = kernel.manifest.outputs[values.output[error.position]]
        row, share = data.rows[values.point[error.position]], max(1e-12, 4 * _EPSILON * len(values))
        raise SingularError.at(name, row, share * total.max()) from None


def noise_factor(data: Observations) -> White:
    """The same where B is zero."""
    if not (data.noise.variances > 0).all():
        raise SingularError(
            "noise_variance is 0, and this prior has finitely many degrees of freedom.\n"
            "Give a positive noise_variance, however small."
        )
    return data.noise
