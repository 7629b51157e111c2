"""What data would tell of each frequency, if they were spread evenly over their box."""

from dataclasses import dataclass
from math import gamma, log, pi, sqrt

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.modes import Lattice, rank, tails, waves
from lcgpc_runtime.solvers.protocol import NOISE_SHARE

_RADII = np.geomspace(1e-2, 1e5, 240)  # in units of the shortest length scale
_PEAK = 8  # the largest of many errors, against their root mean square


@dataclass(frozen=True)
class Resolution:
    """For a sample of frequencies, from the strongest on."""

    radii: Array
    tails: Array
    volumes: Array
    """The number of unknowns up to each, for each unit of a period's volume."""
    ratios: Array
    """Of signal to noise: an eigenvalue of the modes' precision, less 1."""
    missed: Array
    """The variance of the mean from each on, over the posterior variance."""
    left: float
    """The posterior variance over the prior's."""

    @classmethod
    def of(cls, kernel: Kernel, low: Array, high: Array, weight: Array) -> "Resolution":
        """`weight` is the sum of 1 / noise for each output."""
        d, metric = len(low), geometry.metric(kernel, np.array([low, high]))
        rays = np.random.default_rng(0).normal(size=(12, d))
        xi = _RADII[:, None, None] * rays / np.linalg.norm(rays, axis=1)[:, None] * metric
        levels = tails(kernel, xi.reshape(-1, d))
        order = np.argsort(-levels, kind="stable")
        radii, W = np.repeat(_RADII, len(rays))[order], waves(kernel, xi.reshape(-1, d)[order])
        shell = 2 * pi ** (d / 2) / gamma(d / 2) * log(_RADII[1] / _RADII[0]) / len(rays)
        volumes = shell * radii**d * (metric / (2 * pi)).prod()
        density = weight / (high - low + 0.1 / metric).prod()
        ratios, turns = np.linalg.eigh(np.einsum("nai,a,naj->nij", W.conj(), density, W))
        ratios, power = np.maximum(ratios, 0)[:, None], np.abs(W @ turns) ** 2
        posterior = volumes @ (power / (1 + ratios)).sum(axis=2) + 1e-300
        explained = volumes[:, None] * (power * ratios / (1 + ratios)).sum(axis=2) / posterior
        missed = np.cumsum(explained[::-1], axis=0)[::-1].max(axis=1)
        left = (posterior / (kernel.diagonal(low[None])[0] + 1e-300)).min()
        counts = rank(kernel) * np.cumsum(volumes)
        return cls(radii, levels[order], counts, ratios[:, 0, -1], missed, min(float(left), 1.0))

    def level(self, signal: float) -> float:
        """For tol="noise". `signal` is the prior variance of a value over its noise: beside a lone
        point, what is left out must be small against that noise too."""
        lone = min(1 / signal, sqrt(self.left / signal)) * NOISE_SHARE / 5
        return min(self.level_for((NOISE_SHARE / _PEAK) ** 2), lone)

    def level_for(self, share: float) -> float:
        """That from which the data would explain no more than this share of what they leave."""
        kept, dropped = self.tails[self.missed > share], self.tails[self.missed <= share]
        return sqrt(kept.min(initial=0.1) * min(0.1, dropped.max(initial=1e-300)))

    def condition(self, lattice: Lattice, known: int) -> float:
        """The condition number of the modes' precision, when the first ones are eliminated."""
        later = self.volumes * lattice.periods.prod() >= known
        return 1 + float(self.ratios[later].max(initial=0))

    @property
    def finest(self) -> float:
        """The highest frequency at which the signal is above the noise."""
        return float(self.radii[self.ratios > 1].max(initial=1.0))
