"""The data's own scales: the extent and spacing of the points, and the size of the values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.mean import allowed_constants


@dataclass(frozen=True)
class Scales:
    X: Array
    residuals: Array
    """About the constant mean that fits best by ordinary least squares."""
    power: Array
    """Their mean square by output. One that is 0 or never observed borrows from the others."""
    observed: Array
    """1 for an output that has values, else 0."""

    @classmethod
    def of(cls, kernel: Kernel, blocks: Sequence[Data], free_mean: bool) -> "Scales":
        residuals = np.vstack([block.residuals(kernel) for block in blocks])
        seen = ~np.isnan(residuals)
        counts, raw = np.maximum(seen.sum(axis=0), 1), np.nan_to_num(residuals)
        size = _filled(np.square(raw).sum(axis=0) / counts, 1.0)
        if free_mean:
            parameters = list(kernel.settings.parameters.values())
            weights = seen.any(axis=0) / np.sqrt(size)
            basis = allowed_constants(kernel.manifest, parameters, np.sqrt(size))
            average = raw.sum(axis=0) / counts
            raw -= basis @ np.linalg.lstsq(weights[:, None] * basis, weights * average, 1e-11)[0]
        power = np.square(raw * seen).sum(axis=0) / counts
        power = _filled(np.where(power > 1e-26 * size, power, 0), float(size.mean()))
        X = np.vstack([block.X for block in blocks])
        return cls(X, raw * seen, power, seen.any(axis=0).astype(float))

    def lengths(self, axes: Sequence[int], each: bool) -> tuple[Array, Array]:
        """The typical distance to a neighbour and the extent, for one axis each or for all."""
        extent = np.ptp(self.X[:, axes], axis=0)
        extent = _filled(extent, 1.0) if each else np.array(extent.max() or 1.0)
        points = np.unique((self.X[:, axes] - self.X[0, axes]) / extent, axis=0)
        if len(points) < 2:
            return extent, extent
        distances = KDTree(points).query(points, k=2)[0][:, 1]
        return np.asarray(max(float(np.median(distances)), 1e-9) * extent), extent

    def periods(self, axis: int) -> list[float]:
        """The highest peak of the periodogram along one axis, its double, and the next peak."""
        spacing, extent = map(float, self.lengths([axis], each=False))
        step = max(1, len(self.X) // 2000)
        t = (self.X[::step, axis] - self.X[::step, axis].mean()) / extent
        values = self.residuals[::step] / np.sqrt(self.power)
        values = values - np.outer(t, t @ values) / (t @ t or 1.0)
        cycles = np.arange(0.75, np.clip(extent / spacing / 2, 2, 500), 0.125)
        height = np.square(np.abs(np.exp(2j * np.pi * np.outer(cycles, t)) @ values)).sum(axis=1)
        padded = np.pad(height, 1)
        peaks = np.flatnonzero((height >= padded[:-2]) & (height >= padded[2:]))
        best = extent / cycles[peaks[np.argsort(-height[peaks])[:2]]]
        return [float(best[0]), 2 * float(best[0]), float(best[-1])]


def _filled(values: Array, otherwise: float) -> Array:
    positive = values[values > 0]
    return np.where(values > 0, values, positive.mean() if len(positive) else otherwise)
