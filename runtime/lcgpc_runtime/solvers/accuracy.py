"""What `tol` means: the largest error of the posterior mean over its largest value, at probes."""

from dataclasses import dataclass

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.priors.kernel import Kernel

_PROBES = 256


@dataclass(frozen=True)
class Probes:
    points: Array
    scale: Array
    """Brings each output to its prior standard deviation, so that units do not matter."""

    @classmethod
    def of(cls, kernel: Kernel, X: Array, low: Array, high: Array, seed: int) -> "Probes":
        """Some of the points X, and as many anywhere in their box. If coefficients vary, the box
        may hold poles and irrelevant regions, so these lie between points instead."""
        random = np.random.default_rng(seed)
        rows = random.integers(len(X), size=_PROBES)
        others = random.uniform(low, high, (_PROBES, len(low)))
        if kernel.manifest.varying:
            others = (X[rows] + X[rows - 1]) / 2
        typical = kernel.diagonal(X[rows]).mean(axis=0)
        others = others[(kernel.diagonal(others) <= 1e4 * typical).all(axis=1)]
        scale = 1 / np.sqrt(np.where(typical > 0, typical, np.inf))
        return cls(np.vstack([X[rows], others]), scale)

    def relative(self, error: Array, mean: Array) -> float:
        """For two tables of outputs. The mean is that beyond the prior's."""
        largest, size = (float(np.abs(table * self.scale).max()) for table in (error, mean))
        return largest / size if size else float(largest > 0)
