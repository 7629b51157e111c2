"""Solutions whose every output is in the C code."""

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.priors.bases.basis import Basis


class ClosedForms(Basis):
    @classmethod
    def is_movable(cls, manifest: Manifest) -> bool:
        return manifest.movable

    def _prepare(self, n_basis: int | None) -> int:
        return int(self._spec["count"])

    def _functions(self, X: Array) -> Array:
        assert self._kernel
        centre = np.zeros(X.shape[1])
        centre[: len(self._lengths)] = self._frame.box().mean(axis=0) if self._frame else 0.0
        return self._kernel.closed_forms(X - centre, self.count)

    def _sums(self, X: Array, weights: Array) -> Array:
        return np.asarray(self._functions(X) @ weights)
