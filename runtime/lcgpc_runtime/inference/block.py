"""The dense likelihood of one block of data."""

from collections.abc import Iterator, Sequence

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.degenerate import Degenerate
from lcgpc_runtime.linalg import cholesky, dense, triangles
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.exact import factor, noise_factor


class Block:
    """With covariance C and alpha = C^-1 y, the slope along C is (alpha alpha^T - C^-1) / 2."""

    def __init__(
        self, kernel: Kernel, table: Data, degenerate: Degenerate, constants: Array
    ) -> None:
        self._kernel = kernel
        self.data = data = Observations.of(kernel, table)
        self._cholesky = factor(kernel, data) if kernel.manifest.is_dense else None
        self._factor, values = self._cholesky or noise_factor(data), data.values
        self.log_determinant = self._factor.log_determinant
        self._noise = data.noise.variances
        rows = np.vstack([kernel.constants(values, constants).T, data.residuals])
        self._normal, self._normal_precision = np.zeros_like(rows), np.zeros(len(values))
        if degenerate.count:
            precision, log_determinant = degenerate.precision(values.table(self._noise))
            self._normal = values.pick(np.einsum("nab,knb->kna", precision, values.table(rows)))
            rows -= self._noise * self._normal
            self._normal_precision = values.pick(np.einsum("naa->na", precision))
            self.log_determinant -= log_determinant
        if kernel.manifest.finite:
            rows = np.hstack([kernel.basis.features(data.values), rows.T]).T
        self.whitened = self._factor.whiten(np.asfortranarray(rows))
        """A row for each basis function and each constant, and one for the data."""

    def solve(self, combination: Array) -> None:
        """For that combination of the rows of `whitened`."""
        self._combination = combination
        self._residuals = np.einsum("k,kn->n", combination, self.whitened)
        self.alpha = self._factor.finish(self._residuals[None, :].copy())[0]
        self.weights = self.data.values.table(self.alpha)

    def information(self, moves: Sequence[tuple[Kernel, Array]]) -> Array:
        """The average of the observed and the expected information (Gilmour, Thompson and Cullis,
        1995), for small moves to another kernel and further noise by output. It takes only the
        change that each makes to C alpha."""
        values, W = self.data.values, self.weights
        here = self._kernel.product(values.points, None, W)
        changes = [own.product(values.points, None, W) - here + more * W for own, more in moves]
        whitened = self._factor.whiten(np.asfortranarray(values.pick(np.array(changes))))
        return np.asarray(np.einsum("in,jn->ij", whitened, whitened) / 2)

    def gradient(self, triangle: Array, J: int) -> Array:
        """Along the packed settings, but for the finite part. It uses up the factor."""
        self._invert(triangle, J)
        return self._kernel.gradient(self._tiles(), self.data.values.points, self.weights)

    def _invert(self, triangle: Array, J: int) -> None:
        """Turn the factor into the weight of each entry in the lower triangle of K + noise."""
        combination, whitened, alpha = self._combination, self._residuals, self.alpha
        outer = alpha[None]  # C^-1 less alpha alpha^T is (K + noise)^-1 - outer^T outer
        if J:
            explained, w = triangles.divided(triangle, self.whitened[:J], True), -combination[:J]
            fitted = np.einsum("j,jn,n->", w, self.whitened[:J], whitened)
            self.by_size = float(fitted - np.square(explained).sum())
            outer = np.asfortranarray(np.vstack([outer, self._factor.finish(explained)]))
            self.by_feature = np.outer(w, alpha) - triangles.divided(triangle, outer[1:], False)
        normal = np.einsum("k,kn->n", combination[J:], self._normal)
        by_noise, self._panels = alpha * normal + self._normal_precision / 2, []
        if self._cholesky:
            self._panels = self._cholesky.inverse(overwrite=True)
        else:
            by_noise += (np.square(outer).sum(axis=0) - 1 / self._noise) / 2
        for panel in self._panels:
            rows, tile = cholesky.span(panel), cholesky.corner(panel)
            dense.add_product(panel, 1.0, outer[:, rows].T, outer[:, : rows.stop], keep=-1.0)
            tile *= cholesky.lower_half(len(tile))
            by_noise[rows] += tile.diagonal()
        self.by_noise = self.data.values.table(by_noise).sum(axis=0)

    def _tiles(self) -> Iterator[tuple[Values, Values, Array]]:
        for panel in self._panels:
            rows = cholesky.span(panel)
            yield self.data.values[: rows.stop], self.data.values[rows], panel.T
