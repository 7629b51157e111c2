"""Distances as the kernel sees them."""

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.native.manifest import Factor, Term, value_of
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.spectra import SPECTRA


def lengths(kernel: Kernel, factor: Factor, key: str = "lengthscale") -> Array:
    """A hyperparameter of one factor, with a value for each of its labels."""
    slot = next(s for s in kernel.manifest.slots if (s.factor, s.key) == (factor.name, key))
    return np.full(slot.size, kernel.settings.values[slot.name])


def latent_variances(kernel: Kernel, term: Term) -> Array:
    """The product of the variances of the term's factors, for each of its latents."""
    return np.asarray(np.prod([lengths(kernel, f, "variance") for f in term.factors], axis=0))


def reach(kernel: Kernel, level: float, rough: float = 0.0) -> Array:
    """The half axes of an ellipsoid outside which correlations are below `level`. Some may be
    infinite. For Matérn kernels, whose data extrapolate little, `rough` is the least level."""
    parameters = list(kernel.settings.parameters.values())
    result = np.zeros(len(kernel.manifest.coordinates))
    for term in kernel.manifest.terms:
        radii = np.full(len(result), np.inf)
        for factor in (factor for factor in term.factors if factor.kind in SPECTRA):
            own = lengths(kernel, factor)
            least = rough * (factor.kind != "se")
            own *= SPECTRA[factor.kind].reach(min(max(level, least), 0.01), factor.order)
            radii[factor.axes] = np.minimum(radii[factor.axes], own)
        moves = np.array([[value_of(move, parameters) for move in own] for own in term.moves])
        if len(moves):
            result = np.maximum(result, radii * (1 + np.linalg.norm(np.ptp(moves, axis=0) / radii)))
    return np.maximum(result, 1e-300)


def decay(kernel: Kernel, level: float) -> Array:
    """One over `reach`, for every column of a point."""
    own = 1 / reach(kernel, level)
    return np.pad(own, (0, kernel.manifest.columns.width - len(own)))


def metric(kernel: Kernel, X: Array) -> Array:
    """For each axis, the factor that brings the shortest length scale to 1."""
    shortest = np.full(X.shape[1], np.inf)
    for factor in (factor for term in kernel.manifest.terms for factor in term.factors):
        for slot in kernel.manifest.slots:
            if slot.factor == factor.name and slot.unit in ("length", "period"):
                own = lengths(kernel, factor, slot.key)
                shortest[factor.axes] = np.minimum(shortest[factor.axes], own)
    for axis in np.flatnonzero(np.isinf(shortest)):  # It has none, and so should hardly count.
        shortest[axis] = 1e3 * (np.ptp(X[:, axis]) or 1.0)
    shortest[len(kernel.manifest.coordinates) :] *= 100  # Covariates only break ties.
    return np.asarray(1 / shortest)


def neighbours(kernel: Kernel, X: Array, level: float) -> float:
    """About how many of the points are within reach of each."""
    sample = X[:: 1 + len(X) // 300] * decay(kernel, level)
    near = (np.square(sample[:, None] - sample).sum(axis=2) < 1).sum() - len(sample)
    return float(len(X) * near / len(sample) ** 2)


def spacing(points: Array) -> float:
    """The usual distance from a point to the nearest other one; 1 if all are the same."""
    from scipy.spatial import KDTree

    if len(points := np.unique(points, axis=0)) < 2:
        return 1.0
    return float(np.median(KDTree(points).query(points[:: 1 + len(points) // 1000], 2)[0][:, 1]))


def spatial_order(points: Array) -> Indices:
    """That of a k-d tree in which each aligned run of 2^j >= 16 points is a node."""
    order, pending = np.arange(len(points)), [(0, len(points))]
    while pending:
        start, stop = pending.pop()
        if stop - start > 16:
            own, half = order[start:stop], 1 << (stop - start - 1).bit_length() - 1
            part = points[own].T.copy()
            order[start:stop] = own[np.argpartition(part[np.ptp(part, axis=1).argmax()], half)]
            pending += [(start, start + half), (start + half, stop)]
    return order


def spread_out(points: Array, count: int, random: np.random.Generator) -> Indices:
    """About `count` of the points, one from each cell of a grid, however unevenly they lie."""
    rows = random.permutation(len(points))[: max(50 * count, 2**16)]
    if len(rows) <= count:
        return np.sort(rows)
    unit = points[rows] - points[rows].min(axis=0)
    unit /= unit.max() or 1.0
    mixer, low, high = random.integers(1, 2**62, unit.shape[1]), 0.0, 30.0
    for _ in range(12):
        cells = (unit * 2 ** ((low + high) / 2)).astype(np.int64) @ mixer
        first = np.unique(cells, return_index=True)[1]
        low, high = (low, (low + high) / 2) if len(first) > count else ((low + high) / 2, high)
    return np.sort(rows[np.sort(first)[: count + count // 8]])
