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
_VAST = 1e11  # a ratio of noises that switches values off where no signal says so
_FEW = 4  # values, which are too few to show the signal


def weights(values: Array, noise: Array) -> Array:
    """For tables (n, l): from 1 for the best value of an output, to 0 for one not observed."""
    found, sizes, blank = np.zeros(values.shape), [], {}
    for output, seen in enumerate(~np.isnan(values.T)):
        if not seen.any():
            continue
        y, N = values[seen, output], noise[seen, output]
        own = np.ones(len(y))
        if N.min() < N.max():
            order = np.argsort(N, kind="stable")[:: 1 + len(N) // _SAMPLE]
            own = _weights(_signal(y[order], N[order]), N)
        found[seen, output] = own
        variance, stands_out = _variance(y, N, own)
        if stands_out or np.average(y, weights=own) ** 2 > 10 * N.min():
            sizes.append(max(variance, N.min()))
        else:
            blank[output] = N.min()
    # An output may have other units. So as a whole, it is off only if it shows nothing but noise.
    for output, least in blank.items():
        found[:, output] *= not (sizes and least > _VAST * max(sizes))
    return found


def without_drowned(data: Data) -> Data:
    """With NaN for values that their noise switches off. They would take the place of others in a
    block, and their size is often arbitrary."""
    noise = data.noise.variance
    if not np.nanmax(noise) * NEGLIGIBLE**0.5 > np.nanmin(noise):
        return data
    drowned = weights(data.Y, np.broadcast_to(noise, data.Y.shape)) < NEGLIGIBLE
    return replace(data, Y=np.where(drowned, np.nan, data.Y))


def _weights(signal: float, noise: Array) -> Array:
    return np.asarray(np.square((signal + noise.min()) / (signal + noise)))


def _variance(values: Array, noise: Array, own: Array) -> tuple[float, bool]:
    """Under these weights; and whether it is more than the noise would give by chance."""
    values, noise, own = values[own > 0], noise[own > 0], own[own > 0]
    variance = float(np.average(np.square(values - np.average(values, weights=own)), weights=own))
    return variance, variance > np.average(noise, weights=own) * (1 + 6 / np.sqrt(own.sum()))


def _signal(values: Array, noise: Array) -> float:
    """The least P that stands out of the noise, since arbitrary values with a vast noise would
    bear out a vast P too. Precise values that are all alike, as on a boundary, show no P."""
    exact = values[noise == 0]
    levels = np.append(noise, exact.var() / 100 if len(exact) else 0)
    signal, otherwise = float(levels[levels > 0].min(initial=levels.max() or 1.0)), None
    most = min(float(noise.max()), 1e300)
    while signal < most:
        own = _weights(signal, noise)
        variance, stands_out = _variance(values, noise, own)
        if own.sum() >= min(_FEW, len(own) / 2) and signal / 4 < variance < 2 * signal:
            # On the way up to a larger P, the variance grows faster than the signal.
            if (
                stands_out
                and _variance(values, noise, _weights(2 * signal, noise))[0] < 2 * variance
            ):
                return signal
            if not (stands_out or otherwise) and most > _VAST * signal:
                otherwise = signal
        signal *= 2
    return otherwise or signal
