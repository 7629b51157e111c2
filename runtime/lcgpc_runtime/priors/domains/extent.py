"""The box around the points at which some polynomials are positive."""

from collections.abc import Sequence

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.priors.domains import points
from lcgpc_runtime.priors.domains.shape import Shape

_SCALES = 4.0 ** np.arange(-16, 21)
_FAR = 1e3  # times the extent of the points that were found: from there on, a side is open


def bounds(shapes: Sequence[Shape], dimensions: int) -> Array | None:
    """(2, d), with infinities for open sides; None if there are no such points."""
    box = np.outer([-np.inf, np.inf], np.ones(dimensions))
    for shape in (own for own in shapes if len(own.axes) == 1):
        (axis,), (low, high) = shape.axes, shape.interval()
        box[:, axis] = max(box[0, axis], low), min(box[1, axis], high)
    if not (box[0] < box[1]).all():
        return None
    if all(len(own.axes) == 1 and own.degree == 1 for own in shapes):
        return box
    if not len(found := _samples(shapes, box)):
        return None
    for axis in sorted({a for own in shapes if len(own.axes) > 1 for a in own.axes}):
        box[:, axis] = [_farthest(shapes, box, found, axis, sign) for sign in (-1, 1)]
    return box


def _samples(shapes: Sequence[Shape], box: Array) -> Array:
    """Points inside, sought at every scale around the places that the shapes single out."""
    d = box.shape[1]
    anchors = [np.zeros(d), *(own.quadric()[1] for own in shapes if own.degree == 2)]
    if planes := [own for own in shapes if own.degree == 1]:
        normals = np.vstack([own.gradient(np.zeros((1, d))) for own in planes])
        heights = np.hstack([own(np.zeros((1, d))) for own in planes])
        norms = np.linalg.norm(normals, axis=1)
        anchors.append(np.linalg.lstsq(normals / norms[:, None], -heights / norms, rcond=None)[0])
    sides = np.array([[-1], [1]])
    closed = np.isfinite(box).all(axis=0)
    windows = {
        np.where(closed, box, np.clip(np.clip(anchor, *box) + sides * scale, *box)).tobytes()
        for anchor in anchors
        for scale in _SCALES
    }
    count = 8192 if closed.all() else 512
    X = np.vstack([points.in_box(np.frombuffer(w).reshape(2, d), count) for w in sorted(windows)])
    return X[np.all([own(X) > 0 for own in shapes], axis=0)]


def _farthest(shapes: Sequence[Shape], box: Array, found: Array, axis: int, sign: int) -> float:
    """From the farthest of the points, by a local search."""
    from scipy.optimize import Bounds, minimize

    start, sizes = found[np.argmax(sign * found[:, axis])], np.ptp(found, axis=0)
    side = float(box[(sign + 1) // 2, axis])
    if sign * (start[axis] - np.median(found[:, axis])) > _SCALES[-3]:
        return side
    sizes = np.where(
        sizes > 0, np.minimum(sizes, 1e3 * sizes[axis] or 1.0), 1e-3 * np.abs(start) + 1e-9
    )
    slopes = np.array([np.linalg.norm(own.gradient(start[None]) * sizes) or 1.0 for own in shapes])

    def slack(u: Array) -> Array:
        return np.asarray(np.hstack([own((start + u * sizes)[None]) for own in shapes]) / slopes)

    limits = np.clip((box - start) / sizes, -2 * _FAR, 2 * _FAR)
    direction = -sign * np.eye(len(start))[axis]
    u = minimize(
        lambda u: (direction @ u, direction),
        np.zeros(len(start)),
        jac=True,
        method="SLSQP",
        bounds=Bounds(*limits),
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-12},
    ).x
    if not (slack(u).min() > -1e-6 and sign * u[axis] >= 0):  # The search failed, so leave room.
        u[axis] = sign * 0.1
    if sign * u[axis] > _FAR:
        return side
    return float(np.clip(start[axis] + u[axis] * sizes[axis], *box[:, axis]))
