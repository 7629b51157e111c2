"""Gaussian stand-ins for noise that is heavy-tailed, or follows the field.

This is expectation propagation. The *cavity* of a value is its forecast from all other values. Its
*site* is the Gaussian reading that moves this forecast as the value does under its true noise. The
two are updated in turn until they agree, and any solver then conditions on the sites.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Mask
from lcgpc_runtime.errors import warn
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.scatter import Errors, Moments, Scattering
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.tiles import Tile, tiles
from lcgpc_runtime.solvers import choice
from lcgpc_runtime.solvers.protocol import DEFAULT_TOL, Options

WHOLE = 2000  # values up to which a cavity comes from all others, and not from its neighbours
SPURIOUS = 0.1  # the weight below which the commands call a value an outlier
# The mismatch, in standard deviations, at which a site has settled. The key says whether cavities
# come from all other values.
_SETTLED = {True: 1e-4, False: 0.03}
_PLAIN = 3  # first sweeps, in which the doubt about a value does not lower its site's curvature
_RESTLESS = 25  # sweeps after which the doubt is pooled, so that swinging sites settle
_SWEEPS = 60  # the most sweeps in all
_LEAST, _SWITCHED_OFF = 0.1, 1e-3  # shares of a curvature; see `match`
_STEP = 0.8


class Sites:
    def __init__(self, kernel: Kernel, data: Data, scattering: Scattering, pooled: bool) -> None:
        """The prior is the first cavity, so values that lie far outside it start switched off.
        For `pooled`, see `match`."""
        self.readings, self.sweeps, self._pooled = data, 0, pooled
        self._seen = seen = ~np.isnan(data.Y)
        few = data.count() <= WHOLE or not kernel.manifest.is_dense
        series = not few and choice.evaluator(kernel, data, Options("auto", DEFAULT_TOL, 0))
        self.whole, self._solver = few or bool(series), "state-space" if series else "exact"
        every = Tile(np.arange(len(data)), len(data))
        self._tiles = [every] if self.whole else tiles(kernel, data)
        self._forecast = kernel.constant(data.X, data.mean) + kernel.mean(data.X) + 0 * data.Y
        squares = np.square(data.residuals(kernel)).T
        usual = [
            2 * np.median(own[at]) if at.any() else 0
            for own, at in zip(squares, seen.T, strict=True)
        ]
        self._variance = np.maximum(kernel.whole_diagonal(data.X), usual) + 1e-300
        self._square = np.square(data.Y)
        self.Y, self.noise = data.Y, np.full(seen.shape, np.inf)
        self._steps, self._moves = np.ones(seen.shape), np.zeros(seen.shape)
        self.match(scattering)

    @classmethod
    def settled(cls, kernel: Kernel, data: Data) -> "Sites":
        scattering = Scattering(
            kernel.manifest.scatter, kernel.settings.values, data.noise.variance
        )
        sites = cls(kernel, data, scattering, pooled=False)
        with progress.task("Weighing the values") as report:
            while sites.sweeps < _SWEEPS and (sites.mismatch > _SETTLED[sites.whole]).any():
                report(None)
                sites.sweep(kernel, data.mean)
                sites.match(scattering)
        if count := int((sites.mismatch > 1).sum()):
            warn(
                f"the weights of {count:,} values did not settle, as when values that contradict "
                "each other are equally plausible. Near them the error bars may be too small."
            )
        return sites

    @property
    def data(self) -> Data:
        """For a solver."""
        return replace(self.readings, Y=self.Y, noise=NoiseModel(self.noise))

    @property
    def errors(self) -> Errors:
        # A field that is exactly 0 somewhere must not leave a value without any noise.
        square = np.maximum(self._square, 1e-12 * np.minimum(self._variance, 1e280))
        return Errors(self.readings.Y - self._forecast, self._variance, square)

    @property
    def weights(self) -> Array:
        return np.minimum(self._moments.weight, 1)

    @property
    def correction(self) -> float:
        """The log likelihood of the values less that of the sites."""
        total = self._variance + self.noise
        gaussian = -(np.square(self.Y - self._forecast) / total + np.log(2 * np.pi * total)) / 2
        return float((self._moments.log_density - gaussian)[self._seen].sum())

    def sample(self, size: int) -> Indices:
        """Rows with about so many values, in few tiles."""
        step = 1 + self.readings.count() // size
        if self.whole:
            return np.arange(0, len(self.readings), step)
        return np.concatenate([tile.rows[: tile.own] for tile in self._tiles[step // 2 :: step]])

    def sweep(self, kernel: Kernel, mean: Array, rows: Indices | None = None) -> None:
        """Finds the cavities anew in the tiles of these rows; by default, near any mismatch."""
        data, self.sweeps = replace(self.data, mean=mean), self.sweeps + 1
        if rows is None:
            marked = self.mismatch.max(axis=1) > _SETTLED[self.whole]
            chosen = [tile for tile in self._tiles if marked[tile.rows].any()]
        else:
            marked = np.isin(np.arange(len(data)), rows)
            chosen = [tile for tile in self._tiles if marked[tile.rows[: tile.own]].any()]
        work = partial(_cavities, kernel, data, self._solver)
        with threads.suited_to(data.count()) if self.whole else threads.one_blas():
            found = threads.mapped(work, chosen, kernel.threads())
        for tile, tables in zip(chosen, found, strict=True):
            own = tile.rows[: tile.own]
            self._forecast[own], self._variance[own], self._square[own] = tables[:, : tile.own]

    def match(self, scattering: Scattering) -> None:
        """Moves the sites towards those that match the cavities.

        A site has the slope and the curvature of the value's log density along its forecast. That
        curvature is negative for a doubtful value, which no Gaussian can be, so it is kept above a
        share of the slope over the error. The first sweeps keep all of that, which is more stable.

        Such a site lies far from its value, and holds only near its cavity. With the *pooled*
        doubt, as in Fisher's scoring, every site is a plausible reading. Those settle where the
        others swing, and a search for settings can climb far on them.
        """
        errors, other = self.errors, self._variance
        self._moments = own = scattering.moments(errors)
        usual = other + scattering.variance(errors.square)
        least = own.precision * (1 if self.sweeps < _PLAIN else _LEAST)
        doubt = self._pool(own, usual) if self._pooled or self.sweeps >= _RESTLESS else own.doubt
        curvature = np.maximum(np.maximum(own.precision - doubt, least), _SWITCHED_OFF / usual)
        slope, heavy = errors.error * own.precision, own.doubt > 0
        Y = np.where(
            curvature == own.precision, self.readings.Y, self._forecast + slope / curvature
        )
        noise = (own.share + other * (own.precision - curvature)) / curvature
        if not self.sweeps:
            self.Y, self.noise, self.mismatch = Y, noise, np.where(self._seen, np.inf, 0)
            return
        self._measure(slope, curvature, np.minimum(noise, usual), heavy)
        with np.errstate(invalid="ignore"):  # Values without noise are not heavy.
            share = (
                self._steps * self.noise / (self._steps * self.noise + (1 - self._steps) * noise)
            )
            self.Y = np.where(heavy, self.Y + share * (Y - self.Y), Y)
            self.noise = np.where(heavy, share * noise / self._steps, noise)

    def _pool(self, own: Moments, usual: Array) -> Array:
        """The same doubt in all, spread over the values of each output."""
        shares = own.precision * np.square(own.share)
        sums = (np.where(self._seen, part * usual, 0).sum(axis=0) for part in (own.doubt, shares))
        return np.asarray(np.minimum(next(sums) / (next(sums) + 1e-300), 0.6) * shares)

    def _measure(self, slope: Array, curvature: Array, unit: Array, heavy: Mask) -> None:
        """The mismatch, and shorter steps for sites that swing to and fro."""
        total, unit = self._variance + self.noise, unit + 1e-12 * self._variance
        move = slope - (self.Y - self._forecast) / total
        size = (self._variance + unit) / np.sqrt(unit)
        found = np.maximum(np.abs(move) * size, np.abs(curvature - 1 / total) * size * size)
        self.mismatch = np.where(self._seen, found + heavy * (self.sweeps < _PLAIN), 0)
        swung = move * self._moves < -0.5 * np.square(self._moves)
        self._steps = np.where(swung, self._steps / 2, np.minimum(1.2 * self._steps, _STEP))
        self._moves = move


def _cavities(kernel: Kernel, data: Data, solver: str, tile: Tile) -> Array:
    """The forecast of each value, its variance, and the square of the field there."""
    data = data[tile.rows]
    posterior = choice.solve(kernel, data, Options(solver, DEFAULT_TOL, 0))[1]
    residuals, total = posterior.cavities(kernel, data)
    field = data.Y - residuals * data.noise.variance / total
    if kernel.manifest.correlated:
        X = kernel.manifest.columns.marked(data.X, noise=False)
        field = posterior.mean(kernel, X) + kernel.constant(X, data.mean) + kernel.mean(X)
    other = np.maximum(total - data.noise.variance, 1e-14 * total)
    return np.array([data.Y - residuals, other, np.square(field)])
