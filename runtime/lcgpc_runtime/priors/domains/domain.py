"""The `domain:` of a system at given parameters: which points lie in it, and points that do."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Mask
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.priors.domains import extent, points
from lcgpc_runtime.priors.domains.shape import Shape

_EDGE = 1e-9  # of the domain's size: how far outside a point still counts as on the edge


class Domain:
    """With no inequalities, it is the whole space."""

    def __init__(
        self, inequalities: Sequence[Mapping[str, Any]], parameters: Sequence[float], d: int
    ) -> None:
        self.texts: list[str] = [own["text"] for own in inequalities]
        self.shapes, self._d = [Shape.of(own["terms"], parameters) for own in inequalities], d

    @cached_property
    def box(self) -> Array:
        """(2, d), with infinities for open sides."""
        if (found := extent.bounds(self.shapes, self._d)) is None:
            raise InputError(
                f"the domain is empty: no region has {' and '.join(self.texts)}.\n"
                "Correct an inequality or a parameter. A comma means 'and'."
            )
        return found

    def closed(self, otherwise: Array) -> Array:
        """The box, with the corners of another for its open sides."""
        box = np.where(np.isfinite(self.box), self.box, np.clip(otherwise, *self.box))
        return np.asarray(box)

    def window(self, scale: float = 1.0) -> Array:
        """A finite box. Its open sides lie `scale` times the domain's own size away."""
        sizes = np.append(np.ptp(self.box, axis=0), np.abs(self.box))
        size = scale * (sizes[np.isfinite(sizes)].max(initial=0) or 1.0)
        return self.closed(np.clip(0, *self.box) + np.array([[-size], [size]]))

    def broken(self, X: Array, edge: float = _EDGE) -> Mask:
        """(n, inequalities). With a negative `edge`, points on the edge are outside."""
        widths, X = np.ptp(self.box, axis=0), X[:, : self._d]
        sizes = np.where(np.isfinite(widths), widths, np.abs(X).max(axis=0, initial=0))
        found = np.zeros((len(X), len(self.shapes)), bool)
        with np.errstate(all="ignore"):
            for column, shape in zip(found.T, self.shapes, strict=True):
                terms = shape.terms(X)
                allowed = edge * (
                    np.abs(shape.gradient(X)) @ sizes + 1e-6 * np.abs(terms).sum(axis=1)
                )
                value = terms.sum(axis=1)
                column[:] = ~(value >= -allowed) | (value == -np.inf)
        return found

    def contains(self, X: Array, edge: float = _EDGE) -> Mask:
        return np.asarray(~self.broken(X, edge).any(axis=1))

    def inside(self, box: Array, count: int, start: int = 0, edgewards: bool = False) -> Array:
        """So many points of the domain in the box, unless it fills next to none of that."""
        tried = count
        while True:
            X = points.in_box(box, tried, start, edgewards)
            if len(X := X[self.contains(X)]) >= count or tried > 300 * count:
                return X[:count]
            tried = int(tried * min(8, 1.2 * count / (len(X) + 1)) + 16)

    def on(
        self, wall: Shape, box: Array, count: int, start: int = 0, part: Sequence[Shape] = ()
    ) -> Array:
        """Up to so many points where `wall` is zero, and the polynomials of `part` are positive."""
        box, sizes = box.copy(), np.ptp(box, axis=0)
        for own in (own for own in part if len(own.axes) == 1):
            box[:, own.axes[0]] = np.clip(own.interval(), *box[:, own.axes[0]])
        slack = _EDGE * sizes + 1e-15 * np.abs(box).max(axis=0)
        if len(wall.axes) == 1 and wall.degree == 1:
            place = -wall(np.zeros((1, self._d)))[0] / wall.gradient(box[:1])[0, wall.axes[0]]
            if (
                not box[0, wall.axes[0]] - slack[wall.axes[0]]
                <= place
                <= box[1, wall.axes[0]] + slack[wall.axes[0]]
            ):
                return box[:0]
            box[:, wall.axes[0]] = place
        for tried in (count, 4 * count, 32 * count):
            X = points.projected(points.in_box(box, tried, start, True), wall, wall.gradient, sizes)
            kept = self.contains(X) & ((box[0] - slack <= X) & (box[1] + slack >= X)).all(axis=1)
            for own in part:
                kept &= own(X) >= -np.abs(own.gradient(X)) @ slack
            if len(X := X[kept]) >= count:
                break
        return X[:count]


def domain_at(
    inequalities: Sequence[Mapping[str, Any]], parameters: Sequence[float], d: int
) -> Domain:
    """The same object for the same values, since its box may take a search."""
    used = json.dumps(inequalities)
    return _domain_at(used, tuple(parameters) if '"symbol"' in used else (), d)


@lru_cache(maxsize=16)
def _domain_at(inequalities: str, parameters: tuple[float, ...], d: int) -> Domain:
    return Domain(json.loads(inequalities), parameters, d)
