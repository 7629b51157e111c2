"""`linear(c, s)`: an error in proportion to some columns, with unknown factors. A magnet on a
carried sensor gives one that is linear in the cosine and the sine of the heading."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.noise.term import ANY_NUMBER, Correlated, Search, Setting


@dataclass(frozen=True)
class Linear(Correlated):
    example = "linear(c, s)"
    settings: ClassVar = {"variance": Setting()}
    arguments = ANY_NUMBER
    variance: float

    @classmethod
    def search(cls, a: Array, power: float) -> dict[str, Search]:
        """A constant mean hides how far the columns lie from 0, so their spread sets the size."""
        spread = a.var(axis=0).sum() if np.ptp(a, axis=0).any() else np.square(a[0]).sum()
        return super().search(a, power / float(spread or 1.0))

    def correlation(self, a: Array, b: Array) -> Array:
        return np.asarray(np.einsum("ik,kj->ij", a, b.T.copy()))

    def diagonal(self, a: Array) -> Array:
        return np.asarray(np.square(a).sum(axis=1))

    def times(self, a: Array, b: Array, W: Array) -> Array:
        return np.asarray(a @ (b.T @ W))

    def draw(self, a: Array, random: Random) -> Array:
        return np.asarray(a @ random.standard_normal(a.shape[1]))
