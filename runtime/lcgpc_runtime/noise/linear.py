"""`linear(c, s)`: an error in proportion to some columns, with unknown factors. A magnet on a
carried sensor gives one that is linear in the cosine and the sine of the heading."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.noise.term import ANY_NUMBER, Correlated, Setting


@dataclass(frozen=True)
class Linear(Correlated):
    example = "linear(c, s)"
    settings: ClassVar = {"variance": Setting()}
    arguments = ANY_NUMBER
    variance: float

    def correlation(self, a: Array, b: Array) -> Array:
        return np.asarray(np.einsum("ik,kj->ij", a, b.T.copy()))

    def diagonal(self, a: Array) -> Array:
        return np.asarray(np.square(a).sum(axis=1))

    def times(self, a: Array, b: Array, W: Array) -> Array:
        return np.asarray(a @ (b.T @ W))

    def draw(self, a: Array, random: Random) -> Array:
        return np.asarray(a @ random.standard_normal(a.shape[1]))
