"""A block of F^T noise^-1 F as a product: it is a convolution, and so two FFTs."""

from functools import partial
from math import prod
from typing import Any

import numpy as np
from scipy import fft, sparse

from lcgpc_runtime.arrays import Array, runs
from lcgpc_runtime.host import threads
from lcgpc_runtime.priors.modes import Complex, Modes

_CACHED = 2**17  # values of the grid that pass through their last transform together
_THREADED = 2**20  # values from which the grid is worth threads


class Convolution:
    """Between two sets of modes, either way."""

    def __init__(self, sides: tuple[Modes, Modes], weights: Complex, single: bool) -> None:
        half, seen = sides[0].lattice.half, np.flatnonzero(weights.any(axis=1))
        self._kind: Any = np.complex64 if single else np.complex128
        bands = [np.abs(own.k).max(axis=0, initial=0) for own in sides]
        reach = bands[0] + bands[1]
        self._shape = [fft.next_fast_len(2 * int(m) + 1, real=True) for m in reach]
        # Weights on a grid that have the same sums as the data. They are real, so half will do.
        ranges = [*(np.arange(-m, m + 1) for m in reach[:-1]), np.arange(reach[-1] + 1)]
        sums = weights.reshape(-1, *4 * half + 1)
        grid = np.zeros((len(seen), *self._shape[:-1], reach[-1] + 1), complex)
        own = np.ix_(seen, *(k + 2 * m for k, m in zip(ranges, half, strict=True)))
        grid[np.ix_(np.arange(len(seen)), *ranges)] = sums[own].conj()
        sizes = sums[(seen, *2 * half)].real  # Dividing by these frees the grids of units.
        density = fft.irfftn(grid, self._shape, range(1, grid.ndim)).reshape(len(seen), -1)
        density = (density / sizes[:, None]).astype(self._kind(0).real.dtype)
        self._density = density.reshape(-1, self._shape[-1])
        self._widths = [int(band[-1]) + 1 for band in bands]
        self._maps = [
            self._map(own, own.amplitudes[:, seen] * np.sqrt(sizes), width)
            for own, width in zip(sides, self._widths, strict=True)
        ]
        # A real FFT counts all other waves twice.
        self._shares = [np.where(own.k[:, -1] > 0, 0.5, 1).astype(density.dtype) for own in sides]

    def __call__(self, x: Array, side: int, workers: int) -> Array:
        """From the unknowns of that side to those of the other."""
        workers = workers if self._density.size > _THREADED else 1
        gammas = np.ascontiguousarray(x, self._density.dtype).view(self._kind) * self._shares[side]
        shape, axes = (-1, *self._shape[:-1]), range(1, len(self._shape))
        grid = (self._maps[side] @ gammas).reshape(*shape, self._widths[side])
        # The other axes are transformed while the last one is still short.
        grid = fft.ifftn(grid, axes=axes, norm="forward", overwrite_x=True, workers=workers)
        out = np.empty((len(self._density), self._widths[1 - side]), self._kind)
        parts = runs(len(out), 1 + _CACHED // self._shape[-1])
        threads.mapped(partial(self._weigh, grid.reshape(len(out), -1), out), parts, workers)
        out = out.reshape(*shape, out.shape[1])
        out = fft.fftn(out, axes=axes, overwrite_x=True, workers=workers).ravel()
        result = (self._maps[1 - side].T @ np.conj(out, out=out)).conj()
        return np.asarray(result.view(self._density.dtype), x.dtype)

    def _weigh(self, grid: Complex, out: Complex, rows: slice) -> None:
        field = fft.irfft(grid[rows], self._shape[-1], norm="forward")
        field *= self._density[rows]
        out[rows] = fft.rfft(field)[:, : out.shape[1]]

    def _map(self, modes: Modes, amplitudes: Complex, width: int) -> Any:
        """From the modes to the grid of each output."""
        shape, (count, outputs) = (*self._shape[:-1], width), amplitudes.shape
        at = np.ravel_multi_index(tuple(modes.k.T), shape, "wrap")[:, None]
        rows, starts = at + prod(shape) * np.arange(outputs), np.arange(count + 1) * outputs
        entries = amplitudes.astype(self._kind).ravel(), rows.ravel(), starts
        return sparse.csc_matrix(entries, (outputs * prod(shape), count))
