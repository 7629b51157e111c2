"""The posterior of very many modes, whose precision is A = 1 + F^T noise^-1 F.

The strongest modes are factored and eliminated. Conjugate gradients solve for the weak ones, where
the Schur complement has a far smaller condition number than A. Scaling by A's diagonal would not
help: it suits the inside of the data's box, and spoils the rest of the period.
"""

from functools import partial
from itertools import islice
from math import log, sqrt

import numpy as np

from lcgpc_runtime.arrays import Array, Mask
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.linalg import cg
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.modes import Complex, Modes
from lcgpc_runtime.solvers.accuracy import Probes
from lcgpc_runtime.solvers.fourier.convolution import Convolution
from lcgpc_runtime.solvers.fourier.dense import Dense
from lcgpc_runtime.solvers.fourier.plan import Steps

_STEPS = 20_000
_DRAWS = 4
_JACOBI = 0.7  # the power of the diagonal that preconditions; 1 would suit a period full of data
_PROBING = 1e-4  # the precision of a field that is only an error

Products = tuple[Convolution, Convolution]
"""Among all the modes, and between the strong ones and all."""


class Convolved:
    def __init__(self, modes: Modes, weights: Complex, steps: Steps, workers: int) -> None:
        self._modes, self._weights, self._steps, self._workers = modes, weights, steps, workers
        self._strong = min(steps.factored, len(modes) // 4 * 2)
        self._dense = Dense(modes[: self._strong // 2], weights, workers)
        self._double, self.iterations = self._products(single=False), 0

    def solve(self, right: Array, probes: Probes, weakest: Mask) -> tuple[Array, Array, Array]:
        """The unknowns; the error that the `weakest` modes would make if left out; and its own."""
        multiply = partial(self._schur, self._double)
        reduced = self._reduced(right)
        x, residual = np.zeros(len(reduced)), reduced
        for single in [True, False] if self._steps.single else [False]:
            own = partial(self._schur, self._products(single)) if single else multiply
            with progress.task("Conjugate gradients") as report, threads.one_blas():
                change, left, error = self._iterate(own, residual, single, right, x, probes, report)
            x = x + change
            residual = reduced - multiply(x[None])[0]
            if np.linalg.norm(residual) <= 2 * left:  # Rounding has not falsified the steps.
                break
        unknowns = self._completed(right, x)
        mean = self._modes.field(unknowns, probes.points, _PROBING)
        outer = self._modes.field(unknowns * weakest, probes.points, _PROBING)
        if not np.linalg.norm(residual) <= 2 * left:
            error = np.maximum(error, probes.measure(self._field(residual, probes), mean))
        return unknowns, probes.measure(outer, mean), error

    def _iterate(
        self,
        multiply: cg.Map,
        residual: Array,
        single: bool,
        right: Array,
        start: Array,
        probes: Probes,
        report: progress.Report,
    ) -> tuple[Array, float, Array]:
        """The change, the size of what is left of the residual, and the error. The last fifth of
        the steps shows that error."""
        B = residual[None].astype(np.float32 if single else float)
        scale = self._diagonal().astype(B.dtype) ** -_JACOBI
        before, check, first, mean = np.zeros(len(residual)), 10, 0.0, None
        caution = 1 if probes.options.to_noise else 3
        for count, step in enumerate(islice(cg.steps(multiply, scale.__mul__, B), _STEPS)):
            if count == check:
                change, before = self._field(step.x[0] - before, probes), step.x[0].astype(float)
                if mean is None:
                    mean = self._modes.field(self._completed(right, start), probes.points, _PROBING)
                mean = mean + change
                error, check = caution * probes.measure(change, mean), check + check // 5 + 5
                if (shortfall := probes.shortfall(error)) <= 1:
                    break
                first = max(first, shortfall)
                report(1 - log(shortfall) / log(first))
        else:
            error = error if count + 1 == _STEPS else np.zeros(2)  # It ran out of residual.
        self.iterations += count
        return step.x[0].astype(float), float(np.linalg.norm(step.residual)), error

    def log_determinant(self) -> tuple[float, float]:
        B = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, len(self._modes) - self._strong))
        with threads.one_blas():
            estimates = cg.trace_of_log(partial(self._schur, self._double), np.copy, B, _STEPS)
        total = self._dense.log_determinant()[0] + float(estimates.mean())
        return total, float(estimates.std(ddof=1)) / sqrt(_DRAWS)

    def variance(self, targets: Values, prior: Array) -> Array:
        rows = progress.each(range(len(targets)), "Standard deviations")
        return np.array([self.covariance(self._modes.features(targets[[i]]))[0, 0] for i in rows])

    def covariance(self, F: Array) -> Array:
        with threads.one_blas():
            x = np.array([*map(self._solved, progress.each(F, "Covariance"))]).reshape(F.shape)
        Ax = x + [self._double[0](row, 0, self._workers) for row in x]
        half = (F - Ax / 2) @ x.T
        return np.asarray(half + half.T)

    def _solved(self, row: Array) -> Array:
        """As A is at least 1, the squared residual bounds the error in the variance row^T x."""
        reduced, known = self._reduced(row), row[: self._strong] @ self._inner(row[: self._strong])
        multiply = partial(self._schur, self._double)
        for step in islice(cg.steps(multiply, np.copy, reduced[None]), _STEPS):
            if step.energy[0] <= 1e-3 * (known + reduced @ step.x[0]):
                return self._completed(row, step.x[0])
        raise cg.stalled("standard deviations")

    def _diagonal(self) -> Array:
        """Nearly that of A, for the weak unknowns."""
        return np.repeat(1 + self._modes.signals(self._weights), 2)[self._strong :]

    def _products(self, single: bool) -> Products:
        modes, strong = self._modes, self._modes[: self._strong // 2]
        every = Convolution((modes, modes), self._weights, single)
        return every, Convolution((strong, modes), self._weights, single)

    def _schur(self, products: Products, V: Array) -> Array:
        out, strong = V.copy(), self._strong
        for row in out:
            full = products[0](np.append(np.zeros(strong, row.dtype), row), 0, self._workers)
            back = products[1](self._inner(full[:strong]).astype(row.dtype), 0, self._workers)
            row += full[strong:] - back[strong:]
        return out

    def _inner(self, right: Array) -> Array:
        return np.asarray(self._dense.divided(right[None].astype(float))[0])

    def _reduced(self, right: Array) -> Array:
        back = self._double[1](self._inner(right[: self._strong]), 0, self._workers)
        return np.asarray((right - back)[self._strong :])

    def _completed(self, right: Array, weak: Array) -> Array:
        """All the unknowns, given the weak ones."""
        x = np.append(np.zeros(self._strong), weak)
        rest = right[: self._strong] - self._double[1](x, 1, self._workers)
        x[: self._strong] = self._inner(rest)
        return x

    def _field(self, weak: Array, probes: Probes) -> Array:
        """What a change of the weak unknowns does to the mean."""
        unknowns = self._completed(np.zeros(self._strong), weak)
        return self._modes.field(unknowns, probes.points, _PROBING)
