"""The data, compressed to the combinations that stand out from their noise.

Within a block of neighbouring values, the eigenvectors of K / noise have independent noise. One
with the eigenvalue e can take at most about the share e from any variance, so the weak ones are
left out, and the others are factored together. That suits rows which lie close along tracks. Cells
do not: around a loop of tracks, a field without curl ties a point to rows that are far from it.
"""

from contextlib import suppress
from functools import partial
from math import inf
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Random, runs
from lcgpc_runtime.host import memory, progress, threads
from lcgpc_runtime.linalg import cholesky
from lcgpc_runtime.linalg.cholesky import Cholesky, NotPositiveError
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

LEVEL = 0.15  # the least eigenvalue that is kept
_SHELL, _BEYOND = 4, 0.35  # Those left out explain about that share of what the last shell does.
_MOST_VALUES, _MOST_MODES = 150_000, 20_000
_SINGLE = 3e5  # the largest eigenvalue that single precision can factor
_BLOCK = 192  # values
_STRIP = 4  # blocks whose covariance with other values is held at once
_TARGETS = 2**25  # entries of cross-covariance at a time
_ENTRY = 2e-9  # seconds to find an entry of K, and compress it


def in_order(kernel: Kernel, data: Data) -> Indices:
    """The rows that hold a value, with neighbours together."""
    rows = np.flatnonzero(~np.isnan(data.Y).all(axis=1))
    return np.asarray(rows[geometry.spatial_order(data.X[rows] * geometry.metric(kernel, data.X))])


