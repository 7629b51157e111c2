"""The iterative solver: preconditioned conjugate gradients on the generated product."""

from copy import copy
from dataclasses import replace
from functools import partial
from math import inf, log, pi, sqrt

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Random, runs
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.linalg import cg
from lcgpc_runtime.native.kernel import MANY
from lcgpc_runtime.noise.white import White
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers import compressed, pathwise
from lcgpc_runtime.solvers.accuracy import Probes
from lcgpc_runtime.solvers.compressed import Compressed
from lcgpc_runtime.solvers.iterative.banded import Banded
from lcgpc_runtime.solvers.iterative.low_rank import checked_variance
from lcgpc_runtime.solvers.iterative.nystrom import Nystrom
from lcgpc_runtime.solvers.iterative.operator import Operator, product_seconds
from lcgpc_runtime.solvers.iterative.passes import STEPS, Passes
from lcgpc_runtime.solvers.iterative.spectral import Spectral, cheapest
from lcgpc_runtime.solvers.iterative.vecchia import Vecchia
from lcgpc_runtime.solvers.local import groups, neighbourhoods
from lcgpc_runtime.solvers.local.neighbourhoods import Neighbourhoods
from lcgpc_runtime.solvers.protocol import Options, Solver

MOST_PIVOTS = 5000
_PIVOT_LEVEL = 1e-5  # of the noise: what pivots may leave that give the variances too
_BAND_LEVEL = 0.02
_VALUE, _BAND_VALUE = 4e-5, 1.3e-4  # seconds for each value: of a sparse preconditioner, of a band
# Predicted steps of conjugate gradients: for a tol that is a number, and for tol="noise".
_USUAL_STEPS = (100, 25)
_FEW_STEPS = (12, 4)  # where the preconditioner is known to be close
_CLEAN = 1e4  # the variance over the noise up to which those steps hold
_WORTH = 2.5  # by which compressing may seem slower: its steps are sure, and it gives variances


