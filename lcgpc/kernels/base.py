"""What a base kernel must provide, and the two that have no distance in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from operator import add
from typing import ClassVar, NamedTuple, TypeAlias

from lcgpc.algebra.coefficients import Coefficient, Powers
from lcgpc.expressions.graph import Node

Settings: TypeAlias = Mapping[str, Sequence[Node]]
"""The values of each hyperparameter."""


@dataclass(frozen=True)
class Hyperparameter:
    """Positive, and 1 by default."""

    name: str
    unit: str
    """'length', 'period' or 'number': where a fit looks for its starting value."""
    per_axis: bool = True


class Mirror(NamedTuple):
    """The surface at `level` along an axis. The points lie on the side of its `sign`."""

    axis: int
    sign: int
    level: Coefficient


class Derivatives:
    """A function of the difference of two points, with its derivatives at one pair."""

    def derivative(self, powers: Powers) -> Node:
        raise NotImplementedError

    def contract(self, weights: Mapping[Powers, Node], wanted: Powers) -> Node:
        """The sum over b of derivative(wanted + b) * weights[b], for one weight or more."""
        terms = [self.derivative(tuple(map(add, wanted, b))) * w for b, w in weights.items()]
        return terms[0].graph.sum(terms)


class BaseKernel(Derivatives):
    """A kernel of unit variance as a function of q = (x - z) * scales, and derived along q."""

    hyperparameters: ClassVar[tuple[Hyperparameter, ...]] = (
        Hyperparameter("lengthscale", "length"),
    )
    smoothness: ClassVar[float] = inf
    """How many derivatives a draw has."""
    guard: ClassVar[str] = "clipped"
    """For q. This one says that nothing changes beyond rounding once q passes 1 / epsilon."""
    mirror: ClassVar[Mirror | None] = None
    """If given, the kernel is a function of x less the image of z in it."""

    def __init__(self, q: Sequence[Node], settings: Settings) -> None:
        raise NotImplementedError

    @classmethod
    def scales(cls, settings: Settings, count: int) -> list[Node]:
        """For so many axes."""
        return [length.graph.number(1) / length for length in settings["lengthscale"]]


class Constant(BaseKernel):
    """1. Only its variance enters the covariance."""

    hyperparameters = ()


class Linear(Constant):
    """The sum of x_i z_i. A draw of `linear * k` is the sum of x_i g_i, for independent draws g_i
    of k, so the factors x_i become part of B."""
