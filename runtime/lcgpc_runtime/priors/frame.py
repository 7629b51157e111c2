"""Where a basis lies and how large it is, once data have decided that."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lcgpc_runtime.arrays import Array

MARGIN = 0.1
"""The share of the data's span by which a basis reaches beyond it, on each side."""


class Need(IntEnum):
    """How much a fit has reason to try another frame."""

    NONE = 0
    DOUBT = 1
    """The basis may not hold the data, as when much of them is taken for noise."""
    RESIDUAL = 2
    MISFIT = 3


@dataclass(frozen=True)
class Frame:
    low: tuple[float, ...]
    high: tuple[float, ...]
    """The corners of the data's box."""
    size: int = 0
    """The number of functions, or 0 for the default."""
    wide: bool = False
    """Whether exponential solutions may grow along every axis, and not along one alone."""
    costs: tuple[float, ...] = ()
    """How much a degree along each axis counts when polynomials are chosen; by default 1."""

    @classmethod
    def around(cls, X: Array, size: int = 0, wide: bool = False) -> "Frame":
        return cls(tuple(X.min(axis=0).tolist()), tuple(X.max(axis=0).tolist()), size, wide)

    def box(self, margin: float = 0.0) -> Array:
        """(2, d). Where the data have no span, a margin is a share of 1."""
        corners = np.array([self.low, self.high])
        span = corners[1] - corners[0]
        return np.asarray(corners + np.outer([-margin, margin], np.where(span > 0, span, 1.0)))


def distance_of_origin(X: Array) -> Array:
    """From the data's box along each axis, in spans of the data; 0 where they have no span."""
    low, high = X.min(axis=0), X.max(axis=0)
    return np.asarray(np.abs(np.clip(0, low, high)) / np.where(high > low, high - low, np.inf))
