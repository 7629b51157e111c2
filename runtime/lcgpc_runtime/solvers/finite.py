"""A posterior with a finite part: its weights first, then the rest given them.

With features F, M = K + noise and weights w, the field is the usual posterior for y - F w, plus
R (w - its mean). The responses R are the features less what M would make of them.
"""

from dataclasses import replace
from math import log, pi
from typing import Any

import numpy as np
from scipy.linalg import blas, cholesky

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import AccuracyError, SingularError
from lcgpc_runtime.host import memory, progress
from lcgpc_runtime.linalg import triangles as weights
from lcgpc_runtime.native.kernel import Kernel, Values
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.solvers import leave_out
from lcgpc_runtime.solvers.exact import ExactPosterior
from lcgpc_runtime.solvers.protocol import Options, Posterior, Repeatable

MOST_SOLVES = 16  # basis functions, each of which costs a solve unless the solver is exact
_CHUNK = 2**22
_DECISIVE = 100  # by which the finite part raises the variance of a row that is left out


class FinitePosterior(Posterior):
    def __init__(
        self, kernel: Kernel, data: Data, base: Repeatable | None, options: Options
    ) -> None:
        """`base` is the posterior without the finite part; None if B is zero."""
        self._data, self._count, self._options = data, kernel.basis.count, options
        self._others: list[Repeatable] = []
        if base is None:
            self._triangle = self._streamed(kernel)
        elif isinstance(base, ExactPosterior):
            observed = base.observations
            memory.require(
                3 * self._count * len(observed.values), "the finite part", "Lower n_basis."
            )
            whitened = base.factor.whiten(_columns(kernel, observed))
            self._triangle = weights.updated(
                weights.prior_triangle(self._count, len(whitened)), whitened
            )
            self._whitened = np.asfortranarray(whitened[:-1])
        else:
            self._triangle = self._by_solves(kernel, base, options)
        weights.require_digits(self._triangle, self._count)
        self._weights = weights.divided(self._triangle, self._triangle[:-1, -1:], False)[:, 0]
        self.base = base
        if base:
            rest = data.residuals(kernel) - kernel.basis.times(data.X, self._weights)
            self.base = base.again(kernel, replace(data, Y=rest, centred=True), options)
        self.report: dict[str, Any] = self.base.report if self.base else {"accuracy": 0.0}
        if self._others:
            error = max(other.report["accuracy"] for other in self._others)
            error /= weights.independence(self._inner, self._count) ** 2
            self.report["accuracy"] = max(self.report["accuracy"], error)
        self.workspace_per_value = 2 * self._count + (base.workspace_per_value if base else 0)

    def _streamed(self, kernel: Kernel) -> Array:
        triangle = weights.prior_triangle(self._count, self._count + 1)
        step = max(512, kernel.basis.rows)
        self._noise_term = 0.0
        for start in progress.each(range(0, len(self._data), step), "Finite part"):
            observed = Observations.of(kernel, self._data[start : start + step])
            if len(observed.values):
                noise = weights.Noise(observed)
                triangle = weights.updated(triangle, noise.whiten(_columns(kernel, observed)))
                self._noise_term += noise.log_determinant + len(observed.values) * log(2 * pi)
        return triangle

    def _by_solves(self, kernel: Kernel, base: Repeatable, options: Options) -> Array:
        """Normal equations square the condition. So the solves are for features that the triangle
        of the noise alone has made orthogonal, and the result is `_inner` times that."""
        data, count = self._data, self._count
        self._outer = self._streamed(kernel)
        weights.require_digits(self._outer, count)
        inverse = weights.divided(self._outer, np.eye(count), False)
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
        triangle[:-1, -1:] = weights.divided(self._inner, products[-1][:, None], True)
        return triangle

    def log_likelihood(self, kernel: Kernel) -> float:
        own = weights.log_determinant(self._triangle, self._count)
        if self.base is None:
            return -float(own + self._noise_term + self._triangle[-1, -1] ** 2) / 2
        return self.base.log_likelihood(kernel) - float(own + np.square(self._weights).sum()) / 2

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        own = kernel.basis.times(Z, self._weights)
        return own + self.base.mean(kernel, Z) if self.base else own

    def variance(self, kernel: Kernel, wanted: Values) -> Array:
        out = self.base.variance(kernel, wanted) if self.base else np.zeros(len(wanted))
        step = max(1, _CHUNK // self.workspace_per_value)
        for start in range(0, len(wanted), step):
            out[start : start + step] += np.square(
                self.spread(kernel, wanted[start : start + step])
            ).sum(axis=0)
        return out

    def covariance(self, kernel: Kernel, wanted: Values) -> Array:
        S = self.spread(kernel, wanted)
        out = self.base.covariance(kernel, wanted) if self.base else np.zeros((len(wanted),) * 2)
        blas.dgemm(1.0, S, S, 1.0, out.T, trans_a=True, overwrite_c=True)
        return out

    def spread(self, kernel: Kernel, wanted: Values) -> Array:
        """S, (count, len(wanted)), such that the weights add S^T S to the covariance."""
        responses = kernel.basis.features(wanted).T
        if isinstance(self.base, ExactPosterior):
            responses -= blas.dgemm(
                1.0, self._whitened, self.base.whitened(kernel, wanted), trans_b=True
            )
        if not self._others:
            return weights.divided(self._triangle, responses, True)
        part = wanted.compact(kernel.outputs)
        known = [other.mean(kernel, part.points).ravel()[part.indices] for other in self._others]
        responses = weights.divided(self._outer, responses, True) - known
        return weights.divided(self._inner, responses, True)

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        chosen = self._data[rows]
        if isinstance(self.base, ExactPosterior):
            explained = self.base.factor.finish(
                weights.divided(self._triangle, self._whitened, True)
            )
            residuals, variance = self.base.leave_one_out(kernel, rows, explained)
            usual = self.base.leave_one_out(kernel, rows)[1]
        else:
            mean, usual = self.mean(kernel, chosen.X), kernel.diagonal(chosen.X) + chosen.noise
            residuals, variance = leave_out.from_covariance(kernel, chosen, mean, self.covariance)
        # Those formulas cancel at a row that decides some weight nearly alone.
        sound = ((variance > 0) & (variance < _DECISIVE * usual)) | np.isnan(chosen.Y)
        if (decisive := ~sound.all(axis=1)).any():
            own, where = np.unique(rows[decisive], return_inverse=True)
            residuals[decisive], variance[decisive] = self._afresh(kernel, own)[:, where]
        return residuals, variance

    def _afresh(self, kernel: Kernel, rows: Indices) -> Array:
        """Leave-one-out among these rows, from their joint distribution given all others."""
        from lcgpc_runtime.solvers.dispatch import solve

        Y, own = self._data.Y.copy(), Observations.of(kernel, self._data[rows])
        Y[rows], errors, values = np.nan, own.residuals, own.values
        if np.isnan(Y).all():
            base, S = None, kernel.basis.features(values).T
        else:
            rest = solve(kernel, replace(self._data, Y=Y), self._options)[1]
            assert isinstance(rest, FinitePosterior)
            errors = errors - rest.mean(kernel, values.points).ravel()[values.indices]
            base, S = rest.base, rest.spread(kernel, values)
        covariance = base.covariance(kernel, values) if base else kernel.gram(values, values)
        try:
            triangle = weights.updated(cholesky(covariance + np.diag(own.noise)), S.T)
        except np.linalg.LinAlgError:
            raise SingularError(
                "the rows that are left out fix each other.\nRaise noise_variance."
            ) from None
        root = weights.divided(triangle, np.eye(len(values)), False)  # of the precision
        solved, out = root @ (errors @ root), np.zeros((2, len(rows), kernel.outputs))
        point, output = np.divmod(values.indices, kernel.outputs)
        for number, row in enumerate(own.rows):
            block = np.linalg.inv(root[at := point == number] @ root[at].T)
            out[:, row, output[at]] = block @ solved[at], block.diagonal()
        return out


def _columns(kernel: Kernel, observed: Observations) -> Array:
    """The features and then the residuals, as rows in Fortran order."""
    return np.column_stack([kernel.basis.features(observed.values), observed.residuals]).T
