"""`offset(line)`: an error that all readings with one label share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.noise.term import Correlated, Setting


@dataclass(frozen=True)
class Offset(Correlated):
    example = "offset(line)"
    settings: ClassVar = {"variance": Setting()}
    labels = True
    variance: float

    def correlation(self, a: Array, b: Array) -> Array:
        return np.asarray(a == b.T, float)

    def times(self, a: Array, b: Array, W: Array) -> Array:
        labels, place = np.unique(np.append(a, b), return_inverse=True)
        sums = np.array([np.bincount(place[len(a) :], w, len(labels)) for w in W.T]).T
        return np.asarray(sums[place[: len(a)]])

    def draw(self, a: Array, random: Random) -> Array:
        labels, place = np.unique(a[:, 0], return_inverse=True)
        return np.asarray(random.standard_normal(len(labels))[place])
