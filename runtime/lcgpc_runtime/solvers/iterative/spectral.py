"""A rough product through waves, for a kernel that reaches many points.

Conjugate gradients need it to be right to only a hundredth, so it takes far fewer waves than the
Fourier solver would; the higher ones count as noise. Each wave obeys the equations. A kernel that
is merely cut off does not, and must therefore be cut far below the noise.

Only the long waves reach far. So the spectrum may be split by a smooth step, as in Ewald's sums:
the many short waves then get a period that is hardly longer than the data's extent.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import gamma, pi, prod

import numpy as np
from scipy.special import ndtr

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.host import memory
from lcgpc_runtime.linalg import nufft
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.modes import Complex, obstacle, waves
from lcgpc_runtime.solvers.iterative.operator import product_seconds

ERROR = 0.02  # against K + noise, in any direction
_PRECISION = 3e-4  # of the transforms
_SINGLE = 500  # waves along an axis, up to which single precision resolves the angles
# Seconds for each output: a wave, and a point by the number of coordinates.
_WAVE, _POINT = 8e-8, (5e-8, 1e-7, 5e-7)

_MIDDLE, _END = 3.5, 6.5  # of the step between two bands, in its widths
_GAP = 3.5  # the reach of the short waves, times that width


@dataclass(frozen=True)
class _Band:
    periods: Array
    half: Indices
    share: Callable[[Array], Array | float]
    """Of the spectrum at some frequencies."""

    @classmethod
    def of(cls, top: Array, periods: Array, share: Callable[[Array], Array | float]) -> "_Band":
        return cls(periods, np.minimum(top * periods / (2 * pi), 2**20).astype(np.int64) + 4, share)

    @property
    def count(self) -> float:
        return float(prod(2.0 * self.half + 1) / 2)


class Spectral:
    """V (K + noise), for one row V."""

    def __init__(self, kernel: Kernel, data: Observations, bands: list[_Band]) -> None:
        variances = _periodic_variances(kernel, bands[0].periods)
        self._scale = np.sqrt(np.where(variances > 0, variances, 1.0))  # frees the waves of units
        self._bands = [_Waves(kernel, _places(kernel, data), own, self._scale) for own in bands]
        self._correlated = partial(kernel.noise_product, data.values.points, data.values.points)
        variances -= sum(own.variances for own in self._bands)
        self._noise = data.noise.variances + np.maximum(variances, 0)[data.values.output]
        # One thread for each output, so that sums keep their order.
        self._values, self._threads = data.values, min(kernel.outputs, 2 * kernel.threads() - 1)

    @classmethod
    def attempt(cls, kernel: Kernel, data: Observations, level: float) -> "Spectral | None":
        """If it is faster than the product that skips pairs below `level`."""
        seconds, bands = cheapest(kernel, data)
        if bands and seconds <= product_seconds(kernel, data.values.points, level):
            return cls(kernel, data, bands)
        return None

    def __call__(self, V: Array) -> Array:
        table = self._values.table(V[0]) * self._scale
        size = np.abs(table).max() or 1.0
        with ThreadPoolExecutor(self._threads) as pool:
            field = sum(own(table / size, pool) for own in self._bands) * (size * self._scale)
        field += self._correlated(self._values.table(V[0]))
        return np.asarray(self._values.pick(field) + self._noise * V)


class _Waves:
    """The product with one band's share of K, for outputs that are divided by `scale`."""

    def __init__(self, kernel: Kernel, X: Array, band: _Band, scale: Array) -> None:
        # The field is real, so the last axis needs no negative waves. A phase shifts that axis.
        k = [np.arange(-m, m + 1) for m in band.half[:-1]] + [np.arange(band.half[-1] + 1)]
        self._shape, self.variances = [*map(len, k)], np.zeros(kernel.outputs)
        kind = np.dtype(np.complex64 if max(self._shape) <= _SINGLE else np.complex128)
        angles = np.ascontiguousarray((2 * pi * (X - X.min(axis=0)) / band.periods - pi).T)
        self._phase = np.exp(1j * (len(k[-1]) // 2) * angles[-1]).astype(kind)
        index = np.stack(np.meshgrid(*k, indexing="ij", copy=False), axis=-1).reshape(-1, len(k))
        parts = []
        for part in np.array_split(index, 1 + len(index) // 2**16):
            own = _waves(kernel, xi := 2 * pi * part / band.periods)
            own *= np.sqrt((1 + (part[:, -1] > 0)) * band.share(xi) / band.periods.prod())
            self.variances += np.square(own.view(float)).sum(axis=(1, 2))
            parts.append((own / scale[:, None, None]).astype(kind))
        self._waves = np.concatenate(parts, axis=-1)
        angles = angles.astype(self._phase.real.dtype)
        self._transforms = [
            nufft.TwoWay(self._shape, angles, _PRECISION) for _ in range(kernel.outputs)
        ]

    def __call__(self, table: Array, pool: ThreadPoolExecutor) -> Array:
        def analyse(output: int) -> Complex:
            sums = self._transforms[output].to_waves(table[:, output] * self._phase.conj())
            return np.asarray(self._waves[output] * np.conj(sums, out=sums).ravel())

        def synthesise(output: int) -> Array:
            grid = np.einsum("cj,cj->j", self._waves[output], latents).reshape(self._shape)
            return np.asarray((self._transforms[output].to_points(grid) * self._phase).real)

        table, outputs = table.astype(self._phase.real.dtype), range(len(self._waves))
        parts = pool.map(analyse, outputs)
        latents = next(parts)
        for part in parts:
            latents += part
        np.conj(latents, out=latents)
        return np.column_stack([*pool.map(synthesise, outputs)]).astype(float)


def cheapest(kernel: Kernel, data: Observations) -> tuple[float, list[_Band]]:
    """The predicted seconds of a product, and its bands; none if waves cannot be used."""
    if obstacle(kernel) or len(kernel.manifest.coordinates) > len(_POINT):
        return np.inf, []
    X = _places(kernel, data)

    def seconds(bands: list[_Band]) -> float:
        each = _POINT[X.shape[1] - 1] * len(X)
        return kernel.outputs * sum(_WAVE * own.count + each for own in bands)

    bands = min(_splits(kernel, X, _top(kernel, data)), key=seconds)
    columns = sum(len(term.latents) for term in kernel.manifest.terms)
    size = 32 * sum(own.count for own in bands) * kernel.outputs * (columns + 3)
    return (seconds(bands), bands) if size <= memory.available() else (np.inf, [])


def _places(kernel: Kernel, data: Observations) -> Array:
    return data.values.points[:, : len(kernel.manifest.coordinates)]


def _splits(kernel: Kernel, X: Array, top: Array) -> list[list[_Band]]:
    """Ways to cover the frequencies up to `top`. The first band has the longest period."""
    extent = np.ptp(X, axis=0)
    periods = extent + geometry.reach(kernel, ERROR / 3)

    def split(width: Array) -> list[_Band]:
        def beyond(xi: Array) -> Array:
            return np.asarray(np.linalg.norm(xi / width, axis=1) - _MIDDLE)

        long = _Band.of(_END * width, periods, lambda xi: ndtr(-beyond(xi)))
        return [long, _Band.of(top, extent + _GAP / width, lambda xi: ndtr(beyond(xi)))]

    return [
        [_Band.of(top, periods, lambda _: 1.0)],
        *(split(top / n) for n in (10, 14, 20, 30, 50)),
    ]


def _waves(kernel: Kernel, xi: Array) -> Complex:
    """(outputs, columns, len(xi))."""
    return np.ascontiguousarray(waves(kernel, xi).transpose(1, 2, 0))


def _periodic_variances(kernel: Kernel, periods: Array) -> Array:
    """What all the waves of these periods would add up to: a point with its nearest copies."""
    size, copies = kernel.outputs, np.array([*product((0, -1, 1), repeat=len(periods))]) * periods
    copies = np.pad(copies, [(0, 0), (0, kernel.manifest.columns.width - len(periods))])
    K = kernel.gram(Values.at(copies[:1], size), Values.at(copies, size))
    return np.asarray(np.einsum("aia->a", K.reshape(size, -1, size)))


def _top(kernel: Kernel, data: Observations) -> Array:
    """The frequency along each axis from which the data see less of a wave than ERROR."""
    X, level = _places(kernel, data), 0.01
    d, metric = X.shape[1], geometry.metric(kernel, X)
    ball = pi ** (d / 2) / gamma(d / 2 + 1) * geometry.reach(kernel, level).prod()
    volume = min(ball, np.ptp(X, axis=0).prod() or ball)
    density = (1 + geometry.neighbours(kernel, data.values.points, level)) / volume
    bands, rays = np.geomspace(3, 3000, 200), np.vstack([np.eye(d), np.full(d, d**-0.5)]) * metric
    power = np.abs(_waves(kernel, (bands[:, None, None] * rays).reshape(-1, d))) ** 2
    precision = data.values.table(1 / data.noise.variances).mean(axis=0)
    seen = density * np.einsum("a,acj->j", precision, power)
    strong = np.flatnonzero(seen.reshape(len(bands), -1).max(axis=1) > ERROR)
    return np.asarray(bands[max(strong, default=0)] * metric)
