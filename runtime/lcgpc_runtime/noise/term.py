"""What a term of `noise:` provides. An instance is the term at fixed settings."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import ClassVar

import numpy as np

from lcgpc_runtime.arrays import Array, Random


@dataclass(frozen=True)
class Setting:
    default: float = 1.0
    above: float | None = None
    """What a value must exceed. Without it, a value may be zero or positive."""


@dataclass(frozen=True)
class Search:
    """Where `fit` starts a setting, and the bounds that it keeps to."""

    low: float
    high: float
    bounds: tuple[float, float]

    @property
    def middle(self) -> float:
        return sqrt(self.low) * sqrt(self.high)


class Term:
    """A subclass is a dataclass with a field for each of its `settings`."""

    example: ClassVar[str]
    settings: ClassVar[dict[str, Setting]] = {}
    arguments: ClassVar[tuple[float, float]] = (0, 0)
    """The fewest and the most columns of X that it names."""
    labels: ClassVar[bool] = False
    """Whether it only compares the values in those columns, so that they may be text."""
    white: ClassVar[bool] = False
    """Whether `noise_variance` is its size."""


class Correlated(Term):
    """Gaussian noise that ties readings of one output together. `a` (n, k) and `b` (m, k) hold its
    columns of X. Its covariance is proportional to its setting `variance`."""

    arguments: ClassVar[tuple[float, float]] = (1, 1)
    sequential: ClassVar[bool] = False
    """Whether it has `private`."""
    variance: float

    @classmethod
    def searches(cls, a: Array) -> dict[str, Search]:
        """For its settings other than the variance."""
        return {}

    def correlation(self, a: Array, b: Array) -> Array:
        """The covariance at the variance 1, (n, m)."""
        raise NotImplementedError

    def diagonal(self, a: Array) -> Array:
        """That of `correlation(a, a)`."""
        return np.ones(len(a))

    def times(self, a: Array, b: Array, W: Array) -> Array:
        """correlation(a, b) @ W, without the matrix."""
        raise NotImplementedError

    def slopes(self, a: Array, b: Array, G: Array) -> dict[str, float]:
        """Of the sum of G times the covariance, along each setting."""
        return {"variance": float(np.einsum("ij,ij->", G, self.correlation(a, b)))}

    def private(self, a: Array) -> Array:
        """The part of `correlation(a, a)` that no reading before or after all of `a` shares."""
        raise NotImplementedError

    def draw(self, a: Array, random: Random) -> Array:
        """At the variance 1, (n,)."""
        raise NotImplementedError


class Scatter(Term):
    """Noise that is independent between values, but is no Gaussian of a known variance. It may
    multiply `noise_variance` by a random factor, and add a variance that follows the field."""

    searches: ClassVar[dict[str, Search]]
    heavy: ClassVar[bool] = False
    """Whether it has such a factor."""
    mean_factor = 1.0

    def added(self, square: Array) -> Array | float:
        """The variance where the field has this square."""
        return 0.0

    def factors(self, error: Array, scale: Array, rest: Array) -> tuple[Array, Array]:
        """Nodes and the logarithms of weights, (n, nodes), for an integral over the factor. They
        must suit an `error` of the variance `factor * scale + rest`."""
        raise NotImplementedError


ANY_NUMBER = (1, inf)
