"""Variances for a smooth kernel whose modes are too many to factor.

A variance needs neither distant data nor the faint modes that the mean does. So the points are cut
into boxes, and each gets a small factor of its own from the data in a window around it. Cells would
need hundreds of rows for each point, since a smooth kernel learns from the slopes within them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import AccuracyError, TooLargeError
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.modes import Lattice, Modes
from lcgpc_runtime.solvers.fourier import plan
from lcgpc_runtime.solvers.fourier.dense import Dense
from lcgpc_runtime.solvers.fourier.resolution import Resolution
from lcgpc_runtime.solvers.fourier.statistics import describe, summarise

_MOST = 14_000  # modes of a window
_SECONDS, _POINT = 10.0, 0.01  # seconds that all windows may take, and further seconds a point
_WINDOW = 0.02  # seconds for each, whatever its size
_CHECKED, _PROBES = 6, 200  # windows, and values in each, that are compared with a coarser one
_SINGLE = 2e5  # the most signal over noise in a mode, for single precision
_GAIN = 4  # by which a finer window is at least better than the one before


@dataclass(frozen=True)
class _Effort:
    buffer: Array
    """How far a window reaches beyond its points."""
    gap: Array
    """Between a window and its periodic copy."""
    level: float

    def times(self, steps: int) -> "_Effort":
        wider = 1.25**steps, 1.12**steps
        return _Effort(self.buffer * wider[0], self.gap * wider[1], self.level / 4.0**steps)


@dataclass(frozen=True)
class _Window:
    values: Indices
    low: Array
    high: Array
    """The box of its points."""
    modes: int
    seconds: float


def estimate(
    kernel: Kernel, data: Data, targets: Values, allowed: float, fine: float, spare: float
) -> tuple[Array, float, str] | None:
    """As `neighbourhoods.Estimate`."""
    return _Windows(kernel, data, targets).variances(allowed, fine, spare)


class _Windows:
    def __init__(self, kernel: Kernel, data: Data, targets: Values) -> None:
        self._kernel, self._data, self._targets = kernel, data, targets
        self._design = describe(kernel, data)
        self._places = targets.points[targets.point]

    def variances(
        self, allowed: float, fine: float, spare: float
    ) -> tuple[Array, float, str] | None:
        kernel, design = self._kernel, self._design
        resolution = Resolution.of(kernel, design.low, design.high, design.weight)
        reach = geometry.reach(kernel, resolution.left)
        effort = _Effort(0.65 * reach, 0.67 * reach, resolution.level_for(allowed / 10))
        left, best = _SECONDS + _POINT * len(self._targets.points), None
        # A rough kernel ends here: not even one point's window has few enough modes.
        while self._window(np.arange(1), effort).modes <= _MOST:
            windows = [*self._divided(self._window(np.arange(len(self._places)), effort), effort)]
            left -= (seconds := sum(window.seconds for window in windows))
            if left < 0 or max(window.modes for window in windows) > _MOST:
                break
            try:
                found, error = self._checked(windows, effort)
            except (AccuracyError, TooLargeError):
                break
            spare -= seconds
            if error <= allowed:
                best = found, error, f"estimate from windows of modes, good to {error:.1%}"
                left = spare
            if error <= fine:
                break
            effort = effort.times(1 + (error > _GAIN * allowed))
        return best

    def _checked(self, windows: list[_Window], effort: _Effort) -> tuple[Array, float]:
        found = np.empty(len(self._places))
        for window, own in zip(windows, self._each(windows, effort), strict=True):
            found[window.values] = own
        # Those with the least variance have the densest data, and the others lie beside gaps.
        shares = found / (self._kernel.variances(self._targets) + 1e-300)
        ends = [[pick(shares[own.values]) for own in windows] for pick in (np.min, np.max)]
        chosen = np.append(np.argsort(ends[0])[:2], np.argsort(ends[1])[2 - _CHECKED :])
        probes = [windows[i] for i in np.unique(chosen)]
        probes = [replace(own, values=_spread(own.values, shares)) for own in probes]
        coarse = np.concatenate(self._each(probes, effort.times(-1))) + 1e-300
        fine = found[np.concatenate([own.values for own in probes])] + 1e-300
        return found, float(np.abs(coarse / fine - 1).max()) / 2 / _GAIN

    def _each(self, windows: list[_Window], effort: _Effort) -> list[Array]:
        many = len(windows) >= 2 * self._kernel.threads() and windows[0].modes < 5000
        with threads.one_blas() if many else threads.suited_to(windows[0].modes):
            work = partial(self._variances, effort)
            results = threads.results(work, windows, self._kernel.threads() if many else 1)
            return [*progress.arriving(results, len(windows), "Standard deviations")]

    def _variances(self, effort: _Effort, window: _Window) -> Array:
        kernel, targets = self._kernel, self._targets[window.values].compact()
        lattice, rows = self._lattice(window.low, window.high, effort), self._rows(window, effort)
        prior = kernel.variances(targets)
        if not len(rows):
            return prior
        modes = Modes.of(kernel, lattice)
        sums = summarise(kernel, self._data[rows], lattice, None, 0)
        # The data tell next to nothing of the modes that are left out.
        beyond = prior - np.square(np.abs(modes.amplitudes)).sum(axis=0)[targets.output]
        single = bool(modes.signals(sums.weights).max() < _SINGLE)
        within = Dense(modes, sums.weights, kernel.threads(), single).variance(targets, prior)
        return np.asarray(np.minimum(within + np.maximum(beyond, 0), prior))

    def _rows(self, window: _Window, effort: _Effort) -> Indices:
        X, low, high = self._data.X, window.low - effort.buffer, window.high + effort.buffer
        rows = np.flatnonzero((X[:, 0] >= low[0]) & (X[:, 0] <= high[0]))
        return np.asarray(rows[((X[rows] >= low) & (X[rows] <= high)).all(axis=1)])

    def _lattice(self, low: Array, high: Array, effort: _Effort) -> Lattice:
        """The copies need not keep their distance from a buffer, only from the points."""
        below = np.clip(low - self._design.low, 0, effort.buffer)
        above = np.clip(self._design.high - high, 0, effort.buffer)
        gap = np.maximum(effort.gap - np.minimum(below, above), effort.gap / 3)
        return Lattice.spanning(self._kernel, low - below, high + above, gap, 0 * gap, effort.level)

    def _window(self, values: Indices, effort: _Effort) -> _Window:
        low, high = self._places[values].min(axis=0), self._places[values].max(axis=0)
        lattice = self._lattice(low, high, effort)
        share = lattice.periods / np.maximum(self._design.high - self._design.low, lattice.periods)
        rows, modes = self._design.count * float(share.prod()), lattice.count(self._kernel)
        seconds = plan.variance_seconds(self._kernel, lattice, rows, len(values))
        return _Window(values, low, high, modes, _WINDOW + 1e-9 * len(self._data) + seconds)

    def _divided(self, window: _Window, effort: _Effort) -> Iterator[_Window]:
        axis = ((window.high - window.low) / effort.buffer).argmax()
        lower = self._places[window.values, axis] < (window.low + window.high)[axis] / 2
        halves = [
            self._window(window.values[own], effort) for own in (lower, ~lower) if lower.any()
        ]
        if sum(own.seconds for own in halves) < (window.seconds if halves else -inf):
            for half in halves:
                yield from self._divided(half, effort)
        else:
            yield window


def _spread(values: Indices, shares: Array) -> Indices:
    """Some of the values, from the least share of their prior variance to the greatest."""
    ranks = np.linspace(0, len(values) - 1, _PROBES).astype(int)
    return np.unique(values[np.argsort(shares[values])[ranks]])
