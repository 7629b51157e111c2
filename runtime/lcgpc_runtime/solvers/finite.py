"""A posterior with a finite part: its weights first, then the rest given them.

With features F, M = K + noise and weights w, the field is the usual posterior for y - F w, plus
R (w - its mean). The responses R are the features less what M would make of them.
"""

from dataclasses import replace
from math import log, pi
from typing import Any

import numpy as np
from scipy.linalg import blas, cholesky

from lcgpc_runtime.arrays import Array, Indices, Random, runs
from lcgpc_runtime.errors import AccuracyError, SingularError
from lcgpc_runtime.host import memory, progress
from lcgpc_runtime.linalg import triangles
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers import leave_out
from lcgpc_runtime.solvers.exact import ExactPosterior, noise_factor
from lcgpc_runtime.solvers.protocol import Options, Posterior, Solver
from lcgpc_runtime.solvers.unconditioned import Unconditioned

MOST_SOLVES = 16  # basis functions, each of which costs a solve unless the solver is exact
_CHUNK = 2**22
_DECISIVE = 100  # by which the finite part raises the variance of a row that is left out


class FinitePrior(Posterior):
    """The finite part beside `base`, which stands for B k B'^T, or is None if B is zero."""

    def __init__(self, kernel: Kernel, base: Posterior | None) -> None:
        self.base, self._count = base, kernel.basis.count
        self.workspace_per_value = 2 * self._count + (base.workspace_per_value if base else 0)

    def spread(self, kernel: Kernel, targets: Values) -> Array:
        """S, (count, len(targets)), such that the weights add S^T S to the covariance."""
        return kernel.basis.features(targets).T

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        return self.base.mean(kernel, Z) if self.base else np.zeros((len(Z), kernel.outputs))

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        out = self.base.variance(kernel, targets) if self.base else np.zeros(len(targets))
        for run in runs(len(targets), max(1, _CHUNK // self.workspace_per_value)):
            out[run] += np.square(self.spread(kernel, targets[run])).sum(axis=0)
        return out

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        S = self.spread(kernel, targets)
        out = self.base.covariance(kernel, targets) if self.base else np.zeros((len(targets),) * 2)
        blas.dgemm(1.0, S, S, 1.0, out.T, trans_a=True, overwrite_c=True)
        return out

    def sample(self, kernel: Kernel, targets: Values, count: int, random: Random) -> Array:
        white = random.standard_normal((count, self._count))
        parts = runs(len(targets), kernel.basis.rows)
        out = np.hstack([white @ self.spread(kernel, targets[run]) for run in parts])
        return out + self.base.sample(kernel, targets, count, random) if self.base else out


class FinitePosterior(FinitePrior):
    def __init__(self, kernel: Kernel, data: Data, base: Solver | None, options: Options) -> None:
        super().__init__(kernel, base)
        self._data, self._options, self._solver = data, options, base
        self._others: list[Solver] = []
        self._exact: ExactPosterior | None = base.factored() if base else None
        if base is None:
            self._triangle = self._streamed(kernel)
        elif self._exact:
            observed = self._exact.observations
            memory.require(3 * self._count * data.count(), "the finite part", "Lower n_basis.")
            whitened = self._exact.factor.whiten(_columns(kernel, observed))
            start = triangles.prior_triangle(self._count, len(whitened))
            self._triangle = triangles.updated(start, whitened)
            self._whitened = np.asfortranarray(whitened[:-1])
        else:
            self._triangle = self._by_solves(kernel, base, options)
        triangles.require_digits(self._triangle, self._count)
        self._weights = triangles.divided(self._triangle, self._triangle[:-1, -1:], False)[:, 0]
        if base:
            rest = data.residuals(kernel) - kernel.basis.times(data.X, self._weights)
            self.base = base.again(kernel, replace(data, Y=rest, centred=True), options)
            self._exact = self.base.factored()
        self.report: dict[str, Any] = self.base.report if self.base else {"accuracy": 0.0}
        if kernel.basis.numerical:
            constant = data.mean[: kernel.manifest.unknowns]
            self.report["residual"] = kernel.basis.residual(self._weights, constant)
        if self._others:
            error = max(other.report["accuracy"] for other in self._others)
            error /= triangles.independence(self._inner, self._count) ** 2
            self.report["accuracy"] = max(self.report["accuracy"], error)

    def _streamed(self, kernel: Kernel) -> Array:
        triangle = triangles.prior_triangle(self._count, self._count + 1)
        self._noise_term = 0.0
        for run in progress.each(runs(len(self._data), max(512, kernel.basis.rows)), "Finite part"):
            observed = Observations.of(kernel, self._data[run])
            if len(observed.values):
                noise = noise_factor(observed)
                triangle = triangles.updated(triangle, noise.whiten(_columns(kernel, observed)))
                self._noise_term += noise.log_determinant + len(observed.values) * log(2 * pi)
        return triangle

    def _by_solves(self, kernel: Kernel, base: Solver, options: Options) -> Array:
        """Normal equations square the condition. So the solves are for features that the triangle
        of the noise alone has made orthogonal, and the result is `_inner` times that."""
        data, count = self._data, self._count
        self._outer = self._streamed(kernel)
        triangles.require_digits(self._outer, count)
        inverse = triangles.divided(self._outer, np.eye(count), False)
        F, options = kernel.basis.times(data.X, inverse), replace(options, tol=options.tol / 10)
        for feature in F.transpose(2, 0, 1):
            own = replace(data, Y=np.where(np.isnan(data.Y), np.nan, feature), centred=True)
            self._others.append(base.again(kernel, own, options))
        products = [np.einsum("na,naj->j", p.weights(kernel), F) for p in (*self._others, base)]
        precision, triangle = np.array(products[:-1]), np.zeros((count + 1,) * 2, order="F")
        try:
            self._inner = cholesky(inverse.T @ inverse + (precision + precision.T) / 2)
        except np.linalg.LinAlgError:
            raise AccuracyError('the finite part needs more digits.\nUse solver="exact".') from None
        triangle[:-1, :-1] = self._inner @ np.triu(self._outer[:-1, :-1])
        triangle[:-1, -1:] = triangles.divided(self._inner, products[-1][:, None], True)
        return triangle

    def log_likelihood(self, kernel: Kernel) -> float:
        own = triangles.log_determinant(self._triangle, self._count)
        if self.base is None:
            return -float(own + self._noise_term + self._triangle[-1, -1] ** 2) / 2
        return self.base.log_likelihood(kernel) - float(own + np.square(self._weights).sum()) / 2

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        return kernel.basis.times(Z, self._weights) + super().mean(kernel, Z)

    def spread(self, kernel: Kernel, targets: Values) -> Array:
        responses = super().spread(kernel, targets)
        if self._exact:
            whitened = self._exact.whitened(kernel, targets)
            responses -= blas.dgemm(1.0, self._whitened, whitened, trans_b=True)
        if not self._others:
            return triangles.divided(self._triangle, responses, True)
        part = targets.compact()
        known = [part.pick(other.mean(kernel, part.points)) for other in self._others]
        responses = triangles.divided(self._outer, responses, True) - known
        return triangles.divided(self._inner, responses, True)

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        chosen = self._data[rows]
        if exact := self._exact:
            explained = exact.factor.finish(triangles.divided(self._triangle, self._whitened, True))
            residuals, variance = exact.leave_one_out(kernel, rows, explained)
            usual = exact.leave_one_out(kernel, rows)[1]
        else:
            own = leave_out.weights(kernel, chosen, self.mean(kernel, chosen.X))
            usual = kernel.diagonal(chosen.X) + chosen.noise.variance
            residuals, variance = leave_out.from_covariance(kernel, chosen, own, self.covariance)
        # Those formulas cancel at a row that decides some weight nearly alone.
        sound = ((variance > 0) & (variance < _DECISIVE * usual)) | np.isnan(chosen.Y)
        if (decisive := ~sound.all(axis=1)).any():
            few, where = np.unique(rows[decisive], return_inverse=True)
            residuals[decisive], variance[decisive] = self._afresh(kernel, few)[:, where]
        return residuals, variance

    def _afresh(self, kernel: Kernel, rows: Indices) -> Array:
        """Leave-one-out among these rows, from their joint distribution given all others."""
        Y, own = self._data.Y.copy(), Observations.of(kernel, self._data[rows])
        Y[rows], errors, values = np.nan, own.residuals, own.values
        if np.isnan(Y).all():
            rest = FinitePrior(kernel, None)
        else:
            data = replace(self._data, Y=Y)
            base = self._solver.solve(kernel, data, self._options) if self._solver else None
            rest = FinitePosterior(kernel, data, base, self._options)
        errors = errors - values.pick(rest.mean(kernel, values.points))
        S = rest.spread(kernel, values)
        covariance = (rest.base or Unconditioned(0)).covariance(kernel, values)
        covariance += np.diag(own.noise.variances)
        try:
            triangle = triangles.updated(cholesky(covariance), S.T)
        except np.linalg.LinAlgError:
            raise SingularError(
                "the rows that are left out fix each other.\nRaise noise_variance."
            ) from None
        root = triangles.divided(triangle, np.eye(len(values)), False)  # of the precision
        solved, out = root @ (errors @ root), np.zeros((2, len(rows), kernel.outputs))
        point, output = values.point, values.output
        for number, row in enumerate(own.rows):
            block = np.linalg.inv(root[at := point == number] @ root[at].T)
            out[:, row, output[at]] = block @ solved[at], block.diagonal()
        return out


def _columns(kernel: Kernel, observed: Observations) -> Array:
    """The features and then the residuals, as rows in Fortran order."""
    return np.column_stack([kernel.basis.features(observed.values), observed.residuals]).T
