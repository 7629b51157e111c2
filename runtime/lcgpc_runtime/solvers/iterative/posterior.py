"""The iterative solver: preconditioned conjugate gradients on the generated product."""

from copy import copy
from dataclasses import replace
from functools import partial
from itertools import islice
from math import log, pi, sqrt

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.linalg import cg
from lcgpc_runtime.native.kernel import MANY
from lcgpc_runtime.noise.white import White
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.accuracy import Probes
from lcgpc_runtime.solvers.iterative.banded import Banded
from lcgpc_runtime.solvers.iterative.operator import Operator
from lcgpc_runtime.solvers.iterative.spectral import ERROR, Spectral
from lcgpc_runtime.solvers.iterative.vecchia import Vecchia
from lcgpc_runtime.solvers.local import Neighbourhoods
from lcgpc_runtime.solvers.nystrom import Nystrom
from lcgpc_runtime.solvers.protocol import Options, Solver

_STEPS = 1000  # in one pass
_PASSES = 12
_GAIN = 1e-3  # by which a pass reduces the residual
_CHECKED = 1024  # points at which the residual is computed anew, with nothing skipped
_PIVOT_LEVEL = 0.02
_VALUE, _PAIR = 2.5e-4, 2e-8  # seconds for each, and for each output, with standard deviations


