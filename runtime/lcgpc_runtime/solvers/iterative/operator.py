"""K + noise as a product, here or on a cluster, without the pairs of points that are far apart."""

from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

_PAIR = 2e-10  # seconds for each output


class Operator:
    """`level` is the correlation below which a pair is skipped; 0 skips none."""

    def __init__(self, kernel: Kernel, data: Observations, client: Any) -> None:
        self._values, self._noise = data.values, data.noise.variances
        self._remote = None
        if client is not None:
            from lcgpc_runtime.distributed.cluster import RemoteProducts

            self._remote = RemoteProducts(client, kernel, data.values.points)

    @property
    def is_remote(self) -> bool:
        return self._remote is not None

    def __call__(self, kernel: Kernel, level: float, V: Array) -> Array:
        """V (K + noise), for a row of V for each right-hand side."""
        return np.asarray(self._values.pick(self.at(kernel, None, V, level)) + self._noise * V)

    def at(self, kernel: Kernel, Z: Array | None, V: Array, level: float) -> Array:
        """K(Z, data) V^T, as (len(V), m, l). `Z=None` means the data's points."""
        points, W = self._values.points, self._values.table(V)
        decay = geometry.decay(kernel, level) if level else None
        if self._remote and self._remote.is_running:
            return np.asarray(self._remote(Z, W, decay))
        X, Z = (points, None) if Z is None else (Z, points)
        return kernel.product(X, Z, W, decay)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remote": None}


def product_seconds(kernel: Kernel, X: Array, level: float) -> float:
    """Predicted, for K(X, X) w without the pairs below `level`."""
    near = min(len(X), 1000 + 2 * geometry.neighbours(kernel, X, level))
    return len(X) * near * kernel.outputs * _PAIR
