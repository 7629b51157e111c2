"""Solutions to a small residual on a bounded domain; `discrete/collocation.py` has the method."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from lcgpc_runtime.arrays import Array, Mask
from lcgpc_runtime.native import formulas
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.bases.numerical import Numerical
from lcgpc_runtime.priors.discrete.collocation import Collocation, default_size
from lcgpc_runtime.priors.discrete.equations import Condition, Equations, Field
from lcgpc_runtime.priors.domains.domain import Domain
from lcgpc_runtime.priors.frame import MARGIN, Frame, Need

_MOST_ANISOTROPY = 3
_LONGEST = 1000  # In one coordinate, the default size doubles up to this for the right sides.
_CAUTION = 2.0  # times the change from a smaller basis: the standard deviation of the error


class Polynomials(Numerical):
    def _prepare(self, n_basis: int | None) -> int:
        d, box = len(self._lengths), self._box(MARGIN)
        for own in (Condition(own, self._parameters) for own in self._spec["conditions"]):
            if own.wall and len(own.wall.axes) == 1 and own.wall.axes[0] in self._spec["spans"]:
                axis = own.wall.axes[0]  # An initial condition holds, however late the data begin.
                ends = np.clip([*box[:, axis], *own.wall.roots()], *self._domain.box[:, axis])
                box[:, axis] = ends.min(), ends.max()
        self._covered, self._wanted = box, n_basis or default_size(d, self._manifest.unknowns)
        amounts = (
            [formulas.constant(m, self._parameters) for m in own] for own in self._spec["reach"]
        )
        moves = np.array([[0.0] * d, *amounts])  # Shifted outputs look beyond the box.
        box = box + np.array([moves.min(axis=0), moves.max(axis=0)])
        costs = self._frame.costs if self._frame else ()
        system = json.dumps(self._spec), tuple(self._parameters), self._domain, tuple(box.ravel())
        while (
            not n_basis
            and d == 1
            and self._wanted < _LONGEST
            and not _resolves(*system, self._wanted)
        ):
            self._wanted *= 2
        self._method = method = _collocation(*system, self._wanted, costs)
        self._equations = method.equations
        self._solutions = found = method.solved(self._lengths)
        self._particular, self.sized = np.zeros((*found.D.shape, 1)), method.count
        if self._spec["offset"]:
            self._particular_lengths, self._particular = method.particular(self._lengths, found)
        # With right sides, one more function stands for the error of their solution.
        return method.count + int(self._spec["offset"])

    @cached_property
    def _error(self) -> Array:
        coarse = self._method.solved(self._particular_lengths, coarse=True)
        return _CAUTION * (self._particular - coarse.coefficients(coarse.particular))

    def _field(self, coefficients: Array) -> Field:
        space = self._method.space
        return lambda X, powers: (space.at(X, powers) @ coefficients).transpose(1, 0, 2)

    def _unknowns(self, X: Array, powers: Sequence[int]) -> Array:
        found = self._solutions.features(X, powers)
        if self._spec["offset"]:
            return np.concatenate([found, self._field(self._error)(X, powers)], axis=2)
        return found

    def sized_features(self, values: Values) -> Array:
        part = values.compact()
        return (
            self._outputs(part.points, self._solutions.features)[part.point, part.output]
            * self._size
        )

    def _offset(self, X: Array, powers: Sequence[int]) -> Array:
        return self._field(self._particular)(X, powers)

    def _combined(self, weights: Array) -> Field:
        coefficients = self._solutions.coefficients(weights[: self.sized])
        return self._field(
            coefficients + self._error * weights[-1] if self._spec["offset"] else coefficients
        )

    def covers(self, X: Array) -> Mask:
        axes = self._spec["spans"]
        low, high = self._covered[:, axes]
        slack = 1e-9 * (high - low)
        return np.asarray(((low - slack <= X[:, axes]) & (X[:, axes] <= high + slack)).all(axis=1))

    def successors(self, X: Array, need: Need) -> Iterator[Frame]:
        decay = self._method.decay(self._lengths)
        costs = np.sqrt(np.minimum(decay / decay.min(), _MOST_ANISOTROPY**2))
        for frame in super().successors(X, need):
            yield replace(frame, costs=tuple(costs.round(2).tolist()))

    def variances_to_fit(self, power: Array, reach: Array) -> tuple[float, float, float]:
        """Those of the polynomials before the equations, which may leave nothing of them. With a
        larger one, the slack in the equations could fit the data. And a particular solution is one
        choice among many, so it is never trusted to a tenth of its size."""
        sizes, d = np.square(self._equations.sizes), len(self._lengths)
        given = np.square(self._offset(self._equations.probes, [0] * d)).mean(axis=(0, 2)) / sizes
        usual = float((power[: len(sizes)] / sizes).max())
        usual = max(usual or super().variances_to_fit(power, reach)[1], float(given.max()))
        return max(1e-16 * usual, 1e-2 * float(given.max())), usual, 1e6 * usual

    @classmethod
    def first_frame(cls, manifest: Manifest, X: Array) -> Frame:
        return Frame.around(X, default_size(X.shape[1], manifest.unknowns) * 3 // 5)


@lru_cache(maxsize=32)
def _resolves(
    spec: str, parameters: tuple[float, ...], domain: Domain, box: tuple[float, ...], size: int
) -> bool:
    """Whether a particular solution has a small residual."""
    own = _collocation(spec, parameters, domain, box, size, ())
    return own.misfit(own.mild[1]) <= 1e-8 * own.misfit(0 * own.mild[1])


@lru_cache(maxsize=2)
def _collocation(
    spec: str,
    parameters: tuple[float, ...],
    domain: Domain,
    box: tuple[float, ...],
    size: int,
    costs: tuple[float, ...],
) -> Collocation:
    equations = Equations(json.loads(spec), parameters, domain, np.reshape(box, (2, -1)))
    return Collocation(equations, size, costs)
