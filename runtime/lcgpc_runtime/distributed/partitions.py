"""Observations in Dask arrays or data frames, which no one machine need hold."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.distributed import cluster
from lcgpc_runtime.distributed.cluster import PortableKernel
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import memory
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel

_Total = TypeVar("_Total")
_FAN = 8  # results that one task adds up


@dataclass(frozen=True)
class Partitions:
    pairs: list[tuple[Any, Any]]
    """Delayed parts of X and Y."""
    client: Any
    noise: NoiseModel = field(default_factory=lambda: NoiseModel(np.zeros(())))
    mean: Array = field(default_factory=lambda: np.zeros(()))

    obstacle = None
    """As in `Data`, but only a pass over the rows could tell."""

    @classmethod
    def of(cls, X: Any, Y: Any, client: Any) -> "Partitions":
        X, Y = (t.rechunk({1: -1}) if hasattr(t, "rechunk") and t.ndim == 2 else t for t in (X, Y))
        if hasattr(X, "rechunk") and hasattr(Y, "rechunk") and X.shape[0] == Y.shape[0]:
            Y = Y.rechunk({0: X.chunks[0]})
        # Optimising each graph alone would fuse away what the two share, and compute it twice.
        points, values = (t.to_delayed(optimize_graph=False) for t in (X, Y))
        points, values = (
            p.ravel().tolist() if isinstance(p, np.ndarray) else p for p in (points, values)
        )
        if len(points) != len(values):
            raise InputError(
                f"X has {len(points)} partitions, and Y has {len(values)}.\n"
                "Take both from one table, or give them the same chunks."
            )
        return cls(list(zip(points, values, strict=True)), client)

    def total(
        self, kernel: Kernel, function: Callable[[Kernel, Data], _Total], what: str
    ) -> _Total:
        """The sum of `function` over the partitions, in a fixed order."""
        from dask import delayed

        portable = PortableKernel(kernel.files, kernel.settings)
        task = delayed(partial(_apply, function, portable, self.noise, self.mean), pure=False)
        parts = [task(number, X, Y) for number, (X, Y) in enumerate(self.pairs)]
        while len(parts) > 1:
            parts = [delayed(_sum)(*parts[i : i + _FAN]) for i in range(0, len(parts), _FAN)]
        if self.client is None:
            result = parts[0].compute()
        else:
            with cluster.reported():
                result = cluster.awaited(self.client, self.client.compute(parts[0]), what)
        if result is None:
            raise InputError("X has no rows.\nGive at least one point.")
        return result  # type: ignore[no-any-return]

    def gathered(self, kernel: Kernel, most: int | None = None) -> Data:
        """All rows, or a random share of them that comes to about `most`."""
        count = self.total(kernel, _count, "Counting")
        size = min(count, most or count) * (kernel.manifest.columns.width + kernel.outputs)
        remedy = 'Use solver="fourier", or fewer rows.'
        memory.require(3 * size, f"a copy of {count:,} rows", remedy)
        parts = self.total(kernel, partial(_share, (most or count) / count), "Gathering")
        X, Y = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        return Data(X, Y, self.noise, self.mean)


def _apply(
    function: Callable[[Kernel, Data], _Total],
    portable: PortableKernel,
    noise: NoiseModel,
    mean: Array,
    number: int,
    X: Any,
    Y: Any,
) -> _Total | None:
    if not len(X) and not len(Y):
        return None
    prior, kernel, where = portable.prior(), portable.kernel(), f"partition {number} of "
    points, values = prior.readings(X, Y, where)
    prior.check_points(points, where + "X", kernel)
    if not prior.manifest.spans:  # Such a basis takes its place from all the rows.
        prior.mean(points, where + "X", kernel)
    return function(kernel, Data(points, values, noise, mean))


def _sum(*parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return reduce(add, present) if present else None


def _count(kernel: Kernel, data: Data) -> int:
    return len(data)


def _share(share: float, kernel: Kernel, data: Data) -> list[tuple[Array, Array]]:
    kept = np.random.default_rng(len(data)).random(len(data)) < share
    return [(data.X[kept], data.Y[kept])]
