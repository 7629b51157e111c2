"""The finite part of a prior: basis functions, each of which solves the system, with independent
standard normal weights. A solver treats the weights as unknowns of their own, since solutions that
grow exponentially would swamp a covariance matrix."""

import warnings
from math import sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native.manifest import FINITE, at_points, value_of
from lcgpc_runtime.priors.bases.states import States
from lcgpc_runtime.priors.bases.waves import Waves

if TYPE_CHECKING:
    from lcgpc_runtime.native.kernel import Kernel, Values

_CHUNK = 2**21  # doubles at a time


class Basis:
    def __init__(self, kernel: "Kernel") -> None:
        manifest, settings = kernel.manifest, kernel.settings
        self._kernel, self._parameters = kernel, list(settings.parameters.values())
        self._spec: dict[str, Any] = manifest.finite or {}
        own = {slot.key: slot for slot in manifest.slots if slot.factor == FINITE}
        self._size = sqrt(settings.values[own["variance"].name])
        lengths = np.ones(len(manifest.coordinates))
        if slot := own.get("lengthscale"):
            lengths[[*map(manifest.coordinates.index, slot.labels or ())]] = settings.values[
                slot.name
            ]
        self._solutions: States | Waves | None = None
        with np.errstate(all="ignore"):  # `at` reports what overflows.
            if self._spec["kind"] == "states":
                self._solutions = States(self._spec, self._parameters, float(lengths[0]))
            elif self._spec["kind"] == "waves":
                shape = self._spec["equations"], manifest.unknowns
                self._solutions = Waves(
                    self._spec, shape, self._parameters, lengths, settings.n_basis
                )
        self.count: int = self._solutions.count if self._solutions else self._spec["count"]
        self.rows = max(1, _CHUNK // (self.count * kernel.outputs))
        """How many points to ask for at once."""

    def check(self, X: Array, name: str) -> None:
        if isinstance(self._solutions, States) and (off := self._solutions.off_lattice(X)).any():
            raise InputError(
                f"{self._kernel.manifest.describe(X, name, int(off.argmax()))}, "
                f"which is not a whole multiple of the step {self._solutions.step:g}: "
                "the autonomous solutions of a difference system have no value there.\n"
                "Keep to those points."
            )

    def warn_if_remote(self, X: Array) -> None:
        """Solutions that grow or decay are sized at the origin, and say little far from it."""
        if self._solutions:
            low, high = X.min(axis=0), X.max(axis=0)
            gaps = np.abs(np.clip(0, low, high))
            for axis in np.flatnonzero(
                (gaps > 2 * (high - low)) & (high > low) & (gaps * self._solutions.rates() > 2)
            ):
                name = self._kernel.manifest.coordinates[axis]
                warnings.warn(
                    f"the data lie between {name} = {low[axis]:g} and {high[axis]:g}, and the "
                    f"prior's solutions grow or decay on their way from {name} = 0, so it may not "
                    f"reach the data. Count {name} from near them.",
                    stacklevel=5,
                )

    def at(self, X: Array) -> Array:
        """(n, l, count)."""
        if self._solutions is None:
            out = self._kernel.closed_forms(X, self.count)
        else:
            out = np.zeros((len(X), self._kernel.outputs, self.count))
            with np.errstate(all="ignore"):
                out[:, : self._kernel.manifest.unknowns] = self._solutions.at(X, [0] * X.shape[1])
                for output, unknown, (above, below), powers, move in self._spec["outputs"]:
                    moved = X + [value_of(amount, self._parameters) for amount in move]
                    factor = np.divide(
                        *(at_points(p, self._parameters, X).sum(axis=0) for p in (above, below))
                    )
                    out[:, output] += (
                        factor[:, None] * self._solutions.at(moved, powers)[:, unknown]
                    )
        with np.errstate(all="ignore"):
            out *= self._size
        if not (right := (np.abs(out) < 1e140).all(axis=(1, 2))).all():
            where = ", ".join(
                map("{} = {:g}".format, self._kernel.manifest.coordinates, X[right.argmin()])
            )
            raise InputError(
                f"an autonomous solution overflows, or has no value, at {where}.\n"
                "Keep the points near the origin of the coordinates, and away from singular points."
            )
        return out

    def features(self, values: "Values") -> Array:
        """(len(values), count), C-ordered."""
        out, step, size = np.empty((len(values), self.count)), self.rows, self._kernel.outputs
        for start in range(0, len(values), step):
            part = values[start : start + step].compact(size)
            out[start : start + step] = self.at(part.points).reshape(-1, self.count)[part.indices]
        return out

    def times(self, X: Array, weights: Array) -> Array:
        """(n, l) for weights (count,), or (n, l, k) for (count, k)."""
        parts = (self.at(X[start : start + self.rows]) for start in range(0, len(X), self.rows))
        return np.concatenate([np.tensordot(part, weights, 1) for part in parts])

    def variances(self, X: Array) -> Array:
        """(n, l)."""
        parts = (self.at(X[start : start + self.rows]) for start in range(0, len(X), self.rows))
        return np.concatenate([np.square(part).sum(axis=2) for part in parts])
