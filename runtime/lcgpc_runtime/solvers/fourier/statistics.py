"""All that the Fourier solver needs of the data. Both records add up over parts of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from math import prod
from operator import add
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.modes import Complex, Lattice

if TYPE_CHECKING:
    from lcgpc_runtime.distributed.partitions import Partitions

_Total = TypeVar("_Total")
CHUNK = 2**18  # rows
_SAMPLE = 256


@dataclass(frozen=True)
class Design:
    low: Array
    high: Array
    weight: Array
    """The sum of 1 / noise for each output."""
    count: int
    sample: Array
    """A few of the points."""

    def __add__(self, other: "Design") -> "Design":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        sample = np.vstack([self.sample, other.sample])
        sample = sample[:: 1 + len(sample) // (64 * _SAMPLE)]
        return Design(low, high, self.weight + other.weight, self.count + other.count, sample)


@dataclass(frozen=True)
class FourierSums:
    """With w = 1 / noise, or 0 for what was not observed, and y less the prior mean."""

    weights: Complex
    """The sum of w exp(i k . angles) by output, for k up to twice the highest wave number."""
    values: Complex
    """The same for w y."""
    misfit: float
    """The sum of w y^2, and of log(2 pi noise)."""

    def __add__(self, other: "FourierSums") -> "FourierSums":
        weights, values = self.weights + other.weights, self.values + other.values
        return FourierSums(weights, values, self.misfit + other.misfit)


@dataclass(frozen=True)
class SufficientStatistics:
    """They stand in for the data."""

    lattice: Lattice
    sums: FourierSums
    sample: Array

    def outline(self) -> Array:
        """Some of the points, and the corners of their box."""
        return np.vstack([self.sample, self.lattice.low, self.lattice.high])


def describe(kernel: Kernel, data: "Data | Partitions") -> Design:
    return _total(kernel, _describe, CHUNK, "Extent", data)


def summarise(
    kernel: Kernel, data: "Data | Partitions", lattice: Lattice, client: Any, precision: float
) -> FourierSums:
    function = partial(_summarise, lattice, precision)
    rows = max(CHUNK, 4 * prod(4 * lattice.half + 1))  # Each part has an FFT of its own.
    if isinstance(data, Data) and client is not None:
        from lcgpc_runtime.distributed import cluster

        if cluster.is_running(client):
            parts = [data[run] for run in runs(len(data), rows)]
            return reduce(add, cluster.mapped(client, kernel, function, parts))
    return _total(kernel, function, rows, "Fourier pass", data)


def condense(kernel: Kernel, data: "Partitions", low: Array, widths: Array) -> Data:
    """For variances: one row with no values for each cell of a grid that holds any."""
    cells = _total(kernel, partial(_Cells.of, low, widths), CHUNK, "Cells", data)
    precision, moments = np.hsplit(cells.sums, [kernel.outputs])
    X, Y = moments[:, 1:] / moments[:, :1], np.where(precision > 0, 0.0, np.nan)
    noise = np.divide(1, precision, out=Y.copy(), where=precision > 0)
    return Data(X, Y, NoiseModel(noise), data.mean, centred=True)


@dataclass(frozen=True)
class _Cells:
    keys: Indices
    sums: Array
    """The precision of each output, the number of rows, and the sum of their points."""

    @classmethod
    def of(cls, low: Array, widths: Array, kernel: Kernel, data: Data) -> "_Cells":
        keys = ((data.X - low) / widths).astype(np.int64) @ 2 ** (
            63 // len(low) * np.arange(len(low))
        )
        columns = np.column_stack([data.noise.precisions(data.Y), np.ones(len(data)), data.X])
        seen = data.observed_rows()
        return cls(keys[:0], columns[:0]) + cls(keys[seen], columns[seen])

    def __add__(self, other: "_Cells") -> "_Cells":
        keys, at = np.unique(np.append(self.keys, other.keys), return_inverse=True)
        sums = [np.bincount(at, column) for column in np.vstack([self.sums, other.sums]).T]
        return _Cells(keys, np.column_stack(sums))


def _total(
    kernel: Kernel,
    function: Callable[[Kernel, Data], _Total],
    rows: int,
    what: str,
    data: "Data | Partitions",
) -> _Total:
    if not isinstance(data, Data):
        return data.total(kernel, partial(_in_parts, function, rows, what), what)
    return _in_parts(function, rows, what, kernel, data)


def _in_parts(
    function: Callable[[Kernel, Data], _Total], rows: int, what: str, kernel: Kernel, data: Data
) -> _Total:
    """In a fixed order, whatever the number of threads."""
    parts = [data[run] for run in runs(len(data), rows)]
    results = threads.results(partial(function, kernel), parts, kernel.threads())
    return reduce(add, progress.arriving(results, len(parts), what))


def _describe(kernel: Kernel, data: Data) -> Design:
    with np.errstate(divide="ignore", over="ignore"):
        noise = np.broadcast_to(data.noise.variance, data.Y.shape)
        weight = [np.sum(1 / own[~np.isnan(y)]) for own, y in zip(noise.T, data.Y.T, strict=True)]
    low, high = (np.array([pick(column) for column in data.X.T]) for pick in (np.min, np.max))
    sample = data.X[:: 1 + len(data) // _SAMPLE].copy()
    return Design(low, high, np.array(weight), data.count(), sample)


def _summarise(lattice: Lattice, precision: float, kernel: Kernel, data: Data) -> FourierSums:
    """Outputs whose weights are proportional share a transform, and two real rows share one."""
    noise, misfit = np.broadcast_to(data.noise.variance, data.Y.shape), 0.0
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
                same = (i for i, own in enumerate(rows) if not kind and np.array_equal(row, own))
                places[kind, a], sizes[kind, a] = next(same, len(rows)), size
                rows += [row] * int(places[kind, a] == len(rows))
    packed = np.zeros((max(1, (len(rows) + 1) // 2), len(data)), complex)
    for i, row in enumerate(rows):
        (packed.imag if i % 2 else packed.real)[i // 2] = row
    plan = lattice.plan(1, 2, len(packed), precision)
    plan.setpts(*lattice.angles(data.X))
    both = plan.execute(packed).reshape(len(packed), -1)
    mirrored = both[:, ::-1].conj()
    sums = np.stack([(both + mirrored) / 2, (both - mirrored) / 2j], axis=1)
    weights, values = sums.reshape(2 * len(both), -1)[places] * sizes[:, :, None]
    return FourierSums(weights, values, misfit)
