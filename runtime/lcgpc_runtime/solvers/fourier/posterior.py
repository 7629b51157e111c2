"""The Fourier solver: one pass over the data, after which nothing depends on their number."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import blas

from lcgpc_runtime.arrays import Array, Indices, Random
from lcgpc_runtime.errors import AccuracyError, TooLargeError
from lcgpc_runtime.linalg import gaussian
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.modes import Modes, obstacle
from lcgpc_runtime.solvers import leave_out, pathwise
from lcgpc_runtime.solvers.accuracy import Probes
from lcgpc_runtime.solvers.fourier import plan, windows
from lcgpc_runtime.solvers.fourier.convolved import Convolved
from lcgpc_runtime.solvers.fourier.dense import Dense
from lcgpc_runtime.solvers.fourier.resolution import Resolution
from lcgpc_runtime.solvers.fourier.statistics import (
    SufficientStatistics,
    condense,
    describe,
    summarise,
)
from lcgpc_runtime.solvers.local import groups
from lcgpc_runtime.solvers.local.neighbourhoods import Neighbourhoods
from lcgpc_runtime.solvers.protocol import Options, Posterior, Solver

if TYPE_CHECKING:
    from lcgpc_runtime.distributed.partitions import Partitions

# The error from leaving out modes is estimated from the weakest modes that are kept. Each pair has
# an entry for a tol that is a number, and one for tol="noise".
_WEAKEST = (30, 2)  # A mode is weak if a level so many times as high would leave it out.
_BEYOND = (1 / 5, 1 / 1.7)  # the effect of the modes left out, as a share of that of the weak ones
_CELL = 0.5  # the width of the cells of a cluster's rows, in radians of the finest wave


class FourierPosterior(Solver):
    streams = True

    @classmethod
    def obstacle(cls, kernel: Kernel, data: Data) -> str | None:
        return obstacle(kernel) or kernel.manifest.columns.obstacle or data.obstacle

    @classmethod
    def seconds(cls, kernel: Kernel, data: Data, options: Options) -> float:
        try:
            return plan.seconds(kernel, describe(kernel, data), options, _most_dense(data))
        except (AccuracyError, TooLargeError):
            return np.inf

    @classmethod
    def solve(
        cls, kernel: Kernel, data: "Data | Partitions", options: Options
    ) -> "FourierPosterior":
        """Without a fallback, the period must serve every point that the data reach."""
        design, caution, rows = describe(kernel, data), 1.0, None
        near = Neighbourhoods(rows := data, options) if isinstance(data, Data) else None
        lattice = plan.lattice_for(kernel, design, options, _most_dense(data))
        while True:
            resolution = Resolution.of(kernel, design.low, design.high, design.weight)
            precision = 1e-3 / resolution.condition(lattice, 0) if options.to_noise else 0.0
            sums = summarise(kernel, data, lattice, options.client, min(precision, 1e-8))
            many = lattice.count(kernel) > 0.8 * plan.DENSE_WITHOUT_DATA
            if near is None and not isinstance(data, Data) and many:
                widths = _CELL / resolution.finest / geometry.metric(kernel, design.sample)
                near = Neighbourhoods(condense(kernel, data, design.low, widths), options)
            statistics = SufficientStatistics(lattice, sums, design.sample)
            posterior = cls(kernel, statistics, rows, options, near)
            truncation, other = posterior.shortfalls
            if truncation <= max(1, other) or lattice.level <= plan.LOWEST:
                return posterior
            caution /= truncation * (1.5 if options.to_noise else 10)
            try:
                lattice = plan.lattice_for(kernel, design, options, _most_dense(data), caution)
            except (AccuracyError, TooLargeError):
                return posterior
            del posterior

    def __init__(
        self,
        kernel: Kernel,
        statistics: SufficientStatistics,
        data: Data | None,
        options: Options,
        near: Neighbourhoods | None = None,
    ) -> None:
        """`near` gives the variances if the modes are too many to factor."""
        self.statistics, self._data, self._options = statistics, data, options
        self._lattice = lattice = statistics.lattice
        self._modes = modes = Modes.of(kernel, lattice)
        if not len(modes):
            raise AccuracyError(f'solver="fourier" does not apply: B is zero.\n{plan.OTHERS}.')
        self.report = {"modes": len(modes)}
        self._outside: Posterior | None = None
        self._log_likelihood: float | None = None
        self.workspace_per_value = min(6 * len(modes), groups.MOST)
        self._factored: Dense | None = None
        self._near: Neighbourhoods | None = None
        self._system: Dense | Convolved
        weights, middle = statistics.sums.weights, statistics.sums.weights.shape[1] // 2
        if plan.is_dense(len(modes), _most_dense(data)):
            self._system = self._factored = Dense(modes, weights, kernel.threads())
        else:
            resolution = Resolution.of(kernel, lattice.low, lattice.high, weights[:, middle].real)
            steps = plan.Steps.of(kernel, lattice, resolution, options)
            self._system, self._near = Convolved(modes, weights, steps, kernel.threads()), near
            if near:
                near.report, near.spare = self.report, steps.seconds
        sums = statistics.sums.values[:, middle + lattice.flat(modes.k, 2)]
        right = np.einsum("ja,aj->j", modes.amplitudes, sums).conj().view(float)
        self._solve(kernel, right)
        self._misfit = statistics.sums.misfit - float(np.sum(right * self._unknowns))

    def _solve(self, kernel: Kernel, right: Array) -> None:
        lattice, options = self._lattice, self._options
        beyond = np.minimum(lattice.margin, lattice.reach / 3)  # Errors are largest out there.
        box = lattice.low - beyond, lattice.high + beyond
        probes, lost = Probes.of(kernel, self.statistics.sample, *box, options), 0.0
        if options.to_noise:
            variances = self.rough_variances(kernel, probes.points)
            probes = probes.with_variances(variances)
            if self._factored:  # The modes must hold all but 1% of each variance too.
                ratios = kernel.diagonal(probes.points) / (variances + 1e-300)
                lost = 100 * lattice.level * float(ratios.max())
        weakest = self._modes.weakest(_WEAKEST[options.to_noise])
        self._unknowns, truncation, error = self._system.solve(right, probes, weakest)
        truncation *= _BEYOND[options.to_noise]
        self.shortfalls = max(probes.shortfall(truncation), lost), probes.shortfall(error)
        self.report |= probes.report(np.maximum(truncation, error))
        self.report |= {} if self._factored else {"iterations": self._system.iterations}

    def rough_variances(self, kernel: Kernel, Z: Array) -> Array:
        if self._near:
            return self._near.rough(kernel, Z)
        if self._factored:
            return self._solved(kernel, Values.at(Z, kernel.outputs)).reshape(len(Z), -1)
        weights, lattice = self.statistics.sums.weights, self._lattice  # of a saved model
        own = Resolution.of(kernel, lattice.low, lattice.high, np.abs(weights).max(axis=1))
        return own.left * kernel.diagonal(Z)

    def weights(self, kernel: Kernel) -> Array:
        assert self._data
        return leave_out.weights(kernel, self._data, self.mean(kernel, self._data.X))

    def log_likelihood(self, kernel: Kernel) -> float:
        if self._log_likelihood is None:
            log_determinant, error = self._system.log_determinant()
            self._log_likelihood = -(self._misfit + log_determinant) / 2
            self.report |= {"log_likelihood_std": error / 2} if error else {}
        return self._log_likelihood

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        out, (inner, shell) = np.zeros((len(Z), kernel.outputs)), self._zones(Z)
        out[inner] = self._modes.field(self._unknowns, Z[inner])
        if shell.any():
            out[shell] = self._beyond(kernel).mean(kernel, Z[shell])
        return out

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        out = kernel.variances(targets)
        inner, shell = (zone[targets.point] for zone in self._zones(targets.points))
        if inner.any():
            part, near = targets[inner].compact(), self._near
            if near:
                out[inner] = near.variance(kernel, part, self._solved, windows.estimate)
            else:
                out[inner] = self._solved(kernel, part)
        if shell.any():
            other = self._beyond(kernel)
            out[shell] = other.variance(kernel, targets[shell].compact())
            if error := other.report.get("std_accuracy"):
                own = self.report.get("std_accuracy", 0.0) * bool(inner.any())
                self.report["std_accuracy"] = max(error, own)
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

    def _is_costly(self, kernel: Kernel, targets: Values) -> bool:
        return bool(self._near and not self._near.serves(kernel, targets))

    def _sample_many(
        self, kernel: Kernel, targets: Values, count: int, random: Random
    ) -> Array | None:
        system, lattice = self._factored, self._lattice
        if system and lattice.within(targets.points, lattice.margin / 2).all():
            fields = (self._modes.field(system.draw(random), targets.points) for _ in range(count))
            return np.array([*map(targets.pick, fields)])
        if self._data and (self._near or len(targets) > gaussian.MOST_VALUES):
            return pathwise.draws(self, kernel, self._data, self._options, targets, count, random)
        return None

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        assert self._data
        chosen = self._data[rows]
        own, solved = leave_out.weights(kernel, chosen, self.mean(kernel, chosen.X)), self._solved
        if self._near:
            return self._near.leave_one_out(kernel, rows, own, solved, self._solved_covariance)
        return leave_out.from_covariance(kernel, chosen, own, self._solved_covariance)

    def _solved(self, kernel: Kernel, targets: Values) -> Array:
        return self._system.variance(targets, kernel.variances(targets))

    def _solved_covariance(self, kernel: Kernel, targets: Values) -> Array:
        """The true prior less what the data explain, so that no periodic copy shows."""
        self.require_covariance(len(targets), 6 * len(self._modes))
        out = kernel.gram(targets, targets)
        inner = self._zones(targets.points)[0][targets.point]
        if inner.any():
            F = self._modes.features(targets[inner])
            prior = blas.dgemm(1.0, F, F, trans_b=True)
            out[np.ix_(inner, inner)] += self._system.covariance(F) - prior
        return out

    def _zones(self, Z: Array) -> tuple[Any, Any]:
        """The points that the modes serve, and those beyond them that the data still reach."""
        inner = self._lattice.within(Z, self._lattice.margin)
        return inner, self._lattice.within(Z, self._lattice.reach) & ~inner

    def _beyond(self, kernel: Kernel) -> Posterior:
        assert self._options.fallback
        assert self._data
        self._outside = self._outside or self._options.fallback(kernel, self._data)
        return self._outside


def _most_dense(data: object) -> int:
    return plan.DENSE if isinstance(data, Data) else plan.DENSE_WITHOUT_DATA
