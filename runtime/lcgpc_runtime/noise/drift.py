"""`drift(t)`: an error that wanders, and forgets itself over a time (Ornstein and Uhlenbeck)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.noise.term import Correlated, Search, Setting


@dataclass(frozen=True)
class Drift(Correlated):
    example = "drift(t)"
    settings: ClassVar = {"variance": Setting(), "time": Setting(above=0)}
    sequential = True
    variance: float
    time: float

    @classmethod
    def searches(cls, a: Array) -> dict[str, Search]:
        gaps = np.diff(np.unique(a))
        step, span = (float(np.median(gaps)), float(gaps.sum())) if len(gaps) else (1.0, 1.0)
        return {"time": Search(step, span, (step / 100, 1000 * span))}

    def correlation(self, a: Array, b: Array) -> Array:
        return _decayed(self._lags(a, b))

    def times(self, a: Array, b: Array, W: Array) -> Array:
        """The sum over earlier readings obeys a recursion, and so does that over later ones."""
        t, place = np.unique(np.append(a, b), return_inverse=True)
        sums = np.array([np.bincount(place[len(a) :], w, len(t)) for w in W.T], float).T
        kept = _decayed(np.diff(t) / self.time)
        both = _carried(kept, sums) + _carried(kept[::-1], sums[::-1])[::-1] - sums
        return np.asarray(both[place[: len(a)]])

    def slopes(self, a: Array, b: Array, G: Array) -> dict[str, float]:
        lags = self._lags(a, b)
        weighted = G * _decayed(lags.copy())
        by_time = self.variance / self.time * float(np.einsum("ij,ij->", weighted, lags))
        return {"variance": float(weighted.sum()), "time": by_time}

    def private(self, a: Array) -> Array:
        """Given the drift at the first and the last time, what is left is a bridge."""
        since, until = (-np.expm1(-2 * lag / self.time) for lag in (a - a.min(), a.max() - a))
        ends = np.minimum(since, since.T) * np.minimum(until, until.T)
        return np.asarray(self.correlation(a, a) * ends / (since.max() or 1.0))

    def draw(self, a: Array, random: Random) -> Array:
        t, place = np.unique(a[:, 0], return_inverse=True)
        lags = np.diff(t) / self.time
        fresh = np.sqrt(np.append(1, -np.expm1(-2 * lags))) * random.standard_normal(len(t))
        return np.asarray(_carried(_decayed(lags), fresh[:, None])[place, 0])

    def _lags(self, a: Array, b: Array) -> Array:
        lags = a - b.T
        np.abs(lags, out=lags)
        lags /= self.time
        return lags


def _decayed(lags: Array) -> Array:
    """exp(-lags), in place. It stops above the subnormal numbers, which are slow."""
    np.minimum(lags, 60, out=lags)
    return np.asarray(np.exp(np.negative(lags, out=lags), out=lags))


def _carried(kept: Array, added: Array) -> Array:
    """x[i] = kept[i - 1] x[i - 1] + added[i], for each column."""
    from scipy.linalg import lapack

    band = np.array([np.ones(len(added)), np.append(-kept, 0)])
    return np.asarray(lapack.dtbtrs(band, added, uplo="L", diag="U")[0])
