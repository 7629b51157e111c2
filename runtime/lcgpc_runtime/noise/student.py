"""`student`: Student's t, which is a Gaussian whose precision has a gamma distribution."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.noise.term import Scatter, Search, Setting

_NODES = 24  # around each of the two modes
_GAUSSIAN = 1e8  # degrees of freedom beyond which more would only cost digits
_DROP = 12.0  # of the log density, at the ends of those


@dataclass(frozen=True)
class Student(Scatter):
    example = "student"
    settings: ClassVar = {"dof": Setting(4.0, above=2)}
    searches: ClassVar = {"dof": Search(4, 4, (2.1, 200))}
    white = heavy = True
    dof: float

    @property
    def mean_factor(self) -> float:  # type: ignore[override]
        return self.dof / (self.dof - 2)

    def factors(self, error: Array, scale: Array, rest: Array) -> tuple[Array, Array]:
        """The trapezoidal rule in the logarithm of the precision. An ordinary value has its mode
        near 1, and a spurious one has another far below, so each gets a run of nodes."""
        dof = min(self.dof, _GAUSSIAN)
        usual, step, total = _lattice(dof)
        factor = (dof + np.square(error) / scale) / (dof + 1)
        for _ in range(4):  # From there, expectation maximisation nears the second mode.
            share = factor * scale / (factor * scale + rest)
            factor = (dof + (np.square(share * error) + share * rest) / scale) / (dof + 1)
        lower = np.maximum(_NODES, np.rint(np.log(factor) / step))[:, None] * step
        u = np.hstack([usual - lower, np.broadcast_to(usual, (len(error), _NODES))])
        factors = np.exp(-u)
        return factors, dof / 2 * (u + 1 - 1 / factors) - total


@lru_cache(maxsize=8)
def _lattice(dof: float) -> tuple[Array, float, float]:
    """The nodes around 0, their step, and the logarithm of the sum of all weights."""
    from scipy.optimize import brentq

    def level(u: Array | float) -> Array:
        return np.asarray(dof / 2 * (u - np.expm1(u)))

    low, high = (brentq(lambda u: level(u) + _DROP, 0, end) for end in (-2 * _DROP, 5))
    usual, step = np.linspace(low, high, _NODES, retstep=True)
    total = np.exp(level(np.append(usual - _NODES * step, usual))).sum()
    return usual, float(step), float(np.log(total))
