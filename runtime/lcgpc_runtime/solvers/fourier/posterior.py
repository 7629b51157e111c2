"""The Fourier solver: one pass over the data, after which nothing depends on their number."""

from math import prod, sqrt
from typing import Any

import numpy as np
from scipy.linalg import blas

from lcgpc_runtime.arrays import Array, Indices, Random
from lcgpc_runtime.distributed.partitions import Partitions
from lcgpc_runtime.errors import AccuracyError, TooLargeError
from lcgpc_runtime.host import memory
from lcgpc_runtime.linalg import cholesky
from lcgpc_runtime.observations.data import Data, require_values
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers import leave_out
from lcgpc_runtime.solvers.accuracy import Probes
from lcgpc_runtime.solvers.fourier.convolved import Convolved
from lcgpc_runtime.solvers.fourier.dense import Dense
from lcgpc_runtime.solvers.fourier.modes import Lattice, Modes, obstacle
from lcgpc_runtime.solvers.fourier.statistics import (
    Design,
    SufficientStatistics,
    describe,
    summarise,
)
from lcgpc_runtime.solvers.local import Neighbourhoods
from lcgpc_runtime.solvers.protocol import Options, Posterior, Solver

DENSE = 16_000  # the most modes that are factored
_WIDE = 6000  # modes up to which a period that serves every point is the first choice
_FEW = 60_000  # modes that are accepted however few the data
_CAUTION = 0.03
_POINT = (3e-8, 1e-7, 1e-6)  # seconds a value in the pass, by the number of coordinates
_GRID = 5e-8  # seconds a value of an FFT's grid, with standard deviations
_LOWEST = 1e-17  # a level below which rounding decides
_OTHERS = 'Use solver="iterative" or "exact"'


def plan(
    kernel: Kernel, seen: Design, tol: float, wide: bool, caution: float = _CAUTION
) -> Lattice:
    """The error of the mean is about the level, times the root of what the data weigh against
    the prior."""
    require_values(seen.count)
    if not np.isfinite(seen.weight).all():
        raise AccuracyError(
            f'solver="fourier" needs a positive noise_variance.\nGive one. {_OTHERS}.'
        )
    level = max(_LOWEST, min(1e-4, caution * tol / sqrt(1 + information(kernel, seen))))
    lattice = Lattice.of(kernel, seen.low, seen.high, level, wide=True)
    if not wide and lattice.count(kernel) > _WIDE:
        lattice = Lattice.of(kernel, seen.low, seen.high, level, wide=False)
    if (count := lattice.count(kernel)) > max(_FEW, seen.count):
        raise AccuracyError(
            f'solver="fourier" would need {count:.2g} modes for tol={tol:g}, more than there are '
            f"data: the kernel is rough, or short against their extent.\n{_OTHERS}, or raise tol."
        )
    grid = prod(float(4 * m + 1) for m in lattice.half) * kernel.outputs
    doubles = int(grid * (20 + 2 ** (1 + len(lattice.half))))
    memory.require(doubles, f"a grid for {count:,} modes", f"{_OTHERS}.")
    return lattice


def information(kernel: Kernel, seen: Design) -> float:
    return float((seen.weight * kernel.diagonal(seen.low[None])[0]).max())


def is_dense(count: int) -> bool:
    return count <= DENSE and (count <= _WIDE or 16 * cholesky.doubles(count) < memory.available())


