"""The Fourier solver: one pass over the data, after which nothing depends on their number."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod, sqrt
from typing import Any

import numpy as np
from scipy.linalg import blas

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.distributed.partitions import Partitions
from lcgpc_runtime.errors import AccuracyError
from lcgpc_runtime.host import memory
from lcgpc_runtime.linalg import cholesky
from lcgpc_runtime.native.kernel import Kernel, Values
from lcgpc_runtime.observations.data import Data, require_values
from lcgpc_runtime.solvers import leave_out
from lcgpc_runtime.solvers.accuracy import Probes
from lcgpc_runtime.solvers.fourier.convolved import Convolved
from lcgpc_runtime.solvers.fourier.dense import Dense
from lcgpc_runtime.solvers.fourier.modes import Lattice, Modes, obstacle
from lcgpc_runtime.solvers.fourier.statistics import Summary, Survey, summarise, survey
from lcgpc_runtime.solvers.local import Neighbourhoods
from lcgpc_runtime.solvers.protocol import Options, Posterior

__all__ = ["Digest", "FourierPosterior", "obstacle", "solve", "summarise", "survey"]

DENSE = 16_000  # the most modes that are factored
_WIDE = 6000  # modes up to which a period that serves every point is the first choice
_FEW = 60_000  # modes that are accepted however few the data
_CAUTION = 0.03
_LOWEST = 1e-17  # a level below which rounding decides
_OTHERS = 'Use solver="iterative" or "exact"'


@dataclass(frozen=True)
class Digest:
    """It stands in for the data."""

    lattice: Lattice
    summary: Summary
    sample: Array


def plan(
    kernel: Kernel, seen: Survey, tol: float, wide: bool, caution: float = _CAUTION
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
    memory.require(
        int(grid * (20 + 2 ** (1 + len(lattice.half)))),
        f"a grid for {count:,} modes",
        f"{_OTHERS}.",
    )
    return lattice


def information(kernel: Kernel, seen: Survey) -> float:
    return float((seen.weight * kernel.diagonal(seen.low[None])[0]).max())


def is_dense(count: int) -> bool:
    return count <= DENSE and (count <= _WIDE or 16 * cholesky.doubles(count) < memory.available())


def solve(
    kernel: Kernel,
    data: Data | Partitions,
    options: Options,
    outside: Callable[[], Posterior] | None,
) -> "FourierPosterior":
    """`outside` gives a posterior for points beyond the margin. Without it the period is wide."""
    if cause := obstacle(kernel):
        raise AccuracyError(f'solver="fourier" does not apply: {cause}.\n{_OTHERS}.')
    seen, caution = survey(kernel, data), _CAUTION
    while True:
        lattice = plan(kernel, seen, options.tol, outside is None, caution)
        digest = Digest(lattice, summarise(kernel, data, lattice, options.client), seen.sample)
        posterior = FourierPosterior(
            kernel, digest, data if isinstance(data, Data) else None, options, outside
        )
        truncation, other = posterior.truncation, posterior.system.error
        if truncation <= max(options.tol, other) or lattice.level <= _LOWEST:
            return posterior
        caution *= options.tol / truncation / 10
        del posterior


class FourierPosterior(Posterior):
    def __init__(
        self,
        kernel: Kernel,
        digest: Digest,
        data: Data | None,
        options: Options,
        outside: Callable[[], Posterior] | None = None,
    ) -> None:
        self.digest, self._data, self._make_outside = digest, data, outside
        self._lattice, summary = digest.lattice, digest.summary
        self._modes = modes = Modes.of(kernel, digest.lattice)
        if not len(modes):
            raise AccuracyError(f'solver="fourier" does not apply: B is zero.\n{_OTHERS}.')
        sums = summary.values[:, summary.values.shape[1] // 2 + digest.lattice.flat(modes.k, 2)]
        right = np.einsum("ja,aj->j", modes.amplitudes, sums).conj().view(float)
        # Errors are largest a little outside the data.
        lattice = digest.lattice
        beyond = np.minimum(digest.lattice.margin, digest.lattice.reach / 3)
        probes = Probes.of(
            kernel, digest.sample, lattice.low - beyond, lattice.high + beyond, options.seed
        )
        self.report: dict[str, Any] = {"modes": len(modes)}
        self.system: Dense | Convolved
        self._near: Neighbourhoods | None = None
        self._outside: Posterior | None = None
        self._log_likelihood: float | None = None
        if is_dense(len(modes)):
            self.system = Dense(modes, summary.weights, right, probes)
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

    def again(self, kernel: Kernel, data: Data, options: Options) -> "FourierPosterior":
        return solve(kernel, data, options, None)

    def weights(self, kernel: Kernel) -> Array:
        assert self._data
        errors = self._data.residuals(kernel) - self.mean(kernel, self._data.X)
        return np.nan_to_num(errors / self._data.noise)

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
            out[shell] = self._beyond().mean(kernel, Z[shell])
        return out

    def variance(self, kernel: Kernel, wanted: Values) -> Array:
        out = kernel.variances(wanted)
        inner, shell = (
            zone[wanted.indices // kernel.outputs] for zone in self._zones(wanted.points)
        )
        if inner.any():
            part = Values(wanted.points, wanted.indices[inner]).compact(kernel.outputs)
            out[inner] = (
                self._near.variance(kernel, part, self._solved)
                if self._near
                else self._solved(kernel, part)
            )
        if shell.any():
            part = Values(wanted.points, wanted.indices[shell]).compact(kernel.outputs)
            out[shell] = self._beyond().variance(kernel, part)
        return out

    def covariance(self, kernel: Kernel, wanted: Values) -> Array:
        inner, shell = self._zones(wanted.points)
        if shell.any():
            return self._beyond().covariance(kernel, wanted)
        if self._near and inner.all():
            found = self._near.covariance(kernel, wanted, self._solved)
            if found is not None:
                return found
        return self._solved_covariance(kernel, wanted)

    def deviations(
        self, kernel: Kernel, wanted: Values, count: int, random: np.random.Generator
    ) -> Array | None:
        system, lattice = self.system, self._lattice
        if not (
            isinstance(system, Dense) and lattice.within(wanted.points, lattice.margin / 2).all()
        ):
            return None
        fields = (self._modes.field(system.draw(random), wanted.points) for _ in range(count))
        return np.array([field.ravel()[wanted.indices] for field in fields])

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        assert self._data
        chosen = self._data[rows]
        mean = self.mean(kernel, chosen.X)
        if self._near:
            return self._near.leave_one_out(
                kernel, rows, mean, self._solved, self._solved_covariance
            )
        return leave_out.from_covariance(kernel, chosen, mean, self._solved_covariance)

    def _solved(self, kernel: Kernel, wanted: Values) -> Array:
        return self.system.variance(wanted, kernel.variances(wanted))

    def _solved_covariance(self, kernel: Kernel, wanted: Values) -> Array:
        """The true prior less what the data explain, so that no periodic copy shows."""
        out = kernel.gram(wanted, wanted)
        inner = self._zones(wanted.points)[0][wanted.indices // kernel.outputs]
        if inner.any():
            F = self._modes.features(Values(wanted.points, wanted.indices[inner]))
            prior = blas.dgemm(1.0, F, F, trans_b=True)
            out[np.ix_(inner, inner)] += self.system.covariance(F) - prior
        return out

    def _zones(self, Z: Array) -> tuple[Any, Any]:
        """The points that the modes serve, and those beyond them that the data still reach."""
        inner = self._lattice.within(Z, self._lattice.margin)
        return inner, self._lattice.within(Z, self._lattice.reach) & ~inner

    def _beyond(self) -> Posterior:
        assert self._make_outside
        self._outside = self._outside or self._make_outside()
        return self._outside


def prior_deviations(
    kernel: Kernel, wanted: Values, tol: float, count: int, random: np.random.Generator
) -> Array | None:
    """Draws from the prior at any number of points; None if modes cannot give them."""
    if obstacle(kernel):
        return None
    Z = wanted.points
    lattice = Lattice.of(kernel, Z.min(axis=0), Z.max(axis=0), tol, wide=False)
    if lattice.count(kernel) > 2**22:
        return None
    modes = Modes.of(kernel, lattice)
    fields = (modes.field(random.standard_normal(len(modes)), Z) for _ in range(count))
    return np.array([field.ravel()[wanted.indices] for field in fields])
