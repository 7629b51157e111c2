"""Conjugate gradients in passes. Each pass solves for the residual with a rough product, which
skips many pairs or goes through waves. A product that skips few then updates the residual."""

from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import log, sqrt
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host.progress import Report
from lcgpc_runtime.linalg import cg
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.accuracy import Probes
from lcgpc_runtime.solvers.iterative.operator import Operator
from lcgpc_runtime.solvers.iterative.spectral import ERROR
from lcgpc_runtime.solvers.protocol import NOISE_SHARE

STEPS = 1000  # in one pass
_PASSES = 12
_GAIN = 1e-3  # by which a pass reduces the residual
_CHECKED = 1024  # points at which the residual is computed anew, with nothing skipped


@dataclass
class Passes:
    kernel: Kernel
    data: Observations
    operator: Operator
    precondition: cg.Map
    probes: Probes
    rough: float
    """The correlation below which a pass skips a pair."""
    waves: cg.Map | None
    report: Report
    iterations: int = 0

    def run(self) -> tuple[Array, Array, float]:
        """The weights; their error; and the correlation below which the mean may skip a pair."""
        kernel, data, probes = self.kernel, self.data, self.probes
        x, r = np.zeros((1, len(data.values))), data.residuals[None].copy()
        self._mean, caution = np.zeros((len(probes.points), kernel.outputs)), 1e-3
        error = np.array([1.0, np.abs(r / np.sqrt(data.noise.variances)).max()])
        self._first, energy, checked = max(2, probes.shortfall(error)), self._energy(r), False
        for _ in range(_PASSES):
            step, reached, gain, seen = self._pass(r, energy, probes.shortfall(error))
            change = self._at_probes(step.x)
            level = self._level(step.x, caution * self._allowed(self._mean + change))
            level = min(level, self.rough / 100) if self.waves else level
            remainder = r - self.operator(kernel, level, step.x)
            left = self._energy(remainder)
            reduction = sqrt(left / energy) if energy > 0 else 0.0
            if reduction > 10 * max(gain, reached) and self.waves:
                self.waves = None
            elif reduction > 10 * max(gain, reached):
                self.rough /= 100
            if reduction < 1:
                x, r, self._mean, energy = x + step.x, remainder, self._mean + change, left
                error = 3 * reduction * probes.measure(change, self._mean)
                error[1] = min(error[1], seen + self._of_residual(r - step.residual)[1])
                error = np.maximum(error, self._of_residual(r))
            if reached > 0.5 and seen == np.inf:
                break
            if probes.shortfall(error) <= 1:
                if checked or probes.shortfall(self._anew(x)) <= 1:
                    break
                # Skipping or rounding has falsified the residual.
                r, checked, caution = data.residuals - self.operator(kernel, 0.0, x), True, 1e-6
                energy = self._energy(r)
        fine = self._level(x, caution * self._allowed(self._mean))
        return x, np.maximum(error, self._anew(x)), fine

    def _pass(self, r: Array, energy: float, short: float) -> tuple[cg.Step, float, float, float]:
        """The last step; how far it reduced the residual, and was meant to; and, if it ended
        because the mean had settled, its error in standard deviations."""
        to_noise = self.probes.options.to_noise
        gain = max(ERROR / 2 if self.waves else _GAIN, min(0.1, 0.1 / max(short, 1)))
        multiply, means = self.waves or partial(self.operator, self.kernel, self.rough), []
        for count, step in enumerate(islice(cg.steps(multiply, self.precondition, r), STEPS)):
            self.iterations += count > 0
            reached = sqrt(step.energy[0] / energy) if energy > 0 else 0.0
            self.report(1 - log(max(short * reached, 1)) / log(self._first))
            if to_noise:  # The last steps show what is left.
                means.append(self._at_probes(step.x))
                change = means[-1] - means[max(0, count - 2 - count // 8)]
                errors = self.probes.measure(change, change), self._of_residual(step.residual)
                seen = max(error[1] for error in errors)
                if count > 1 and seen <= 0.7 * NOISE_SHARE:
                    return step, reached, gain, seen
            if reached <= gain:
                break
        return step, reached, gain, np.inf

    def _energy(self, r: Array) -> float:
        return abs(float(cg.dots(r, self.precondition(r))[0]))

    def _at_probes(self, x: Array) -> Array:
        return np.asarray(self.operator.at(self.kernel, self.probes.points, x, 0.0)[0])

    def _allowed(self, mean: Array) -> float:
        """The error that tol allows, in prior standard deviations."""
        probes = self.probes
        if probes.std is not None:
            varied = probes.scale > 0
            least = (probes.std[:, varied] * probes.scale[varied]).min(initial=1)
            return 10 * NOISE_SHARE * float(least)
        return probes.options.tol * float(np.abs(mean * probes.scale).max())

    def _level(self, x: Array, error: float) -> float:
        """Skipping pairs below it changes K x by about `error` prior standard deviations."""
        weight = sqrt(float(np.mean(np.square(x) * self.kernel.variances(self.data.values))))
        return min(self.rough, error / weight) if weight else 0.0

    def _of_residual(self, r: Array, values: Any = ...) -> Array:
        """The error that it shows. A residual that is a share of the noise moves the mean by about
        that share of its standard deviation, unless it is smooth, which the probes would see."""
        relative = self.probes.relative(self.data.values[values].table(r[0]), self._mean)
        spread = np.sqrt(self.data.noise.variances[values])
        return np.array([relative, np.abs(r / spread).max()])

    def _anew(self, x: Array) -> Array:
        """The error that the residual shows at some points, with nothing skipped."""
        data, noise = self.data, self.data.noise.variances
        own = np.flatnonzero(data.values.point % -(-len(data.rows) // _CHECKED) == 0)
        values = data.values[own].compact()
        fitted = values.pick(self.operator.at(self.kernel, values.points, x, 0.0))
        return self._of_residual(data.residuals[own] - noise[own] * x[:, own] - fitted, own)
