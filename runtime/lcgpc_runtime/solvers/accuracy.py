"""What `tol` means: the largest error of the posterior mean at some probe points, against the
mean's largest value or, for tol="noise", against the standard deviation at each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.protocol import Options

_PROBES = 256
_UNSEEN = 1.5  # for the errors at all other points, against the largest at the probes


@dataclass(frozen=True)
class Probes:
    """An *error* is a pair: against the mean, and in standard deviations."""

    points: Array
    scale: Array
    """Brings each output to its prior standard deviation, so that units do not matter."""
    options: Options
    std: Array | None = None

    @classmethod
    def of(cls, kernel: Kernel, X: Array, low: Array, high: Array, options: Options) -> "Probes":
        """Some of the points X, and as many anywhere in their box. If coefficients vary, the box
        may hold poles and irrelevant regions, so these lie between points instead."""
        random = np.random.default_rng(options.seed)
        rows = random.integers(len(X), size=_PROBES)
        others = random.uniform(low, high, (_PROBES, len(low)))
        if kernel.manifest.varying:
            others = (X[rows] + X[rows - 1]) / 2
        d = len(kernel.manifest.coordinates)
        others[:, d:] = X[rows, d:]
        others = kernel.manifest.columns.marked(others, noise=False)
        typical = kernel.diagonal(X[rows]).mean(axis=0)
        others = others[(kernel.diagonal(others) <= 1e4 * typical).all(axis=1)]
        scale = 1 / np.sqrt(np.where(typical > 0, typical, np.inf))
        return cls(np.vstack([X[rows], others]), scale, options)

    def with_variances(self, variances: Array) -> "Probes":
        return replace(self, std=np.sqrt(np.where(variances > 0, variances, np.inf)))

    def relative(self, error: Array, mean: Array) -> float:
        """For two tables of outputs. The mean is that beyond the prior's."""
        largest, size = (float(np.abs(table * self.scale).max()) for table in (error, mean))
        return largest / size if size else float(largest > 0)

    def measure(self, error: Array, mean: Array) -> Array:
        """For two tables at the probes."""
        in_std = 0 if self.std is None else _UNSEEN * np.abs(error / self.std).max()
        return np.array([self.relative(error, mean), in_std])

    def report(self, error: Array) -> dict[str, Any]:
        in_std = {"accuracy_in_std": float(error[1])} if self.options.to_noise else {}
        return {"accuracy": float(error[0]), **in_std}

    def shortfall(self, error: Array) -> float:
        return self.options.shortfall(self.report(error))