class IterativePosterior(Solver):
    @classmethod
    def obstacle(cls, kernel: Kernel, data: Data) -> str | None:
        return data.noise.obstacle(data.Y)

    @classmethod
    def seconds(cls, kernel: Kernel, data: Data, options: Options) -> float:
        pairs = len(data) * (1000 + geometry.neighbours(kernel, data.X, 1e-6))
        return float(data.count() * _VALUE + pairs * kernel.outputs * _PAIR)

    def __init__(self, kernel: Kernel, data: Data, options: Options) -> None:
        rows = np.flatnonzero(~np.isnan(data.Y).all(axis=1))
        scaled = data.X[rows] * geometry.metric(kernel, data.X)
        self._order = order = rows[geometry.spatial_order(scaled)]
        self._data = observed = Observations.of(kernel, data[order])
        self._noise = noise = observed.noise.white().variances
        self._table = data
        self._seed = options.seed
        self.workspace_per_value = 3 * len(noise)
        self._operator = Operator(kernel, observed, options.client)
        random = np.random.default_rng(options.seed)
        self._variances = kernel.variances(observed.values)
        # Correlations below this, summed over a neighbourhood, are small against the noise.
        self._rough = 0.01 / max(1.0, float((self._variances / noise).max()))
        # With less noise than this, rounding would make a preconditioner of low rank indefinite.
        floor = 1e-12 * len(noise) * self._variances
        floored = replace(observed, noise=White(np.maximum(noise, floor)))
        low_rank = Nystrom.attempt(kernel, floored, _PIVOT_LEVEL, random)
        self._low_rank = low_rank or Banded.attempt(kernel, observed, _PIVOT_LEVEL)
        self._preconditioner = self._low_rank or Vecchia(
            kernel, observed, geometry.neighbours(kernel, data.X, self._rough)
        )
        self.report = {"preconditioner": type(self._preconditioner).__name__, "iterations": 0}
        self._near = Neighbourhoods(kernel, data, options.seed, self.report)
        self._log_likelihood: float | None = None
        with threads.one_blas(), progress.task("Conjugate gradients") as report:
            self._solve(kernel, options.tol, report)

    def again(self, kernel: Kernel, data: Data, options: Options) -> "IterativePosterior":
        other = copy(self)
        other._data, other._log_likelihood = Observations.of(kernel, data[self._order]), None
        other.report = other._near.report = dict(self.report)
        with threads.one_blas(), progress.task("Conjugate gradients") as report:
            other._solve(kernel, options.tol, report)
        return other

    def weights(self, kernel: Kernel) -> Array:
        table = np.zeros(self._table.Y.shape)
        table[self._order] = self._data.values.table(self._weights[0])
        return table

    def _solve(self, kernel: Kernel, tol: float, report: progress.Report) -> None:
        """Each pass solves for the residual with a rough product, which skips many pairs or goes
        through waves. A product that skips few then updates the residual."""
        data, X = self._data, self._data.values.points
        probes = Probes.of(kernel, X, X.min(axis=0), X.max(axis=0), self._seed)
        precondition = partial(self._preconditioner.precondition, kernel)
        x, r = np.zeros((1, len(self._noise))), data.residuals[None].copy()
        mean, estimate, caution = np.zeros((len(probes.points), kernel.outputs)), 1.0, 1e-3
        energy, checked = abs(float(cg.dots(r, precondition(r))[0])), False
        quick = self._spectral(kernel)
        for _ in range(_PASSES):
            gain = max(ERROR / 2 if quick else _GAIN, min(0.1, 0.1 * tol / estimate))
            multiply = quick or partial(self._operator, kernel, self._rough)
            for step in islice(cg.steps(multiply, precondition, r), _STEPS):
                self.report["iterations"] += 1
                reached = sqrt(step.energy[0] / energy) if energy > 0 else 0.0
                report(log(max(estimate * reached, 1e-300)) / log(tol))
                if reached <= gain:
                    break
            change = self._operator.at(kernel, probes.points, step.x, 0.0)[0]
            size = float(np.abs((mean + change) * probes.scale).max())
            level = self._level(step.x, caution * tol * size)
            level = min(level, self._rough / 100) if quick else level
            remainder = r - self._operator(kernel, level, step.x)
            left = abs(float(cg.dots(remainder, precondition(remainder))[0]))
            reduction = sqrt(left / energy) if energy > 0 else 0.0
            if reduction > 10 * gain:
                if quick:
                    quick = None
                else:
                    self._rough /= 100
            if not reduction < 1:
                if reached > 0.5:
                    break
                continue
            x, r, mean, energy = x + step.x, remainder, mean + change, left
            residual = probes.relative(data.values.table(r[0]), mean)
            estimate = max(3 * reduction * probes.relative(change, mean), residual)
            if reached > 0.5:
                break
            if estimate <= tol:
                if checked or probes.relative(self._residuals(kernel, x), mean) <= tol:
                    break
                # Skipping or rounding has falsified the residual.
                r, checked, caution = data.residuals - self._operator(kernel, 0.0, x), True, 1e-6
                energy = abs(float(cg.dots(r, precondition(r))[0]))
        self._weights = x
        self._fine = self._level(x, caution * tol * float(np.abs(mean * probes.scale).max()))
        self.report["accuracy"] = max(estimate, probes.relative(self._residuals(kernel, x), mean))

    def _spectral(self, kernel: Kernel) -> Spectral | None:
        """It needs more passes, so it pays only where each takes many steps."""
        if self._operator.is_remote or self._low_rank:
            return None
        return Spectral.attempt(kernel, self._data, self._rough)

    def _level(self, x: Array, error: float) -> float:
        """Skipping pairs below it changes K x by about `error` prior standard deviations."""
        weight = sqrt(float(np.mean(np.square(x) * self._variances)))
        return min(self._rough, error / weight) if weight else 0.0

    def _residuals(self, kernel: Kernel, x: Array) -> Array:
        data, X = self._data, self._data.values.points
        rows = np.arange(0, len(X), -(-len(X) // _CHECKED))
        seen, left = map(data.values.table, (np.ones(x.size), data.residuals - self._noise * x[0]))
        return np.asarray(left[rows] - self._operator.at(kernel, X[rows], x, 0.0)[0] * seen[rows])

    def log_likelihood(self, kernel: Kernel) -> float:
        if self._log_likelihood is None:
            random, data = np.random.default_rng(self._seed), self._data
            B, log_determinant = self._preconditioner.draw(kernel, MANY, random)
            with threads.one_blas():
                estimates = cg.trace_of_log(*self._maps(kernel, self._rough / 10), B, 2 * _STEPS)
            log_determinant += estimates.mean() + len(self._noise) * log(2 * pi)
            misfit = np.sum(self._weights * data.residuals)
            self._log_likelihood = -float(misfit + log_determinant) / 2
            self.report["log_likelihood_std"] = float(estimates.std(ddof=1)) / sqrt(MANY) / 2
        return self._log_likelihood

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        return np.asarray(self._operator.at(kernel, Z, self._weights, self._fine)[0])

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        return self._near.variance(kernel, targets, self._solved_variance)

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        found = self._near.covariance(kernel, targets, self._solved_variance)
        return self._solved_covariance(kernel, targets) if found is None else found

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        mean = self.mean(kernel, self._table.X[rows])
        return self._near.leave_one_out(
            kernel, rows, mean, self._solved_variance, self._solved_covariance
        )

    def _solved_variance(self, kernel: Kernel, targets: Values) -> Array:
        variance = kernel.variances(targets)
        for run in progress.each(runs(len(targets), MANY), "Standard deviations"):
            variance[run] -= cg.dots(*self._solved(kernel, targets[run]))
        return variance

    def _solved_covariance(self, kernel: Kernel, targets: Values) -> Array:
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
            return B, cg.solve(*self._maps(kernel, self._rough / 100), B, prior, 2 * _STEPS)

    def _maps(self, kernel: Kernel, level: float) -> tuple[cg.Map, cg.Map]:
        precondition = partial(self._preconditioner.precondition, kernel)
        return partial(self._operator, kernel, level), precondition
