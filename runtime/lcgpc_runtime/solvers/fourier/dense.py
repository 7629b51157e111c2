"""The posterior of the modes, by a Cholesky factor of their precision A = 1 + F^T noise^-1 F.

The sum over the data of a product of two waves depends only on the sum and the difference of
their wave numbers, so the Fourier sums hold every entry of A.
"""

from functools import partial
from math import prod
from typing import Any

import numpy as np
from scipy.linalg import blas

from lcgpc_runtime.arrays import Array, Mask, runs
from lcgpc_runtime.errors import AccuracyError
from lcgpc_runtime.host import memory, progress, threads
from lcgpc_runtime.linalg import cholesky
from lcgpc_runtime.linalg.cholesky import Cholesky, NotPositiveError
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.modes import Complex, Modes
from lcgpc_runtime.solvers.accuracy import Probes

_ROUNDING = 1e-15  # the error in an entry of A, against the root of its two diagonal entries
_CHUNK = 2**22  # doubles of features at a time


class Dense:
    iterations = 0

    def __init__(self, modes: Modes, weights: Complex, workers: int, single: bool = False) -> None:
        """`single` precision is for estimates of variances alone."""
        self._kind: Any = np.float32 if single else np.float64
        self._modes, size = modes, len(modes)
        memory.require(cholesky.doubles(size), f"a solve for {size:,} modes", "Raise tol.")
        panels = threads.mapped(partial(self._panel, weights), cholesky.tiles(size), workers)
        self._scale = np.sqrt(1 + np.abs(cholesky.diagonal(panels)))
        try:
            self._factor = Cholesky(panels, 1, 0)
        except NotPositiveError:
            raise AccuracyError(
                'the noise is too small for solver="fourier": rounding hides the prior.\n'
                'Raise noise_variance, or use solver="exact" on fewer points.'
            ) from None
        self._series: Complex | None = None

    def solve(self, right: Array, probes: Probes, weakest: Mask) -> tuple[Array, Array, Array]:
        """The unknowns; the error that the `weakest` modes would make if left out; and its own."""
        # The leading block of the factor is that of the other modes alone.
        whitened, scale = self._factor.whiten(right[None].copy())[0], self._scale
        unknowns, outer = self._factor.finish(np.asfortranarray([whitened, whitened * weakest]))
        shaken = np.random.default_rng(0).standard_normal((1, len(scale))) * scale
        shaken = self.divided(shaken * _ROUNDING * np.linalg.norm(scale * unknowns))[0]
        mean, *errors = (self._modes.field(u, probes.points) for u in (unknowns, outer, shaken))
        return unknowns, probes.measure(errors[0], mean), probes.measure(errors[1], mean)

    def log_determinant(self) -> tuple[float, float]:
        """With its standard error."""
        return self._factor.log_determinant, 0.0

    def divided(self, V: Array) -> Array:
        """V A^-1. It overwrites V."""
        return self._factor.finish(self._factor.whiten(V))

    def variance(self, targets: Values, prior: Array) -> Array:
        """For many values it is one more Fourier series, unless that would cancel too much."""
        out, step = np.zeros(len(targets)), max(1, _CHUNK // len(self._modes))
        if len(targets) > len(self._modes) or self._series is not None:
            if self._series is None:
                self._series = self._variance_series()
            out = targets.pick(self._modes.lattice.series(self._series, 2, targets.points))
        left = np.flatnonzero(out < 1e-9 * prior)
        for run in progress.each(runs(len(left), step), "Standard deviations"):
            part = left[run]
            F = self._modes.features(targets[part])
            F /= (scale := np.sqrt(prior[part]) + 1e-150)[:, None]
            V = self._factor.whiten(F.astype(self._kind, copy=False))
            out[part] = np.einsum("ij,ij->i", V, V) * scale**2
        return out

    def covariance(self, F: Array) -> Array:
        """F A^-1 F^T. It overwrites F."""
        return np.asarray(blas.dgemm(1.0, self._factor.whiten(F), F, trans_b=True))

    def draw(self, random: np.random.Generator) -> Array:
        return np.asarray(self._factor.finish(random.standard_normal((1, len(self._modes))))[0])

    def _panel(self, weights: Complex, rows: slice) -> Array:
        """From Re(u) Re(v) = Re(u v + u conj(v)) / 2. The arrays are the panel's transpose."""
        own, others = slice(rows.start // 2, rows.stop // 2), slice(rows.stop // 2)
        flat, middle = self._modes.lattice.flat(self._modes.k, 2), weights.shape[1] // 2
        plus, minus = (middle + flat[own] + sign * flat[others, None] for sign in (1, -1))
        same, opposite = np.zeros((2, *plus.shape), complex)
        for sums, amplitudes in zip(weights, self._modes.amplitudes.T, strict=True):
            if sums[middle]:
                same += sums[plus] * np.outer(amplitudes[others], amplitudes[own] / 2)
                opposite += sums[minus] * np.outer(amplitudes[others].conj(), amplitudes[own] / 2)
        pairs = np.stack([(same + opposite).conj(), 1j * (opposite - same).conj()], axis=1)
        return pairs.view(float).reshape(rows.stop, -1).T.astype(self._kind, copy=False)

    def _variance_series(self) -> Complex:
        modes, size = self._modes, prod(4 * self._modes.lattice.half + 1)
        memory.require(cholesky.doubles(len(modes)), "the inverse for the modes", "Raise tol.")
        series = np.zeros((modes.amplitudes.shape[1], size), complex)
        flat = modes.lattice.flat(modes.k, 2)
        for panel in self._factor.inverse(overwrite=False):
            rows, tile = cholesky.span(panel), cholesky.corner(panel)
            tile *= cholesky.lower_half(len(tile))
            own, others = slice(rows.start // 2, rows.stop // 2), slice(rows.stop // 2)
            pairs = panel.T.astype(float, copy=False).view(complex)
            for sign in (1, -1):
                at = (size // 2 + flat[own] + sign * flat[others, None]).ravel()
                weight = pairs[::2] + sign * 1j * pairs[1::2]
                for grid, amplitudes in zip(series, modes.amplitudes.T, strict=True):
                    other = amplitudes[others] if sign > 0 else amplitudes[others].conj()
                    np.add.at(grid, at, (weight * np.outer(other, amplitudes[own])).ravel())
        return series
