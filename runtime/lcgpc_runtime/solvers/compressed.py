"""The data, compressed to the combinations that stand out from their noise.

Within a block of neighbouring values, the eigenvectors of K / noise have independent noise. One
with the eigenvalue e can take at most about the share e from any variance, so the weak ones are
left out, and the others are factored together. That suits rows which lie close along tracks. Cells
do not: around a loop of tracks, a field without curl ties a point to rows that are far from it.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import product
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
from lcgpc_runtime.solvers import combinations
from lcgpc_runtime.solvers.combinations import Block
from lcgpc_runtime.solvers.runs import BLOCK, SINGLE, Runs

LEVEL = 0.15  # the least eigenvalue that is kept
_SHELL, _BEYOND = 4, 0.35  # Those left out explain about that share of what the last shell does.
_MOST_VALUES, _MOST_MODES = 150_000, 20_000
_SKELETON = 2e-4  # of the level: the variance over the noise that a block's pivots may leave
_STRIP = 4  # blocks whose covariance with other values is held at once
_TARGETS = 2**25  # entries of cross-covariance at a time
_ENTRY = 2e-9  # seconds to find an entry of K, and compress it


def in_order(kernel: Kernel, data: Data) -> Indices:
    """The rows that hold a value, with neighbours together."""
    rows = data.observed_rows()
    return np.asarray(rows[geometry.spatial_order(data.X[rows] * geometry.metric(kernel, data.X))])


def seconds(kernel: Kernel, data: Data, targets: int = 0, level: float = LEVEL) -> float:
    """Predicted from a few blocks: to build, and then for the variances of so many values."""
    if (count := data.count()) > _MOST_VALUES:
        return inf
    observed = Observations.of(kernel, data[in_order(kernel, data)])
    size, single = Runs.best(kernel, observed, level).forecast(kernel, level)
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
        self.runs = own = Runs.best(kernel, data, level)
        self._values, self._noise, self._blocks = own.values, own.noise, own.blocks
        with threads.one_blas():
            found = threads.mapped(partial(own.modes, kernel), self._blocks, kernel.threads())
        self._strengths, self._vectors = (np.array(part) for part in zip(*found, strict=True))
        self.level, self.single = level, single and self._strengths.max() < SINGLE
        self._kind: Any = np.float32 if self.single else np.float64
        flat = self._strengths.ravel()
        shells = flat >= min(_SHELL * own.level(level), flat.max()), flat > own.level(level)
        self._strong = np.count_nonzero(shells[0])
        self._kept = np.append(np.flatnonzero(shells[0]), np.flatnonzero(shells[1] & ~shells[0]))
        places = np.full(self._strengths.shape, -1)
        places.ravel()[self._kept] = np.arange(size := len(self._kept))
        self._places = [own[own >= 0] for own in places]  # of each block's modes in the factor
        with threads.one_blas():
            work = partial(self._skeleton, kernel)
            self._skeletons = threads.mapped(work, range(len(self._blocks)), kernel.threads())
        what = f"a factor for {size:,} combinations of values"
        memory.require(cholesky.doubles(size), what, "Use fewer points.")
        C, numbers = cholesky.zeros(size, self._kind), range(len(self._blocks))[::-1]
        with threads.one_blas():
            results = threads.results(partial(self._fill, kernel, C), numbers, kernel.threads())
            list(progress.arriving(results, len(numbers), "Compressing the data"))
        self._factor = Cholesky(C, 1, 0)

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
        padded[:, : V.shape[1]] = V[:, self.runs.order]
        modes = self._turned(padded, self._vectors)
        sizes = np.abs(modes).max(axis=1, keepdims=True) + 1e-300
        kept = np.asfortranarray(modes[:, self._kept] / sizes, self._kind)
        modes /= 1 + self._strengths.ravel()
        modes[:, self._kept] = self._factor.finish(self._factor.whiten(kept)) * sizes
        return self.runs.restored(self._turned(modes, self._vectors.transpose(0, 2, 1)))

    def draw(self, kernel: Kernel, count: int, random: Random) -> tuple[Array, float]:
        """Rows with the covariance that `precondition` inverts, and its log determinant."""
        spread = np.sqrt(1 + self._strengths.ravel())
        spread[self._kept] = 1
        modes = random.choice([-1.0, 1.0], (count, len(spread))) * spread
        modes[:, self._kept] = self._factor.coloured(modes[:, self._kept])
        rows = self._turned(modes, self._vectors.transpose(0, 2, 1))
        total = self._factor.log_determinant + 2 * np.log(spread).sum()
        for block in self._blocks:
            noise = self.runs.own_noise(kernel, block)
            rows[:, block], total = rows[:, block] @ noise, total + np.linalg.slogdet(noise)[1]
        return self.runs.restored(rows), float(total)

    def seconds(self, targets: int) -> float:
        return _seconds(len(self._values), len(self._kept), self.single, targets, targets)

    def variance(
        self, kernel: Kernel, targets: Values, allowed: float
    ) -> tuple[Array, Array, Array]:
        """With the errors of their roots: from weak modes, and from rounding. Weak combinations of
        the targets may add `allowed` to the first. No target may be `amid` the runs."""
        left, shell, added = np.zeros((3, len(targets)))
        whiten, done = partial(self._whitened, kernel), 0
        with progress.task("Standard deviations") as report:
            for own, V, error in combinations.whitened(kernel, targets, whiten, allowed):
                left[own] = 1 - np.einsum("ij,ij->i", V, V, dtype=float)
                shell[own], added[own] = np.square(V[:, self._strong :]).sum(axis=1), error
                report((done := done + len(own)) / len(targets))
        least = np.maximum(left, 1e-13)
        rounding = 3.5 * np.finfo(self._kind).eps * self.single / least
        return left * kernel.variances(targets), _BEYOND * shell / least / 2 + added, rounding

    def _whitened(self, kernel: Kernel, blocks: list[Block]) -> Iterator[tuple[Block, Array]]:
        def fill(V: Array, part: tuple[Block, slice]) -> None:
            places, K = zip(*self._rows(kernel, part[0].needed, len(self._blocks)), strict=True)
            V[np.concatenate(places), part[1]] = part[0].combined(np.vstack(K))

        for run in runs(len(blocks), 1 + _TARGETS // len(self._kept) // BLOCK):
            ends = np.cumsum([*map(len, blocks[run])])
            parts = [
                (b, slice(end - len(b), end)) for b, end in zip(blocks[run], ends, strict=True)
            ]
            V = np.empty((len(self._kept), ends[-1]), self._kind)
            with threads.one_blas():
                threads.mapped(partial(fill, V), parts, kernel.threads())
            V = self._factor.whiten(V.T)
            yield from ((block, V[own]) for block, own in parts)

    def _skeleton(self, kernel: Kernel, number: int) -> tuple[Indices, Array]:
        """Some of a block's values, and weights that give its modes from those alone."""
        block, count = self._blocks[number], len(self._places[number])
        spread = np.sqrt(self._noise[block])
        vectors = self._vectors[number, : len(spread), :count]
        K = self.runs.signal(kernel, block) / spread / spread[:, None]
        L, pivots, _ = combinations.pivoted(K, _SKELETON * self.level)
        if not 0 < len(pivots) < 0.7 * len(K):
            return np.arange(block.start, block.stop), vectors
        weights = np.linalg.solve(L[pivots].T, L.T @ (vectors * spread[:, None]))
        return block.start + pivots, weights / spread[pivots, None]

    def _fill(self, kernel: Kernel, C: list[Array], number: int) -> None:
        own, (pivots, weights) = self._places[number], self._skeletons[number]
        rows = self._rows(kernel, self._values[pivots].compact(), number + 1)
        places, parts = zip(*rows, strict=True)
        if (private := self.runs.private(kernel, self._blocks[number])) is not None:
            at = pivots - self._blocks[number].start
            parts[-1][:] -= weights.T @ private[np.ix_(at, at)]
        # The strong modes of these blocks lie in one run of the factor, and the shell in another.
        others, part = np.concatenate(places), np.vstack(parts) @ weights
        for mine, theirs in product(
            (own < self._strong, own >= self._strong),
            (others < self._strong, others >= self._strong),
        ):
            if mine.any() and theirs.any():
                cholesky.put(C, own[mine][0], others[theirs][0], part[theirs][:, mine].T)

    def _rows(self, kernel: Kernel, values: Values, blocks: int) -> list[tuple[Indices, Array]]:
        """For each of the first blocks, its modes' places and their covariance with the values."""
        found = []
        for strip in runs(blocks, _STRIP):
            own = self._skeletons[strip]
            K = kernel.gram(self._values[np.concatenate([pivots for pivots, _ in own])], values)
            for places, (pivots, weights) in zip(self._places[strip], own, strict=True):
                found.append((places, weights.T @ K[: len(pivots)]))
                K = K[len(pivots) :]
        return found

    @staticmethod
    def _turned(V: Array, turns: Array) -> Array:
        out = V.reshape(len(V), -1, BLOCK).transpose(1, 0, 2) @ turns
        return np.asarray(out.transpose(1, 0, 2).reshape(V.shape))
