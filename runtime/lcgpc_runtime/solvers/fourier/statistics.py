"""All that the Fourier solver needs of the data. Both records add up over parts of the data."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial, reduce
from math import prod
from operator import add
from typing import Any, TypeVar

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.distributed import cluster
from lcgpc_runtime.distributed.partitions import Partitions
from lcgpc_runtime.host import progress
from lcgpc_runtime.native.kernel import Kernel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.solvers.fourier.modes import Complex, Lattice

_Total = TypeVar("_Total")
CHUNK = 2**18  # rows
_SAMPLE = 256


@dataclass(frozen=True)
class Survey:
    low: Array
    high: Array
    weight: Array
    """The sum of 1 / noise for each output."""
    count: int
    sample: Array
    """A few of the points."""

    def __add__(self, other: "Survey") -> "Survey":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        sample = np.vstack([self.sample, other.sample])
        sample = sample[:: 1 + len(sample) // (64 * _SAMPLE)]
        return Survey(low, high, self.weight + other.weight, self.count + other.count, sample)


@dataclass(frozen=True)
class Summary:
    """With w = 1 / noise, or 0 for what was not observed, and y less the prior mean."""

    weights: Complex
    """The sum of w exp(i k . angles) by output, for k up to twice the highest wave number."""
    values: Complex
    """The same for w y."""
    misfit: float
    """The sum of w y^2, and of log(2 pi noise)."""

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            self.weights + other.weights, self.values + other.values, self.misfit + other.misfit
        )


def survey(kernel: Kernel, data: Data | Partitions) -> Survey:
    return _total(kernel, _survey, CHUNK, "Surveying", data)


def summarise(
    kernel: Kernel, data: Data | Partitions, lattice: Lattice, client: Any = None
) -> Summary:
    rows = max(CHUNK, 4 * prod(4 * lattice.half + 1))  # Each part has an FFT of its own.
    if isinstance(data, Data) and cluster.is_running(client):
        parts = [data[start : start + rows] for start in range(0, len(data), rows)]
        return reduce(add, cluster.mapped(client, kernel, partial(_summarise, lattice), parts))
    return _total(kernel, partial(_summarise, lattice), rows, "Fourier pass", data)


def _total(
    kernel: Kernel,
    function: Callable[[Kernel, Data], _Total],
    rows: int,
    what: str,
    data: Data | Partitions,
) -> _Total:
    if isinstance(data, Partitions):
        return data.total(kernel, partial(_in_parts, function, rows, what), what)
    return _in_parts(function, rows, what, kernel, data)


def _in_parts(
    function: Callable[[Kernel, Data], _Total], rows: int, what: str, kernel: Kernel, data: Data
) -> _Total:
    """A few parts at a time, so that the memory stays small and Ctrl-C is heard."""
    starts, width = range(0, len(data), rows), kernel.threads()
    with ThreadPoolExecutor(width) as pool:
        rounds = progress.each([starts[i : i + width] for i in range(0, len(starts), width)], what)
        parts = (
            p
            for own in rounds
            for p in pool.map(lambda i: function(kernel, data[i : i + rows]), own)
        )
        return reduce(add, parts)


def _survey(kernel: Kernel, data: Data) -> Survey:
    with np.errstate(divide="ignore", over="ignore"):
        noise = np.broadcast_to(data.noise, data.Y.shape)
        weight = [np.sum(1 / own[~np.isnan(y)]) for own, y in zip(noise.T, data.Y.T, strict=True)]
    low, high = (np.array([pick(column) for column in data.X.T]) for pick in (np.min, np.max))
    return Survey(
        low, high, np.array(weight), data.count(), data.X[:: 1 + len(data) // _SAMPLE].copy()
    )


def _summarise(lattice: Lattice, kernel: Kernel, data: Data) -> Summary:
    """Outputs whose weights are proportional share a transform, and two real rows share one."""
    noise, misfit = np.broadcast_to(data.noise, data.Y.shape), 0.0
    rows: list[Array] = []
    places = np.zeros((2, kernel.outputs), int)
    sizes = np.zeros((2, kernel.outputs))
    for a, y in enumerate(data.residuals(kernel).T):
        seen = ~np.isnan(y)
        w, y = np.divide(1, noise[:, a], out=np.zeros(len(y)), where=seen), np.where(seen, y, 0)
        misfit += float(np.einsum("i,i,i->", w, y, y) + np.log(2 * np.pi * noise[seen, a]).sum())
        for kind, row in enumerate((w, w * y)):
            if size := np.abs(row).max():
                row = row / size
                same = (
                    i for i, other in enumerate(rows) if not kind and np.array_equal(row, other)
                )
                places[kind, a], sizes[kind, a] = next(same, len(rows)), size
                rows += [row] * int(places[kind, a] == len(rows))
    packed = np.zeros((max(1, (len(rows) + 1) // 2), len(data)), complex)
    for i, row in enumerate(rows):
        (packed.imag if i % 2 else packed.real)[i // 2] = row
    plan = lattice.plan(1, 2, len(packed))
    plan.setpts(*lattice.angles(data.X))
    both = plan.execute(packed).reshape(len(packed), -1)
    mirrored = both[:, ::-1].conj()
    sums = np.stack([(both + mirrored) / 2, (both - mirrored) / 2j], axis=1).reshape(
        2 * len(both), -1
    )
    weights, values = sums[places] * sizes[:, :, None]
    return Summary(weights, values, misfit)
