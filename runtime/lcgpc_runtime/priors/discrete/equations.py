"""The equations and boundary conditions at given parameters, and the points at which they hold."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from lcgpc_runtime.arrays import Array, rms
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native import formulas
from lcgpc_runtime.priors.discrete import units
from lcgpc_runtime.priors.domains.domain import Domain
from lcgpc_runtime.priors.domains.shape import Shape

Field: TypeAlias = Callable[[Array, Sequence[int]], Array]
"""From points and orders to that derivative of the unknowns, (n, unknowns, fields)."""

_OVERSAMPLING = 2.5  # points for each function
_GIVEN = 1e-3  # A right side sets the scale of its residual, unless it is this much smaller.
_FRESH = 100_003  # where in their sequence the points begin that only measure


@dataclass(frozen=True)
class Condition:
    """One equation, or one boundary condition on one surface."""

    spec: Mapping[str, Any]
    parameters: Sequence[float]

    @cached_property
    def wall(self) -> Shape | None:
        return Shape.of(self.spec["wall"], self.parameters) if "wall" in self.spec else None

    @cached_property
    def moves(self) -> list[Array]:
        moves = (term[3] for term in self.spec["terms"])
        return [np.array([formulas.constant(m, self.parameters) for m in own]) for own in moves]

    def terms(self, X: Array) -> Iterator[tuple[int, Array, list[int], Array]]:
        """The unknown, the coefficient, the derivatives and the moved points."""
        for (unknown, factor, powers, _), move in zip(self.spec["terms"], self.moves, strict=True):
            yield unknown, self._finite(factor, X), powers, X + move

    def value(self, X: Array) -> Array:
        return self._finite(self.spec["value"], X)

    def _finite(self, formula: formulas.Formula, X: Array) -> Array:
        if not np.isfinite(found := formulas.evaluate(formula, self.parameters, X)).all():
            place = ", ".join(f"{x:g}" for x in X[np.isfinite(found).argmin()])
            raise InputError(
                f"a term of line {self.spec['line']} has no value at ({place}), which is in the "
                "domain.\nChoose a domain, and parameters, that leave such points out."
            )
        return found

    def applied(self, field: Field, X: Array) -> Array:
        """Each term of the left side, (terms, n, fields)."""
        return np.array([c[:, None] * field(Q, powers)[:, j] for j, c, powers, Q in self.terms(X)])

    def points(self, domain: Domain, box: Array, count: int, start: int, edgewards: bool) -> Array:
        """So many in the domain, or as many on the wall as go with that. Every shifted point of a
        delay equation is inside."""
        d = max(1, int((box[1] > box[0]).sum()))
        if self.wall:
            part = [Shape.of(own, self.parameters) for own in self.spec["segment"]]
            few = _on_surface(count, d) * self.wall.degree if d > 1 else 8 * self.wall.degree
            return np.unique(domain.on(self.wall, box, few, start, part), axis=0)
        box = box - [np.min(self.moves, axis=0), np.max(self.moves, axis=0)]
        if (box[0] > box[1]).any():
            raise InputError(
                f"the domain is shorter than the shifts in line {self.spec['line']}, so that "
                "equation holds nowhere.\nWiden the domain."
            )
        X = [domain.inside(box, count, start, edgewards)]
        # Polynomials need points at an edge, and those of the box do not crowd at a curved one.
        for edge in (own for own in domain.shapes if edgewards and len(own.axes) > 1):
            X.append(domain.on(edge, box, _on_surface(count, d), start))
        found = np.vstack(X)
        return found[np.all([domain.contains(found + move) for move in self.moves], axis=0)]


def _on_surface(count: int, d: int) -> int:
    return int(3 * count ** (1 - 1 / d))


class Equations:
    def __init__(
        self, spec: Mapping[str, Any], parameters: Sequence[float], domain: Domain, box: Array
    ) -> None:
        """Along an axis on which `box` is flat, the equations themselves suggest a length."""
        self.conditions = [Condition(own, parameters) for own in spec["conditions"]]
        self.domain, self.box, self.unknowns = domain, box, int(spec["unknowns"])
        self.probes = X = domain.inside(box, 200, _FRESH)
        terms = [
            (row, j, float(np.median(np.abs(c))), powers)
            for row, own in enumerate(self.conditions)
            for j, c, powers, _ in (() if own.wall else own.terms(X))
        ]
        half = np.ptp(box, axis=0) / 2
        self.sizes, self.lengths = units.balance(
            terms, self.unknowns, np.where(half > 0, half, np.nan)
        )

    def sample(self, functions: int) -> Iterator[tuple[Condition, Array, float]]:
        """Each condition with its points, and the weight that makes a sum of squares over them the
        mean square residual, against what the terms are for smooth unknowns of the usual size."""
        count = int(_OVERSAMPLING * functions) + 20
        for own in self.conditions:
            if not len(X := own.points(self.domain, self.box, count, 0, True)):
                raise InputError(
                    f"line {own.spec['line']} holds at no point of the region that the basis "
                    "covers.\nBound every coordinate in 'domain:', with the walls inside."
                )
            yield own, X, 1 / (self._usual(own, X) * np.sqrt(len(X)))

    def _usual(self, condition: Condition, X: Array) -> float:
        terms = condition.terms(X)
        sizes = (rms(c) * self.sizes[j] / np.prod(self.lengths**p) for j, c, p, _ in terms)
        return float(max(sizes)) or 1.0

    def residual(self, field: Field, offset: bool, constant: Array | float = 0.0) -> float:
        """The largest among the conditions, at points that no basis was built on. It is the root
        mean square of left less right, over that of the largest term. A term counts as no smaller
        than for smooth unknowns of the field's size. `offset` says that the right sides count, and
        `constant` is a further solution that adds to that size."""
        values = field(self.probes, [0] * self.box.shape[1]) + np.reshape(constant, (-1, 1))
        size = max(
            rms(own) / usual
            for own, usual in zip(values.transpose(1, 0, 2), self.sizes, strict=True)
        )
        worst = 0.0
        for own in self.conditions:
            if len(X := own.points(self.domain, self.box, 400, _FRESH, False)):
                terms, right = own.applied(field, X), own.value(X)[:, None] * offset
                least = size * self._usual(own, X) * (_GIVEN if right.any() else 1)
                scale = max(*map(rms, terms), rms(right), least)
                worst = max(worst, rms(terms.sum(axis=0) - right) / (scale or 1.0))
        return float(worst)