class FourierPosterior(Solver):
    streams = True

    @classmethod
    def obstacle(cls, kernel: Kernel, data: Data) -> str | None:
        return obstacle(kernel) or data.noise.obstacle(getattr(data, "Y", None))

    @classmethod
    def seconds(cls, kernel: Kernel, data: Data, options: Options) -> float:
        seen = describe(kernel, data)
        try:
            lattice = plan(kernel, seen, options.tol, not options.fallback)
        except (AccuracyError, TooLargeError):
            return np.inf
        modes, streaming = lattice.count(kernel), seen.count * _POINT[len(lattice.half) - 1]
        if is_dense(modes):
            return streaming + cholesky.seconds(modes)
        steps = 50 * sqrt(1 + 30 * information(kernel, seen) / modes)
        grid = prod(float(4 * m + 1) for m in lattice.half) * kernel.outputs
        return streaming + steps * grid * _GRID

    @classmethod
    def solve(cls, kernel: Kernel, data: Data | Partitions, options: Options) -> "FourierPosterior":
        """Without a fallback, the period must serve every point that the data reach."""
        seen, caution = describe(kernel, data), _CAUTION
        while True:
            lattice = plan(kernel, seen, options.tol, not options.fallback, caution)
            sums = summarise(kernel, data, lattice, options.client)
            rows = data if isinstance(data, Data) else None
            posterior = cls(kernel, SufficientStatistics(lattice, sums, seen.sample), rows, options)
            truncation, other = posterior.truncation, posterior.system.error
            if truncation <= max(options.tol, other) or lattice.level <= _LOWEST:
                return posterior
            caution *= options.tol / truncation / 10
            del posterior

    def __init__(
        self, kernel: Kernel, statistics: SufficientStatistics, data: Data | None, options: Options
    ) -> None:
        self.statistics, self._data, self._fallback = statistics, data, options.fallback
        self._lattice = lattice = statistics.lattice
        summary = statistics.sums
        self._modes = modes = Modes.of(kernel, lattice)
        if not len(modes):
            raise AccuracyError(f'solver="fourier" does not apply: B is zero.\n{_OTHERS}.')
        sums = summary.values[:, summary.values.shape[1] // 2 + lattice.flat(modes.k, 2)]
        right = np.einsum("ja,aj->j", modes.amplitudes, sums).conj().view(float)
        # Errors are largest a little outside the data.
        beyond = np.minimum(lattice.margin, lattice.reach / 3)
        box = lattice.low - beyond, lattice.high + beyond
        probes = Probes.of(kernel, statistics.sample, *box, options.seed)
        self.report: dict[str, Any] = {"modes": len(modes)}
        self.system: Dense | Convolved
        self._near: Neighbourhoods | None = None
        self._outside: Posterior | None = None
        self._log_likelihood: float | None = None
        self._factored: Dense | None = None
        if is_dense(len(modes)):
            self.system = self._factored = Dense(modes, summary.weights, right, probes)
        else:
            self.system = Convolved(
                modes, summary.weights, right, probes, options.tol, kernel.threads()
            )
            self.report["iterations"] = self.system.iterations
            self._near = Neighbourhoods(kernel, data, options.seed, self.report) if data else None
        # That is the error of the coarse modes, whose level is 30 times as high.
        self.truncation = self.system.truncation / 5
        self.report["accuracy"] = max(self.truncation, self.system.error)
        self._misfit = summary.misfit - float(np.sum(right * self.system.unknowns))
        self.workspace_per_value = 6 * len(modes)

    def weights(self, kernel: Kernel) -> Array:
        assert self._data
        errors = self._data.residuals(kernel) - self.mean(kernel, self._data.X)
        return np.nan_to_num(errors / self._data.noise.variance)

    def log_likelihood(self, kernel: Kernel) -> float:
        if self._log_likelihood is None:
            log_determinant, error = self.system.log_determinant()
            self._log_likelihood = -(self._misfit + log_determinant) / 2
            self.report |= {"log_likelihood_std": error / 2} if error else {}
        return self._log_likelihood

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        out, (inner, shell) = np.zeros((len(Z), kernel.outputs)), self._zones(Z)
        out[inner] = self._modes.field(self.system.unknowns, Z[inner])
        if shell.any():
            out[shell] = self._beyond(kernel).mean(kernel, Z[shell])
        return out

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        out = kernel.variances(targets)
        inner, shell = (zone[targets.point] for zone in self._zones(targets.points))
        if inner.any():
            part = targets[inner].compact()
            near, solved = self._near, self._solved
            out[inner] = near.variance(kernel, part, solved) if near else solved(kernel, part)
        if shell.any():
            out[shell] = self._beyond(kernel).variance(kernel, targets[shell].compact())
        return out

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        inner, shell = self._zones(targets.points)
        if shell.any():
            return self._beyond(kernel).covariance(kernel, targets)
        if self._near and inner.all():
            found = self._near.covariance(kernel, targets, self._solved)
            if found is not None:
                return found
        return self._solved_covariance(kernel, targets)

    def _sample_many(
        self, kernel: Kernel, targets: Values, count: int, random: Random
    ) -> Array | None:
        system, lattice = self._factored, self._lattice
        if not (system and lattice.within(targets.points, lattice.margin / 2).all()):
            return None
        fields = (self._modes.field(system.draw(random), targets.points) for _ in range(count))
        return np.array([*map(targets.pick, fields)])

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        assert self._data
        chosen = self._data[rows]
        mean = self.mean(kernel, chosen.X)
        if self._near:
            return self._near.leave_one_out(
                kernel, rows, mean, self._solved, self._solved_covariance
            )
        return leave_out.from_covariance(kernel, chosen, mean, self._solved_covariance)

    def _solved(self, kernel: Kernel, targets: Values) -> Array:
        return self.system.variance(targets, kernel.variances(targets))

    def _solved_covariance(self, kernel: Kernel, targets: Values) -> Array:
        """The true prior less what the data explain, so that no periodic copy shows."""
        out = kernel.gram(targets, targets)
        inner = self._zones(targets.points)[0][targets.point]
        if inner.any():
            F = self._modes.features(targets[inner])
            prior = blas.dgemm(1.0, F, F, trans_b=True)
            out[np.ix_(inner, inner)] += self.system.covariance(F) - prior
        return out

    def _zones(self, Z: Array) -> tuple[Any, Any]:
        """The points that the modes serve, and those beyond them that the data still reach."""
        inner = self._lattice.within(Z, self._lattice.margin)
        return inner, self._lattice.within(Z, self._lattice.reach) & ~inner

    def _beyond(self, kernel: Kernel) -> Posterior:
        assert self._fallback
        assert self._data
        self._outside = self._outside or self._fallback(kernel, self._data)
        return self._outside
