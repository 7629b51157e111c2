"""Whether the noise ties readings together, along a column or the order of the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.inference.checks.sample import Sample
from lcgpc_runtime.noise.drift import Drift
from lcgpc_runtime.observations import labels

_STEPS = (2, 8, 32)  # the times of a drift that are tried, in steps between readings
_SCREEN = 3.0  # the score, in standard deviations, from which a likelihood is computed
_MOVES = ((0.5, 0.5), (0.9, 0.9), (3.0, 0.7))  # shares of the noise: tied, and taken from the white
_GAIN = 15.0  # the least gain in log likelihood for which a term of the noise is advised
_RIVAL = 1.3  # the factor by which that gain must exceed the gain of a rougher field


@dataclass(frozen=True)
class Tie:
    kind: str
    column: str
    gain: float


Correlation = Callable[[Indices], Array]
"""Between rows of the data."""


def strongest(
    samples: Sequence[Sample], candidates: Sequence[tuple[str, str, Array]], places: Array
) -> Tie | None:
    """A candidate is a term, a column's name, and its values. `places` are the points, in length
    scales. What a rougher field explains as well is no tie, unless there is one coordinate, where
    the two are the same."""
    rows = np.concatenate([sample.rows for sample in samples])
    found = [
        Tie(kind, name, _gain(samples, correlations))
        for kind, name, column in candidates
        if (correlations := _correlations(kind, column, column[rows]))
    ]
    # Of columns that say the same, the first is named.
    top = max((own.gain for own in found), default=0.0)
    if top < _GAIN + 0.004 * len(rows):
        return None
    best = next(own for own in found if own.gain > 0.9 * top)
    if places.shape[1] > 1:
        rough = [partial(_nearness, places, steps) for steps in (1, 3, 9)]
        if top < _RIVAL * _gain(samples, rough):
            return None
    return best


def _correlations(kind: str, column: Array, seen: Array) -> list[Correlation]:
    """Those to try; none if the values that were `seen` do not suit the term."""
    if not np.isfinite(seen).all() or (distinct := len(np.unique(seen))) < 2:
        return []
    if kind == "offset":
        return [lambda rows: 1.0 * (column[rows, None] == column[rows])] * (
            4 * distinct < len(seen)
        )
    if np.abs(seen).max() >= labels.LARGE:
        return []
    if kind == "linear":
        return [lambda rows: np.outer(*[(column[rows] - seen.mean()) / seen.std()] * 2)]
    return [partial(_drifting, column, steps) for steps in _STEPS]


def _drifting(column: Array, steps: float, rows: Indices) -> Array:
    gaps, a = np.diff(np.unique(column[rows])), column[rows, None]
    return Drift(1, steps * float(np.median(gaps)) if len(gaps) else 1).correlation(a, a)


def _nearness(places: Array, steps: float, rows: Indices) -> Array:
    distances = cdist(places[rows], places[rows])
    usual = np.median(np.where(distances > 0, distances, np.inf).min(axis=1))
    return np.asarray(np.exp(-np.minimum(distances / (steps * usual), 60)))


def _gain(samples: Sequence[Sample], correlations: Sequence[Correlation]) -> float:
    """The sum over the samples, each with the correlation that has the best score."""
    total = 0.0
    for sample in samples:
        values, spread = sample.data.values, sample.spread
        point, output = values.point, values.output
        options = [correlation(sample.rows) for correlation in correlations]
        scores = [_score(sample, own) for own in options]
        if max(scores) > _SCREEN:
            M = options[int(np.argmax(scores))][np.ix_(point, point)] * (output[:, None] == output)
            M *= spread * spread[:, None]
            white = np.diag(np.minimum(M.diagonal(), np.square(spread)))
            total += max(0.0, *(sample.gain(a * M - b * white) for a, b in _MOVES))
    return total


def _score(sample: Sample, correlation: Array) -> float:
    """The slope of the log likelihood along the correlation, over about its standard deviation."""
    values, slope, variance = sample.data.values, 0.0, 1e-300
    for output in np.unique(values.output):
        at = np.flatnonzero(values.output == output)
        M = correlation[np.ix_(values.point[at], values.point[at])]
        np.fill_diagonal(M, 0)
        spread = sample.spread[at]
        w, P = sample.weights[at] * spread, sample.P[np.ix_(at, at)] * spread * spread[:, None]
        slope += w @ M @ w - np.einsum("ij,ij->", P, M)
        variance += 2 * np.square(w) @ np.square(M) @ np.square(w)
    return float(slope / np.sqrt(variance))
