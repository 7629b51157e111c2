"""How much each value says of the size of the signal, when their given noises differ.

With a signal of variance P, maximum likelihood gives a value with noise N the weight 1 / (P + N)^2.
P is in turn the variance of the values under those weights.
"""

from dataclasses import replace

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.observations.data import Data

NEGLIGIBLE = 1e-12  # a weight, which belongs to a noise of a million times the signal
_SAMPLE = 20_000  # values, from which the signal is estimated
_FEW = 4  # values, which are too few to show the signal


def weights(residuals: Array, noise: Array) -> Array:
    """For tables (n, l): from 1 for the best value of an output, to 0 for one not observed."""
    found = np.zeros(residuals.shape)
    for own, values, variances in zip(found.T, residuals.T, noise.T, strict=True):
        seen = ~np.isnan(values)
        own[seen] = 1
        if seen.any() and (variances := variances[seen]).min() < variances.max():
            step = 1 + len(variances) // _SAMPLE
            order = np.argsort(variances, kind="stable")[::step]
            own[seen] = _weights(_signal(values[seen][order], variances[order]), variances)
    return found


def without_drowned(data: Data) -> Data:
    """With NaN for values that their noise switches off. They would take the place of others in a
    block, and their size is often arbitrary."""
    noise = data.noise.variance
    if noise.ndim < 2 or not np.nanmax(noise) * NEGLIGIBLE**0.5 > np.nanmin(noise):
        return data
    drowned = weights(data.Y, noise) < NEGLIGIBLE
    return replace(data, Y=np.where(drowned, np.nan, data.Y))


def _weights(signal: float, noise: Array) -> Array:
    return np.asarray(np.square((signal + noise.min()) / (signal + noise)))


def _signal(values: Array, noise: Array) -> float:
    """The least P that the values bear out. Arbitrary values with a vast noise would bear out a
    vast one too. Exact values that are all alike, as on a boundary, bear out none."""
    signal = float(noise[noise > 0].min(initial=noise.max() or 1.0))
    while signal < noise.max():
        own = _weights(signal, noise)
        variance = np.average(np.square(values - np.average(values, weights=own)), weights=own)
        if own.sum() >= min(_FEW, len(own) / 2) and signal / 1e3 < variance < 2 * signal:
            break
        signal *= 2
    return signal
