"""The constant mean as a function of its free components and of the equations' parameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.priors.mean import allowed_constants


class Solved(NamedTuple):
    mean: Array
    by_free: Array
    """Its slopes, (free, l)."""
    by_parameter: Array
    """(estimated, l)."""


class ConstantMean:
    """The earliest outputs that the equations leave open are `free`. The others follow from the
    conditions C(parameters) mean = 0."""

    def __init__(
        self,
        manifest: Manifest,
        parameters: Mapping[str, float],
        estimate: Sequence[str],
        sizes: Array,
    ) -> None:
        self._manifest, self._along = manifest, [[*parameters].index(name) for name in estimate]
        # At the estimates themselves a condition may happen to vanish.
        generic = [*parameters.values()]
        for i in self._along:
            generic[i] = (generic[i] or 1.0) * np.sqrt(1.01 + i / 70)
        basis = allowed_constants(manifest, generic, sizes) / sizes[:, None]
        self.free = _independent(basis)
        self._rest = [a for a in np.flatnonzero(basis.any(axis=1)) if a not in self.free]
        self._rows = _independent((manifest.constant_conditions(generic) * sizes)[:, self._rest])
        self._monomials = self._as_monomials(len(generic))

    def at(self, free: Array, parameters: Array) -> Solved:
        """Raises FloatingPointError where the others do not follow."""
        mean = np.zeros(len(self._manifest.outputs))
        mean[self.free] = free
        if not self._rest:
            return Solved(
                mean, np.eye(len(mean))[self.free], np.zeros((len(self._along), len(mean)))
            )
        C = self._conditions(parameters)
        inverse, failed = lapack.dgesv(C[0][:, self._rest], np.eye(len(self._rest)))[2:]
        if failed:
            raise FloatingPointError
        mean[self._rest] = inverse @ (C[0] @ -mean)
        slopes = np.zeros((len(free) + len(self._along), len(mean)))
        slopes[:, self._rest] = np.concatenate([C[0].T[self.free], C[1:] @ mean]) @ -inverse.T
        slopes[range(len(free)), self.free] = 1
        return Solved(mean, slopes[: len(free)], slopes[len(free) :])

    def _conditions(self, parameters: Array) -> Array:
        """C, and then its slope along each estimated parameter."""
        if not self._monomials:
            values = parameters.tolist()
            each = (self._manifest.constant_conditions(values, i) for i in (None, *self._along))
            return np.array([own[self._rows] for own in each])
        factors, powers, places = self._monomials
        terms = factors * (parameters**powers).prod(axis=2)
        return np.asarray((terms @ places).reshape(len(terms), len(self._rows), -1))

    def _as_monomials(self, count: int) -> tuple[Array, Array, Array] | None:
        """For floating point, which is many times as fast as the manifest's fractions."""
        entries = [p for i in self._rows for p in self._manifest.on_constants[i].coefficients]
        terms = [(place, n, own[:count]) for place, p in enumerate(entries) for n, own in p]
        if not all(isinstance(n, int) and abs(n) < 2**53 for _, n, _ in terms):
            return None
        factors = np.array([n for _, n, _ in terms], float)
        powers = np.array([own for _, _, own in terms], float).reshape(len(terms), count)
        lowered = [np.maximum(powers - np.eye(count)[i], 0) for i in self._along]
        return (
            np.array([factors, *(factors * powers[:, i] for i in self._along)]),
            np.array([powers, *lowered]),
            np.eye(len(entries))[[place for place, _, _ in terms]],
        )


def _independent(rows: Array) -> list[int]:
    """The earliest rows that span them all."""
    found: list[int] = []
    for i in range(len(rows) if rows.size else 0):
        if np.linalg.matrix_rank(rows[[*found, i]], 1e-9 * np.abs(rows[i]).max()) > len(found):
            found += [i] * bool(rows[i].any())
    return found
