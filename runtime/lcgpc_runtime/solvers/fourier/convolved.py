"""The posterior of very many modes, by conjugate gradients: A is a convolution, done with FFTs."""

from itertools import islice
from math import log, sqrt

import numpy as np
from scipy import fft

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import progress
from lcgpc_runtime.linalg import cg
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.solvers.accuracy import Probes
from lcgpc_runtime.solvers.fourier.modes import Complex, Modes

_STEPS = 20_000
_DRAWS = 4


class Convolved:
    def __init__(
        self, modes: Modes, weights: Complex, right: Array, probes: Probes, tol: float, threads: int
    ) -> None:
        self._modes, self._threads, half = modes, threads, modes.lattice.half
        self._shape = [fft.next_fast_len(4 * int(m) + 1, real=True) for m in half]
        self._at = tuple(modes.k.T)
        # Weights on a grid that have the same sums as the data.
        wrapped = np.ix_(*(np.arange(-2 * m, 2 * m + 1) for m in half))
        self._density = []
        for sums in weights:
            grid = np.zeros(self._shape, complex)
            grid[wrapped] = sums.reshape(4 * half + 1)
            self._density.append(fft.fftn(grid, norm="forward").real.copy() if sums.any() else None)
        self.iterations, self.error, check = 0, 1.0, 10
        mean = np.zeros((len(probes.points), len(weights)))
        with progress.task("Conjugate gradients") as report:
            for step in islice(cg.steps(self._multiply, np.copy, right[None]), _STEPS):
                self.iterations += 1
                if self.iterations == check:  # The last fifth of the steps shows what is left.
                    before, mean = mean, modes.field(step.x[0], probes.points)
                    self.error = 3 * probes.relative(mean - before, mean)
                    check = check + check // 4 + 10
                    if self.error <= tol:
                        break
                report(log(self.error) / log(tol))
        self.unknowns = step.x[0]
        before, mean = mean, modes.field(self.unknowns, probes.points)
        if self.iterations < _STEPS and self.error > tol:  # It ran out of residual.
            left = modes.field(right - self._multiply(step.x)[0], probes.points)
            self.error = probes.relative(left, mean)
        outer = np.where(np.arange(len(modes)) < modes.coarse, 0, self.unknowns)
        self.truncation = probes.relative(modes.field(outer, probes.points), mean)

    def log_determinant(self) -> tuple[float, float]:
        B = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, len(self._modes)))
        estimates = cg.trace_of_log(self._multiply, np.copy, B, _STEPS)
        return float(estimates.mean()), float(estimates.std(ddof=1)) / sqrt(_DRAWS)

    def variance(self, targets: Values, prior: Array) -> Array:
        rows = progress.each(range(len(targets)), "Standard deviations")
        return np.array([self.covariance(self._modes.features(targets[[i]]))[0, 0] for i in rows])

    def covariance(self, F: Array) -> Array:
        F = np.ascontiguousarray(F)
        x = np.array([self._solve(row) for row in F]).reshape(F.shape)
        half = (F - self._multiply(x) / 2) @ x.T
        return np.asarray(half + half.T)

    def _solve(self, row: Array) -> Array:
        """As A is at least 1, the squared residual bounds the error in the variance row^T x."""
        for step in islice(cg.steps(self._multiply, np.copy, row[None]), _STEPS):
            if step.energy[0] <= 1e-3 * np.sum(row * step.x[0]):
                return np.asarray(step.x[0])
        raise cg.stalled("standard deviations")

    def _multiply(self, V: Array) -> Array:
        out, modes = V.copy(), self._modes
        share = np.where(modes.k[:, -1] > 0, 0.5, 1.0)  # A real FFT counts those waves twice.
        for row, result in zip(
            np.ascontiguousarray(V).view(complex), out.view(complex), strict=True
        ):
            for density, amplitudes in zip(self._density, modes.amplitudes.T, strict=True):
                if density is not None:
                    result += amplitudes.conj() * self._convolve(share * amplitudes * row, density)
        return out

    def _convolve(self, coefficients: Complex, density: Array) -> Complex:
        """The other axes are transformed while the last one is still short."""
        width, axes = int(self._modes.lattice.half[-1]) + 1, range(len(self._shape) - 1)
        grid = np.zeros((*self._shape[:-1], width), complex)
        np.add.at(grid, self._at, coefficients)
        with fft.set_workers(self._threads):
            grid = fft.ifftn(grid, axes=axes, norm="forward", overwrite_x=True)
            field = fft.irfft(grid, self._shape[-1], norm="forward")
            field *= density
            return np.asarray(fft.fftn(fft.rfft(field)[..., :width], axes=axes)[self._at])
