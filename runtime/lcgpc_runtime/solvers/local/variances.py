"""Variances from cells around each point, where a solve for every value would take too long.

The number of cells doubles for each point until its standard deviations settle. Their error falls
by about the same factor each time, so most of what remains is known, and is taken off.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Mask, runs
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.local import explained, groups
from lcgpc_runtime.solvers.local.cells import Cells
from lcgpc_runtime.solvers.local.groups import Groups

FIRST = 35  # cells
_NUDGE = 1.3  # times the cells, at a quarter of the cost of twice as many
_COSTLY = 600  # values; below this a doubling is cheap, and it is surer
_BATCH = 0.1  # seconds of work that a thread takes at once
_ROUNDING = 1e-13  # of the prior variance

Outcome: TypeAlias = Callable[[Indices, Array], Array]
"""Estimates (g, k) for some of the points, from the covariance (g, k, k) that cells explain."""


class Refinement:
    """Estimates (m, k) of `variances` at the points Z, and relative `errors` of their roots."""

    def __init__(
        self,
        kernel: Kernel,
        cells: Cells,
        Z: Array,
        outputs: Indices,
        outcome: Outcome | None = None,
    ) -> None:
        """By default they are the posterior variances of those outputs."""
        self._kernel, self._cells, self._Z, self._outcome = kernel, cells, Z, outcome
        self._outputs, self._prior = outputs, kernel.diagonal(Z)[:, outputs]
        self._count, self.used = np.zeros((2, len(Z)), np.int64)  # cells, if alone and in fact
        self.errors, self._nudged = np.full(len(Z), np.inf), np.zeros(len(Z), bool)
        self.variances, self._raw = np.zeros((2, *self._prior.shape))
        self._left, self._change = np.ones(len(Z)), np.full(len(Z), np.inf)
        self._chosen: dict[int, Indices] = {}  # the cells of each group, by one of its points
        self._seconds, self._ratio, self._rounding = 0.0, 0.2, 0.0

    def run(self, error: float, seconds: float = np.inf, most: int = 2**62) -> None:
        """Until each error is that small, or the next doubling would pass the predicted `seconds`
        in all, or the `most` cells."""
        most = min(most, groups.MOST // self._cells.outputs) // 2
        self._rounding = error / 10
        while len(pending := np.flatnonzero((self.errors > error) & (self._count <= most))):
            pending = pending[self._count[pending] == self._count[pending].min()]
            close = self.errors[pending] * self._ratio ** np.log2(_NUDGE) < error
            costly = self._count[pending] * self._cells.outputs > _COSTLY
            if (close := close & costly & ~self._nudged[pending]).any():
                self._nudge(pending[close])
            elif not self._double(pending, seconds):
                return

    def forecast(self, error: float) -> float:
        """The seconds in all for such errors. A doubling leaves a third, and costs six times."""
        doublings = np.ceil(np.log(np.clip(self.errors / error, 1, 1e6)) / np.log(3))
        size = float(self._cells.rows[1] * self._cells.outputs)
        whole = groups.seconds(size, self._raw.size) if size <= groups.MOST else np.inf
        return min(self._seconds * float(np.mean(6**doublings)), self._seconds + whole)

    def _double(self, points: Indices, seconds: float) -> bool:
        count = 2 * int(self._count[points[0]]) or FIRST
        found = self._groups(points, count, self.used[points] * 5 // 3)
        total = self._seconds + sum(own.seconds for own in found)
        if total > seconds and count > 4 * FIRST:
            return False
        self._seconds, before = total, self._raw[points]
        self._extrapolate(points, before, self._round(points, found))
        self._count[points], self._nudged[points] = count, False
        return True

    def _nudge(self, points: Indices) -> None:
        """A few more cells, where the error is nearly small enough. A doubling ignores them."""
        raw, used, old = self._raw[points], self.used[points], self.variances[points]
        found = self._groups(
            points, int(self._count[points[0]] * _NUDGE), (used * _NUDGE).astype(int)
        )
        self._seconds += sum(own.seconds for own in found)
        left = ~self._round(points, found) * self._ratio ** np.log2(self.used[points] / used)
        self.variances[points] = self._raw[points] * np.exp(
            left[:, None] * self._log_ratio(old, raw)
        )
        surprise = np.abs(self._log_ratio(self.variances[points], old)).max(axis=1)
        self.errors[points] = np.maximum(self.errors[points] * left, surprise * (left > 0))
        self._raw[points], self.used[points], self._nudged[points] = raw, used, True

    def _groups(self, points: Indices, count: int, least: Indices) -> list[Groups]:
        # A point in a cluster, such as the pole of a grid, would take all rows to be as redundant.
        Z, left = self._Z[points], np.maximum(self._left[points], np.median(self._left))
        return groups.cheapest(self._cells, Z, left, least, count, self._raw.shape[1])

    def joined(self) -> Indices | None:
        """Cells as fine as those of each group; None if they are too many."""
        cells = np.unique(np.concatenate(list(self._chosen.values())))
        halved = np.unique(cells[:, None] >> np.arange(1, int(cells.max()).bit_length() + 1))
        cells = np.setdiff1d(cells, halved)
        return cells if len(cells) * self._cells.outputs <= groups.MOST else None

    def _log_ratio(self, a: Array, b: Array) -> Array:
        """An output whose prior variance vanishes at a point has nothing but rounding there."""
        floor = _ROUNDING * self._cells.typical[self._outputs] + 1e-300
        return np.asarray(np.log((a + floor) / (b + floor)))

    def _extrapolate(self, points: Indices, before: Array, exact: Mask) -> None:
        raw, earlier = self._raw[points], self._change[points]
        fall = self._log_ratio(before, raw) * ~exact[:, None]
        change = np.abs(fall).max(axis=1) / 2 + (0 if self._count[points[0]] else np.inf)
        self.variances[points], errors = raw, np.inf
        if np.isfinite(earlier).all():
            # One point's own change says little of its error; that of all the points says more.
            # The factors were fitted to the largest true errors in a plane, in a volume, on a
            # sphere and on tracks.
            ratio = _quantile(change, 0.5) / (_quantile(earlier, 0.5) + 1e-300)
            self._ratio = ratio = min(max(ratio, self._ratio), 0.6)
            usual, rest = _quantile(change, 0.8), ratio / (1 - ratio)
            fall = fall.clip(-1.8 * usual, 1.8 * usual)
            self.variances[points] *= np.exp(-min(1.6 * rest, 1.5) * fall)
            own = np.maximum(change, ratio * earlier)
            errors = 1.7 * rest * np.maximum(usual, own / 2) ** 0.7 * own**0.3
            # Points in an empty channel, or far outside the data, settle later than the others.
            outside = self._left[points] > max(0.5, 20 * np.quantile(self._left, 0.25))
            errors = np.maximum(errors, np.where(outside, 4 * change, 1.5 * (change - usual)))
        self.errors[points] = np.where(exact, 0, errors)
        self._change[points] = change

    def _round(self, points: Indices, found: list[Groups]) -> Mask:
        """Returns for which of the points the cells were all the rows."""
        batches, exact = [], np.zeros(len(points), bool)
        for own in reversed(found):
            size = min(_BATCH / own.seconds * len(own.members), 2**16 / own.count)
            batches += [own[run] for run in runs(len(own.members), max(1, int(size)))]
        done, total = 0.0, sum(own.seconds for own in found)
        largest = batches[0].count * self._cells.outputs
        with (
            threads.one_blas() if batches[1:] else threads.suited_to(largest),
            progress.task(f"Standard deviations at {len(points):,} points") as report,
        ):
            work = partial(self._batch, points)
            for batch in threads.results(work, batches, self._kernel.threads()):
                exact[np.concatenate(batch.members)] = batch.count >= self._cells.rows[1]
                report((done := done + batch.seconds) / total)
        return exact

    def _batch(self, points: Indices, batch: Groups) -> Groups:
        if batch.count >= self._cells.rows[1]:
            around = np.tile(self._cells.leaves, (len(batch.members), 1))
        else:
            around = self._cells.around(batch.low, batch.high, batch.even, batch.count)
        own, sizes = points[np.concatenate(batch.members)], np.array([*map(len, batch.members)])
        Z, prior = self._Z[own], self._prior[own]
        blocks = explained.blocks(
            self._kernel, self._cells, around, Z, sizes, self._outputs, self._single(own, batch)
        )
        left = np.maximum(prior - np.einsum("naa->na", blocks), _ROUNDING * prior)
        self._raw[own] = self._outcome(own, blocks) if self._outcome else left
        self._left[own], self.used[own] = (left / (prior + 1e-300)).mean(axis=1), batch.count
        if len(self._Z) <= groups.MOST:
            self._chosen |= dict(zip(own[sizes.cumsum() - 1].tolist(), around, strict=True))
        return batch

    def _single(self, points: Indices, batch: Groups) -> bool:
        """Whether that precision will do, as the last round shows."""
        if self._outcome or not self.used[points].all() or batch.count >= self._cells.rows[1]:
            return False
        rounding = explained.ROUNDING * self._prior[points]
        return bool((rounding <= self._rounding * self._raw[points]).all())


def _quantile(changes: Array, share: float) -> float:
    """Points far from the data, where nothing changes, have no say."""
    weights = np.cumsum(np.sqrt(changes := np.sort(changes)))
    return float(changes[np.searchsorted(weights, share * weights[-1])])
