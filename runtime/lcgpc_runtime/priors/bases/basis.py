"""The finite part of a prior: basis functions, each of which solves the system, with independent
standard normal weights. A solver treats the weights as unknowns of their own, since solutions that
grow exponentially would swamp a covariance matrix."""

import warnings
from collections.abc import Iterator, Sequence
from math import sqrt
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, runs
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native.kernel import CompiledKernel
from lcgpc_runtime.native.manifest import FINITE, Manifest, at_points, value_of
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.hyper import Hyper

_CHUNK = 2**21  # doubles at a time


class Basis:
    """A kind of basis provides `_prepare`, `_unknowns` and `_rates`."""

    truncated = False
    """Whether `n_basis` chooses the functions among infinitely many."""

    def __init__(self, kernel: CompiledKernel, manifest: Manifest, settings: Hyper) -> None:
        self._kernel, self._manifest = kernel, manifest
        self._spec: dict[str, Any] = manifest.finite or {}
        self._parameters = list(settings.parameters.values())
        own = {slot.key: slot for slot in manifest.slots if slot.factor == FINITE}
        self._size = sqrt(settings.values[own["variance"].name])
        self._lengths = np.ones(len(manifest.coordinates))
        if slot := own.get("lengthscale"):
            axes = [*map(manifest.coordinates.index, slot.labels or ())]
            self._lengths[axes] = settings.values[slot.name]
        with np.errstate(all="ignore"):  # `at` reports what overflows.
            self.count = self._prepare(settings.n_basis)
        self.rows = max(1, _CHUNK // (self.count * kernel.outputs))
        """How many points to ask for at once."""

    def _prepare(self, n_basis: int | None) -> int:
        """Returns the number of functions."""
        raise NotImplementedError

    def _unknowns(self, X: Array, powers: Sequence[int]) -> Array:
        """A derivative of the unknowns, (n, unknowns, count)."""
        raise NotImplementedError

    def _rates(self) -> Array:
        """How fast a solution can grow or decay along each axis."""
        return np.zeros(1)

    def check(self, X: Array, name: str) -> None:
        """Raises for points at which the functions have no meaning."""

    def warn_if_remote(self, X: Array) -> None:
        """Solutions that grow or decay are sized at the origin, and say little far from it."""
        low, high = X.min(axis=0), X.max(axis=0)
        gaps = np.abs(np.clip(0, low, high))
        remote = (gaps > 2 * (high - low)) & (high > low) & (gaps * self._rates() > 2)
        for axis in np.flatnonzero(remote):
            name = self._manifest.coordinates[axis]
            warnings.warn(
                f"the data lie between {name} = {low[axis]:g} and {high[axis]:g}, and the "
                f"prior's solutions grow or decay on their way from {name} = 0, so it may not "
                f"reach the data. Count {name} from near them.",
                stacklevel=5,
            )

    def at(self, X: Array) -> Array:
        """(n, l, count)."""
        with np.errstate(all="ignore"):
            out = self._outputs(X)
            out *= self._size
        if not (right := (np.abs(out) < 1e140).all(axis=(1, 2))).all():
            raise InputError(
                "an autonomous solution overflows, or has no value, at "
                f"{self._manifest.place(X[right.argmin()])}.\n"
                "Keep the points near the origin of the coordinates, and away from singular points."
            )
        return out

    def _outputs(self, X: Array) -> Array:
        out = np.zeros((len(X), self._kernel.outputs, self.count))
        out[:, : self._manifest.unknowns] = self._unknowns(X, [0] * X.shape[1])
        for output, unknown, quotient, powers, move in self._spec["outputs"]:
            moved = X + [value_of(amount, self._parameters) for amount in move]
            factor = np.divide(*(at_points(p, self._parameters, X).sum(axis=0) for p in quotient))
            out[:, output] += factor[:, None] * self._unknowns(moved, powers)[:, unknown]
        return out

    def features(self, values: Values) -> Array:
        """(len(values), count), C-ordered."""
        out = np.empty((len(values), self.count))
        for run in runs(len(values), self.rows):
            part = values[run].compact()
            out[run] = self.at(part.points)[part.point, part.output]
        return out

    def parts(self, X: Array) -> Iterator[tuple[slice, Array]]:
        """`at`, for as many points at a time as suit the memory."""
        return ((run, self.at(X[run])) for run in runs(len(X), self.rows))

    def times(self, X: Array, weights: Array) -> Array:
        """(n, l) for weights (count,), or (n, l, k) for (count, k)."""
        return np.concatenate([np.tensordot(part, weights, 1) for _, part in self.parts(X)])

    def variances(self, X: Array) -> Array:
        """(n, l)."""
        return np.concatenate([np.square(part).sum(axis=2) for _, part in self.parts(X)])


class ClosedForms(Basis):
    """Functions whose every output is in the C code."""

    def _prepare(self, n_basis: int | None) -> int:
        return int(self._spec["count"])

    def _outputs(self, X: Array) -> Array:
        return self._kernel.closed_forms(X, self.count)
