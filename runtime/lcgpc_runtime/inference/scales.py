"""The data's own scales: the extent and spacing of the points, and the size of the values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference import relevance
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.mean import allowed_constants


@dataclass(frozen=True)
class Scales:
    X: Array
    """The points that have a value which counts."""
    mean: Array
    """The constant that fits best by least squares, or 0 if the mean is given."""
    power: Array
    """The mean square about that, by output. One that is 0 or never observed borrows from the
    others. Values count the less, the more their given noise exceeds it."""
    observed: Array
    """1 for an output that has values, else 0."""

    @classmethod
    def of(cls, kernel: Kernel, blocks: Sequence[Data], free_mean: bool) -> "Scales":
        residuals = np.vstack([block.residuals(kernel) for block in blocks])
        noise = np.vstack([np.broadcast_to(b.noise.variance, b.Y.shape) for b in blocks])
        weights, raw = relevance.weights(residuals, noise), np.nan_to_num(residuals)
        observed, counted = weights.any(axis=0), (weights > relevance.NEGLIGIBLE).any(axis=1)
        weights /= np.where(observed, weights.sum(axis=0), 1)
        size, mean = _filled((weights * raw * raw).sum(axis=0), 1.0), np.zeros(raw.shape[1])
        X = np.vstack([block.X for block in blocks])
        if free_mean:
            parameters = list(kernel.settings.parameters.values())
            basis = allowed_constants(kernel.manifest, parameters, np.sqrt(size))
            scale, average = observed / np.sqrt(size), (weights * raw).sum(axis=0)
            design, target = scale[:, None] * basis, scale * average
            if kernel.manifest.carried:  # The constant differs from row to row.
                scale = scale * np.sqrt(weights)
                design = (scale[:, :, None] * kernel.constant(X, basis)).reshape(
                    raw.size, basis.shape[1]
                )
                target = (scale * raw).ravel()
            mean = basis @ np.linalg.lstsq(design, target, 1e-11)[0]
        power = (weights * np.square(raw - kernel.constant(X, mean))).sum(axis=0)
        power = _filled(np.where(power > 1e-26 * size, power, 0), float(size.mean()))
        return cls(X[counted], mean, power, observed.astype(float))


def spacing_and_extent(X: Array, axes: Sequence[int], each: bool) -> tuple[Array, Array]:
    """The typical distance to a neighbour and the extent, for one axis each or for all."""
    extent = np.ptp(X[:, axes], axis=0)
    extent = _filled(extent, 1.0) if each else np.array(extent.max() or 1.0)
    points = np.unique((X[:, axes] - X[0, axes]) / extent, axis=0)
    if len(points) < 2:
        return extent, extent
    distances = KDTree(points).query(points, k=2)[0][:, 1]
    return np.asarray(max(float(np.median(distances)), 1e-9) * extent), extent


def _filled(values: Array, otherwise: float) -> Array:
    positive = values[values > 0]
    return np.where(values > 0, values, positive.mean() if len(positive) else otherwise)
