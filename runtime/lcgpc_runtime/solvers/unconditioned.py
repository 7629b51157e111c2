"""B k B'^T before any data, so that a model asks a prior what it asks a posterior."""

from dataclasses import dataclass

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.protocol import Posterior


@dataclass
class Unconditioned(Posterior):
    tol: float

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        return np.zeros((len(Z), kernel.outputs))

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        return kernel.variances(targets)

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        return kernel.gram(targets, targets)

    def _sample_many(
        self, kernel: Kernel, targets: Values, count: int, random: Random
    ) -> Array | None:
        from lcgpc_runtime.priors.modes import prior_modes

        if not (modes := prior_modes(kernel, targets.points, self.tol)):
            return None
        draws = (random.standard_normal(len(modes)) for _ in range(count))
        return np.array([targets.pick(modes.field(draw, targets.points)) for draw in draws])
