"""What the bases share that meet the equations only to a residual."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.priors.bases.basis import Basis
from lcgpc_runtime.priors.discrete.equations import Equations
from lcgpc_runtime.priors.frame import Frame, Need


class Numerical(Basis):
    """A kind provides `_equations`, on a box in which the residual is measured, and `_wanted`."""

    truncated = True
    numerical = True
    limits: tuple[int, ...] = (1300, 1300, 2600, 5000)
    """For each `Need`, the size up to which `fit` tries a larger basis."""
    growth = 2
    _equations: Equations
    _wanted: int

    @property
    def remedy(self) -> str:
        return "Raise n_basis, or make the domain smaller"

    def residual(self, weights: Array | None = None, constant: Array | float = 0.0) -> float:
        offset, equations = self._manifest.has_offset, self._equations
        if weights is None:
            draw = np.random.default_rng(0).standard_normal(self.count)
            weights = draw * (np.arange(self.count) < (self.sized or self.count))
        field = self._combined((weights * self._scales())[:, None])
        if offset:
            return equations.residual(lambda *at: field(*at) + self._offset(*at), True, constant)
        return equations.residual(field, False, constant)

    def successors(self, X: Array, need: Need) -> Iterator[Frame]:
        size = min(self.growth * self._wanted, self.limits[need])
        if not self._fixed_size and size > 1.3 * self._wanted:
            yield replace(self._frame or Frame.around(X), size=size)
