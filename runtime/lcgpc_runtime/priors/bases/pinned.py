"""The autonomous solutions that meet conditions at points, such as the ends of a beam."""

from collections.abc import Sequence

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.priors.bases.states import States
from lcgpc_runtime.priors.discrete.equations import Condition

_RANK = 1e-10  # of the terms in a condition: below that, it holds already


class Pinned(States):
    """The weights w of the states obey M w = values. What that leaves free is the prior."""

    @property
    def remedy(self) -> str:
        return "Check the boundary conditions"

    def _prepare(self, n_basis: int | None) -> int:
        walls = [Condition(own, self._parameters) for own in self._spec["conditions"]]
        places = [self._places(own) for own in walls]
        every = np.vstack([np.zeros((0, 1)), *places])
        if not len(every):
            raise InputError("the boundary has no point at these parameters.\nChoose other values.")
        self._walls = np.array([every.min(axis=0), every.max(axis=0)])
        count, states = super()._prepare(n_basis), super()._unknowns
        pairs = [(own, X) for own, X in zip(walls, places, strict=True) if len(X)]
        terms = [own.applied(states, X) for own, X in pairs]
        M = np.vstack([own.sum(axis=0) for own in terms])
        sizes = np.hstack([np.abs(own).sum(axis=0).max(axis=1) for own in terms])
        sizes[sizes == 0] = 1
        M, values = M / sizes[:, None], np.hstack([own.value(X) for own, X in pairs]) / sizes
        left, singular, right = np.linalg.svd(M)
        rank = int((singular > _RANK).sum())
        self._free = right[rank:].T @ right[rank:]
        self._fixed = right[:rank].T @ (values @ left[:, :rank] / singular[:rank])[:, None]
        if np.abs(M @ self._fixed[:, 0] - values).max() > 1e-8 * np.abs(values).max() + 1e-13:
            raise InputError(
                "no solution has these boundary values: they contradict each other or the "
                "equations, as at a resonance.\nCorrect a condition, or choose other parameters."
                + " A half line keeps only bounded solutions, so give it two ends."
                * ("half" in self._spec)
            )
        return count

    def _places(self, condition: Condition) -> Array:
        assert condition.wall
        X = condition.wall.roots()[:, None]
        return X[self._domain.contains(X)]

    def _box(self, margin: float = 0.0) -> Array:
        own = np.vstack([self._walls, super()._box()]) if self._frame else self._walls
        return self._domain.closed(np.array([own.min(axis=0), own.max(axis=0)]))

    def _unknowns(self, X: Array, powers: Sequence[int]) -> Array:
        return np.asarray(super()._unknowns(X, powers) @ self._free)

    def _offset(self, X: Array, powers: Sequence[int]) -> Array:
        return np.asarray(super()._unknowns(X, powers) @ self._fixed)
