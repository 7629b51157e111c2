"""K + noise as a product, here or on a cluster, without the pairs of points that are far apart."""

from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.distributed import cluster
from lcgpc_runtime.native.kernel import Kernel
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.priors import geometry


class Operator:
    """`level` is the correlation below which a pair is skipped; 0 skips none."""

    def __init__(self, kernel: Kernel, data: Observations, client: Any) -> None:
        self._data = data
        self._remote = client and cluster.RemoteProducts(client, kernel, data.values.points)

    @property
    def is_remote(self) -> bool:
        return self._remote is not None

    def __call__(self, kernel: Kernel, level: float, V: Array) -> Array:
        """V (K + noise), for a row of V for each right-hand side."""
        tables = self.at(kernel, None, V, level)
        return np.asarray(
            tables.reshape(len(V), -1)[:, self._data.values.indices] + self._data.noise * V
        )

    def at(self, kernel: Kernel, Z: Array | None, V: Array, level: float) -> Array:
        """K(Z, data) V^T, as (len(V), m, l). `Z=None` means the data's points."""
        points, W = self._data.values.points, np.array([*map(self._data.by_point, V)])
        decay = 1 / geometry.reach(kernel, level) if level else None
        if self._remote and cluster.is_running(self._remote.client):
            return np.asarray(self._remote(Z, W, decay))
        return (
            kernel.product(points, None, W, decay)
            if Z is None
            else kernel.product(Z, points, W, decay)
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remote": None}