def seconds(kernel: Kernel, data: Data, targets: int = 0, level: float = LEVEL) -> float:
    """Predicted from a few blocks: to build, and then for the variances of so many values."""
    if (count := data.count()) > _MOST_VALUES:
        return inf
    observed = Observations.of(kernel, data[in_order(kernel, data)])
    blocks = runs(count, _BLOCK)
    with threads.one_blas():
        sample = [_modes(kernel, observed, own)[0] for own in blocks[:: 1 + len(blocks) // 12]]
    size, single = (
        len(blocks) * np.sum(np.array(sample) > level) / len(sample),
        np.max(sample) < _SINGLE,
    )
    if size > _MOST_MODES or 16 * size**2 > memory.available() * (1 + single):
        return inf
    return _seconds(count, size, single, count / 2, size / 3) + _seconds(
        count, size, single, targets, targets
    )


def _seconds(values: int, size: float, single: Any, columns: float, rows: float) -> float:
    return float(
        _ENTRY * values * columns + 3 * cholesky.seconds(1) * size**2 * rows / (1 + single)
    )


class Compressed:
    def __init__(self, kernel: Kernel, data: Observations, level: float, single: bool) -> None:
        """For rows `in_order`. Raises `NotPositiveError` if rounding spoils the factor."""
        self._values, self._noise = data.values, data.noise.white().variances
        self._blocks = runs(len(data.values), _BLOCK)
        with threads.one_blas():
            found = threads.mapped(partial(_modes, kernel, data), self._blocks, kernel.threads())
        self._strengths, self._vectors = (np.array(part) for part in zip(*found, strict=True))
        self.level, self.single = level, single and self._strengths.max() < _SINGLE
        self._kind: Any = np.float32 if self.single else np.float64
        flat = self._strengths.ravel()
        shells = flat >= min(_SHELL * level, flat.max()), flat > level
        self._strong = np.count_nonzero(shells[0])
        self._kept = np.append(np.flatnonzero(shells[0]), np.flatnonzero(shells[1] & ~shells[0]))
        places = np.full(self._strengths.shape, -1)
        places.ravel()[self._kept] = np.arange(size := len(self._kept))
        self._places = [own[own >= 0] for own in places]  # of each block's modes in the factor
        memory.require(
            size**2, f"a factor for {size:,} combinations of values", "Use fewer points."
        )
        C, numbers = np.zeros((size, size), self._kind), range(len(self._blocks))[::-1]
        with threads.one_blas():
            results = threads.results(partial(self._fill, kernel, C), numbers, kernel.threads())
            for _ in progress.each(numbers, "Compressing the data"):
                next(results)
        self._factor = Cholesky([C.T[t, : t.stop].copy("F") for t in cholesky.tiles(size)], 1, 0)

    @classmethod
    def attempt(
        cls, kernel: Kernel, data: Observations, level: float = LEVEL, single: bool = True
    ) -> "Compressed | None":
        for own in dict.fromkeys([single, False]):
            with suppress(NotPositiveError):
                return cls(kernel, data, level, own)
        return None

    def precondition(self, kernel: Kernel, V: Array) -> Array:
        padded = np.zeros((len(V), self._strengths.size))
        padded[:, : V.shape[1]] = V
        modes = self._turned(padded, self._vectors)
        sizes = np.abs(modes).max(axis=1, keepdims=True) + 1e-300
        kept = np.asfortranarray(modes[:, self._kept] / sizes, self._kind)
        modes /= 1 + self._strengths.ravel()
        modes[:, self._kept] = self._factor.finish(self._factor.whiten(kept)) * sizes
        return self._turned(modes, self._vectors.transpose(0, 2, 1))[:, : V.shape[1]]

    def draw(self, kernel: Kernel, count: int, random: Random) -> tuple[Array, float]:
        """Rows with the covariance that `precondition` inverts, and its log determinant."""
        spread = np.sqrt(1 + self._strengths.ravel())
        spread[self._kept] = 1
        modes = random.choice([-1.0, 1.0], (count, len(spread))) * spread
        modes[:, self._kept] = self._factor.coloured(modes[:, self._kept])
        rows = self._turned(modes, self._vectors.transpose(0, 2, 1))[:, : len(self._noise)]
        logarithms = 2 * np.log(spread).sum() + np.log(self._noise).sum()
        return rows * self._noise, self._factor.log_determinant + float(logarithms)

    def seconds(self, targets: int) -> float:
        return _seconds(len(self._values), len(self._kept), self.single, targets, targets)

    def variance(self, kernel: Kernel, targets: Values) -> tuple[Array, Array, Array]:
        """With the errors of their roots: from the weak modes, and from rounding."""
        prior, shell = kernel.variances(targets), np.empty(len(targets))
        found, step = prior.copy(), 1 + _TARGETS // len(self._kept)
        for run in progress.each(runs(len(targets), step), "Standard deviations"):
            V, scale = self.whitened(kernel, targets[run].compact())
            found[run] -= np.einsum("ij,ij->i", V, V, dtype=float) * scale**2
            shell[run] = np.square(V[:, self._strong :]).sum(axis=1) * scale**2
        least = np.maximum(found, 1e-13 * prior) + 1e-300
        rounding = 3.5 * np.finfo(self._kind).eps * self.single * prior / least
        return found, _BEYOND * shell / least / 2, rounding

    def whitened(self, kernel: Kernel, targets: Values) -> tuple[Array, Array]:
        """V and a scale for each of its rows, so that the data explain the covariance V V^T."""
        scale = np.sqrt(kernel.variances(targets)) + 1e-150
        V = np.empty((len(self._kept), len(targets)), self._kind)

        def fill(run: slice) -> None:
            for places, K in self._rows(kernel, targets[run].compact(), len(self._blocks)):
                V[places, run] = K / scale[run]

        with threads.one_blas():
            threads.mapped(fill, runs(len(targets), _BLOCK), kernel.threads())
        return self._factor.whiten(V.T), scale

    def _fill(self, kernel: Kernel, C: Array, number: int) -> None:
        own, values = self._places[number], self._values[self._blocks[number]].compact()
        places, parts = zip(*self._rows(kernel, values, number + 1), strict=True)
        part = (np.vstack(parts) @ self._vectors[number, : len(values), : len(own)]).astype(C.dtype)
        others = np.concatenate(places)
        C[others[:, None], own], C[own[:, None], others] = part, part.T

    def _rows(self, kernel: Kernel, values: Values, blocks: int) -> list[tuple[Indices, Array]]:
        """For each of the first blocks, its modes' places and their covariance with the values."""
        found = []
        for strip in runs(blocks, _STRIP):
            K = kernel.gram(self._values[strip.start * _BLOCK : strip.stop * _BLOCK], values)
            for number, run in enumerate(runs(len(K), _BLOCK), strip.start):
                own = self._places[number]
                found.append((own, self._vectors[number, : len(K[run]), : len(own)].T @ K[run]))
        return found

    @staticmethod
    def _turned(V: Array, turns: Array) -> Array:
        out = V.reshape(len(V), -1, _BLOCK).transpose(1, 0, 2) @ turns
        return np.asarray(out.transpose(1, 0, 2).reshape(V.shape))


def _modes(kernel: Kernel, data: Observations, block: slice) -> tuple[Array, Array]:
    """The eigenvalues from the largest on, and weights that give each mode the noise 1."""
    values, scale = data.values[block].compact(), data.noise.white().variances[block] ** -0.5
    strengths, vectors = np.zeros(_BLOCK), np.zeros((_BLOCK, _BLOCK))
    found, turn = np.linalg.eigh(kernel.gram(values, values) * scale * scale[:, None])
    strengths[: len(found)] = found[::-1].clip(0)
    vectors[: len(found), : len(found)] = turn[:, ::-1] * scale[:, None]
    return strengths, vectors
