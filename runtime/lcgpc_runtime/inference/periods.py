"""Candidates for a period, from the periodogram of what the other terms leave unexplained."""

from collections.abc import Sequence

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.linalg import nufft
from lcgpc_runtime.observations.data import Data

_FINER = 6  # frequencies for each cycle in the extent
_CYCLES_A_ROW, _MOST_CYCLES = 30, 2**18  # the most cycles in the extent: for each row, and in all
_HARMONICS = 5
_PEAKS, _FUNDAMENTALS = 3, 4  # that are proposed
_STRETCH = 400  # values in a stretch of consecutive rows
_STRETCHES = 40  # the most stretches that are used
_CELL, _CELLS = 20, 16  # the fewest points in a cell, and the most cells


def stretches(data: Data, axis: int) -> list[Data]:
    """Runs of neighbours along an axis. They show short cycles beneath a drift, which a sample of
    the whole region cannot. Uneven steps between them keep aliases away."""
    rows = data.observed_rows()
    rows = rows[np.argsort(data.X[rows, axis], kind="stable")]
    parts = runs(len(rows), max(1, _STRETCH * len(rows) // data.count()))
    chosen = np.argsort(np.arange(len(parts)) ** 2 * np.sqrt(2) % 1)[:_STRETCHES]
    return [data[rows[parts[i]]] for i in chosen]


def candidates(X: Array, residuals: Array, axis: int, rows: int) -> list[float]:
    """The likeliest first. `residuals` (n, l) are at the points X (n, d), of `rows` in all."""
    if not (extent := float(np.ptp(X[:, axis]))) or not residuals.any():
        return []
    t = (X[:, axis] - X[:, axis].min()) / extent
    residuals = residuals[:, residuals.any(axis=0)]
    residuals = residuals / np.abs(residuals).max(axis=0)
    gaps = np.diff(np.sort(t))
    gaps = gaps[gaps > 1e-4 / rows]
    # Even steps end the search at two points a cycle. Uneven ones show much shorter cycles.
    most, usual = 0.5 / np.quantile(gaps, [0.02, 0.5])
    most = np.clip(most, 2, min(_CYCLES_A_ROW * rows, _MOST_CYCLES))
    found = _cycles(_periodograms(t, residuals.T, most), usual)
    if len(cells := _cells(np.delete(X, axis, 1))) > 1:
        # The phase may differ from place to place, and would cancel in one sum.
        inside = np.array([np.isin(np.arange(len(t)), cell) for cell in cells])
        parts = (residuals.T[:, None] * inside).reshape(-1, len(t))
        power = _periodograms(t, parts, min(most, len(t) / 2, 1000))
        found += _cycles(power.reshape(residuals.shape[1], len(cells), -1).sum(axis=1), usual)
    return [extent / cycles for cycles in found]


def related(period: float, extent: float) -> list[float]:
    """A climb may have found a harmonic, or a multiple of the period."""
    others = (period * ratio for ratio in (2, 3, 1 / 2, 1 / 3))
    return [period, *(other for other in others if other < extent)]


def distinct(periods: Sequence[float], extent: float, apart: float = 0.02) -> list[float]:
    """Without those that drift less than `apart` cycles from an earlier one."""
    kept: list[float] = []
    for period in periods:
        if all(abs(extent / period - extent / other) > apart for other in kept):
            kept.append(period)
    return kept


def _cells(X: Array) -> list[Indices]:
    """Halves along each coordinate in turn."""
    cells, axes = [np.arange(len(X))], np.flatnonzero(np.ptp(X, axis=0)).tolist()
    while axes and len(cells) < _CELLS and len(cells[0]) >= 2 * _CELL:
        ordered = (cell[np.argsort(X[cell, axes[0]], kind="stable")] for cell in cells)
        cells = [half for own in ordered for half in np.array_split(own, 2)]
        axes = axes[1:] + axes[:1]
    return cells


def _periodograms(t: Array, values: Array, most: float) -> Array:
    """Of each row of `values`, from 0 to `most` cycles in steps of 1 / `_FINER`."""
    count, angles = round(most * _FINER) + 1, 2 * np.pi * t / _FINER
    plan = nufft.plan(1, [count], len(values), 1e-8)
    plan.setpts(angles)
    shifted = np.ascontiguousarray(values * np.exp(1j * (count // 2) * angles))
    return np.asarray(np.square(np.abs(plan.execute(shifted))).reshape(len(values), count))


def _cycles(power: Array, usual: float) -> list[float]:
    """The highest peaks, and the fundamentals that would explain the most of them."""
    heights = np.mean([own / _background(own) for own in power], axis=0)
    last, raw = len(heights) - 1, (power / power.mean(axis=1, keepdims=True)).sum(axis=0)
    peaks = _peaks(heights, 30)
    multiples = np.arange(1, _HARMONICS + 1)
    lower = np.outer(peaks, 1 / multiples).ravel()
    lower = lower[lower > _FINER]
    # Between even steps, a harmonic beyond the last frequency folds back.
    harmonics = last - np.abs(np.rint(np.outer(lower, multiples)).astype(int) % (2 * last) - last)
    scores = heights[harmonics] @ 0.85 ** (multiples - 1) - np.log(lower)
    ranked = lower[np.argsort(-scores, kind="stable")]
    fundamentals = 1 / np.array(
        distinct((1 / ranked[:40]).tolist(), 1 / _FINER, 0.1)[:_FUNDAMENTALS]
    )
    # A broad peak is its own background, and nearly even steps have many aliases of each peak.
    plain = _peaks(raw, 1), _peaks(heights[: int(usual * _FINER) + 2], 1)
    found = np.concatenate([peaks[:1], fundamentals, peaks[1:_PEAKS], *plain])
    return [*map(float, found / _FINER)]


def _background(power: Array) -> Array:
    """A running median, over bands that widen with the frequency."""
    edges = [0]
    while edges[-1] < len(power):
        edges.append(int(1.3 * edges[-1]) + 6 * _FINER)
    edges[-1] = len(power)
    bands = [*zip(edges, edges[2:] or edges[1:], strict=False)]
    medians = np.log([np.median(power[a:b]) + 1e-20 * power.max() + 1e-300 for a, b in bands])
    return np.asarray(np.exp(np.interp(np.arange(len(power)), np.mean(bands, axis=1), medians)))


def _peaks(heights: Array, count: int) -> Array:
    """The places of the highest, between the frequencies. Chance makes more peaks among many cycles
    than among few, so those must be higher."""
    padded = np.pad(heights, 1, "reflect")
    at = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
    at = at[at > _FINER // 2]
    at = at[np.argsort(np.log(at) - heights[at], kind="stable")[:count]]
    before, top, after = np.sqrt([padded[at], padded[at + 1], padded[at + 2]])
    return np.asarray(at + (after - before) / np.maximum(2 * (2 * top - before - after), 1e-300))