class IterativePosterior(Solver):
    @classmethod
    def obstacle(cls, kernel: Kernel, data: Data) -> str | None:
        return data.obstacle

    @classmethod
    def seconds(cls, kernel: Kernel, data: Data, options: Options) -> float:
        return min(_seconds(kernel, data, options))

    def __init__(self, kernel: Kernel, data: Data, options: Options) -> None:
        self._order = compressed.in_order(kernel, data)
        self._table, self._options = data, options
        self._data = observed = Observations.of(kernel, data[self._order])
        self._noise = noise = observed.noise.variances
        self.workspace_per_value = min(3 * len(noise), groups.MOST)
        self._operator = Operator(kernel, observed, options.client)
        variances, X = kernel.variances(observed.values), observed.values.points
        # Correlations below this, summed over a neighbourhood, are small against the noise.
        self._rough = 0.01 / max(1.0, float((variances / noise).max()))
        # With less noise than this, rounding would make a preconditioner of low rank indefinite.
        floored = replace(observed, noise=White(np.maximum(noise, 1e-12 * len(noise) * variances)))
        product = product_seconds(kernel, X, self._rough)
        pivots = int(min(max(sqrt(3e12 * product / len(noise)), 1000), MOST_PIVOTS))
        self._near = near = Neighbourhoods(data, options)
        general, factored = _seconds(kernel, data, options)
        low_rank = Nystrom.attempt(kernel, floored, _PIVOT_LEVEL, pivots, options.seed)
        self._strong = low_rank or self._banded_or_compressed(kernel, general, factored)
        self._complete = low_rank if len(noise) > neighbourhoods.WHOLE else None
        self._preconditioner = self._strong or Vecchia(
            kernel, observed, min(product, cheapest(kernel, observed)[0])
        )
        self.report = {"preconditioner": type(self._preconditioner).__name__}
        near.report, near.spare = self.report, min(general, factored)
        self._probes = Probes.of(kernel, X, X.min(axis=0), X.max(axis=0), options)
        if options.to_noise:
            variances = self._near.rough(kernel, self._probes.points)
            self._probes = self._probes.with_variances(variances)
        self._solve(kernel, options)

    def _banded_or_compressed(
        self, kernel: Kernel, general: float, factored: float
    ) -> Banded | Compressed | None:
        """For the predicted seconds of `_seconds`. A band's grow only as the number of values."""
        worth, near = factored < _WORTH * general, self._near
        if not (worth and factored < _BAND_VALUE * len(self._noise)) and (
            band := Banded.attempt(kernel, self._data, _BAND_LEVEL)
        ):
            return band
        near.compressed = Compressed.attempt(kernel, self._data) if worth else None
        return near.compressed

    def again(self, kernel: Kernel, data: Data, options: Options) -> "IterativePosterior":
        other = copy(self)
        other._data = Observations.of(kernel, data[self._order])
        other._near = copy(self._near)
        other.report = other._near.report = dict(self.report)
        other._solve(kernel, options)
        return other

    def weights(self, kernel: Kernel) -> Array:
        table = np.zeros(self._table.Y.shape)
        table[self._order] = self._data.values.table(self._weights[0])
        return table

    def _solve(self, kernel: Kernel, options: Options) -> None:
        probes, waves = replace(self._probes, options=options), None
        if not (self._operator.is_remote or self._strong):  # Waves need more passes.
            waves = Spectral.attempt(kernel, self._data, self._rough)
        parts = kernel, self._data, self._operator, self._maps(kernel, 0)[1]
        with threads.one_blas(), progress.task("Conjugate gradients") as report:
            passes = Passes(*parts, probes, self._rough, waves, report)
            self._weights, error, self._fine = passes.run()
        self._rough = passes.rough
        self._log_likelihood: float | None = None
        self.report |= {"iterations": passes.iterations, **probes.report(error)}

    def log_likelihood(self, kernel: Kernel) -> float:
        if self._log_likelihood is None:
            random, data = np.random.default_rng(self._options.seed), self._data
            B, log_determinant = self._preconditioner.draw(kernel, MANY, random)
            with threads.one_blas():
                estimates = cg.trace_of_log(*self._maps(kernel, self._rough / 10), B, 2 * STEPS)
            log_determinant += estimates.mean() + len(self._noise) * log(2 * pi)
            misfit = np.sum(self._weights * data.residuals)
            self._log_likelihood = -float(misfit + log_determinant) / 2
            self.report["log_likelihood_std"] = float(estimates.std(ddof=1)) / sqrt(MANY) / 2
        return self._log_likelihood

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        return np.asarray(self._operator.at(kernel, Z, self._weights, self._fine)[0])

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        if not self._complete or len(targets) <= MANY:
            return self._near.variance(kernel, targets, self._solved_variance)
        return checked_variance(kernel, targets, self._complete, self._near, self._solved_variance)

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        found = self._near.covariance(kernel, targets, self._solved_variance)
        return self._solved_covariance(kernel, targets) if found is None else found

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        weights, solved = self.weights(kernel)[rows], self._solved_variance
        return self._near.leave_one_out(kernel, rows, weights, solved, self._solved_covariance)

    def _is_costly(self, kernel: Kernel, targets: Values) -> bool:
        return not self._near.serves(kernel, targets)

    def _sample_many(
        self, kernel: Kernel, targets: Values, count: int, random: Random
    ) -> Array | None:
        return pathwise.draws(self, kernel, self._table, self._options, targets, count, random)

    def rough_variances(self, kernel: Kernel, Z: Array) -> Array:
        return self._near.rough(kernel, Z)

    def _solved_variance(self, kernel: Kernel, targets: Values) -> Array:
        variance = kernel.variances(targets)
        for run in progress.each(runs(len(targets), MANY), "Standard deviations"):
            variance[run] -= cg.dots(*self._solved(kernel, targets[run]))
        return variance

    def _solved_covariance(self, kernel: Kernel, targets: Values) -> Array:
        self.require_covariance(len(targets), 3 * len(self._noise))
        parts = progress.each(runs(len(targets), MANY), "Covariance")
        x = np.vstack([self._solved(kernel, targets[run])[1] for run in parts])
        # The covariance of f - x^T y is positive whatever x is, and its error is of second order.
        half = kernel.gram(targets, self._data.values)
        half -= self._operator(kernel, self._rough / 1e4, x) / 2
        explained = half @ x.T
        return np.asarray(kernel.gram(targets, targets) - explained - explained.T)

    def _solved(self, kernel: Kernel, targets: Values) -> tuple[Array, Array]:
        B, prior = kernel.gram(targets, self._data.values), kernel.variances(targets)
        with threads.one_blas():
            return B, cg.solve(*self._maps(kernel, self._rough / 100), B, prior, 2 * STEPS)

    def _maps(self, kernel: Kernel, level: float) -> tuple[cg.Map, cg.Map]:
        precondition = partial(self._preconditioner.precondition, kernel)
        return partial(self._operator, kernel, level), precondition


def _differentiates(kernel: Kernel) -> bool:
    return any(factor.order for term in kernel.manifest.terms for factor in term.factors)


def _slowing(kernel: Kernel, data: Data) -> float:
    """How many times the usual steps a sparse preconditioner takes. Drift ties points together that
    are far apart. So do derivatives of a latent, where they have hardly any noise."""
    drift = 3.0 if kernel.manifest.correlated else 1.0
    if not _differentiates(kernel):
        return drift
    some = data[:: 1 + len(data) // 500]
    ratios = (kernel.diagonal(some.X) * some.noise.precisions(some.Y))[~np.isnan(some.Y)]
    signal = np.quantile(ratios, 0.75) if len(ratios) else 0.0
    return drift * max(1.0, float(signal / _CLEAN) ** (1 / 3))


def _seconds(kernel: Kernel, data: Data, options: Options) -> tuple[float, float]:
    """In general, and with the data compressed."""
    step = product_seconds(kernel, data.X, 1e-4) + 1e-6 * data.count()
    harmonic = all(term.is_harmonic for term in kernel.manifest.terms)
    if harmonic and not (kernel.manifest.correlated or _differentiates(kernel)):
        # The nearest values screen the others so well that the sparse preconditioner needs no more.
        return data.count() * _VALUE + 2 * _FEW_STEPS[options.to_noise] * step, inf
    general = data.count() * _VALUE + _USUAL_STEPS[options.to_noise] * step * _slowing(kernel, data)
    return general, compressed.seconds(kernel, data) + _FEW_STEPS[options.to_noise] * step
