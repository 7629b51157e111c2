"""The finite part of a prior: basis functions, each of which solves the system, with independent
standard normal weights. A solver treats the weights as unknowns of their own, since solutions that
grow exponentially would swamp a covariance matrix."""

from collections.abc import Iterator, Sequence
from math import sqrt
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Mask, runs
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.native.kernel import CompiledKernel
from lcgpc_runtime.native.manifest import FINITE, Manifest, quotient_at, value_of
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.discrete.equations import Field
from lcgpc_runtime.priors.domains.domain import domain_at
from lcgpc_runtime.priors.frame import Frame, Need, distance_of_origin
from lcgpc_runtime.priors.hyper import Hyper

LARGE_RESIDUAL = 1e-4
_CHUNK = 2**21  # doubles at a time
# Distances of the data from the origin, in spans of the data:
_NEAR = 0.1  # Beyond this, `fit` may try a basis that is moved to the data.
_FAR = 2  # Beyond this, `fit` begins with such a basis.


class Basis:
    """A kind of basis provides `_prepare` and `_unknowns`. The rest has defaults."""

    truncated = False
    """Whether `n_basis` chooses the functions among infinitely many."""
    numerical = False
    """Whether they meet the equations only to a `residual`."""
    sized: int | None = None
    """How many of the functions, from the first, the variance scales; by default all."""

    def __init__(self, kernel: CompiledKernel | None, manifest: Manifest, settings: Hyper) -> None:
        """Only closed forms need the `kernel`."""
        self._kernel, self._manifest, self._frame = kernel, manifest, settings.frame
        self._spec: dict[str, Any] = manifest.finite or {}
        self._parameters, d = list(settings.parameters.values()), len(manifest.coordinates)
        self._domain = domain_at(manifest.domain, self._parameters, d)
        own = {slot.key: slot for slot in manifest.slots if slot.factor == FINITE}
        self._size = sqrt(settings.values[own["variance"].name])
        self._lengths, self._has_length = np.ones(d), np.zeros(d, bool)
        if slot := own.get("lengthscale"):
            axes = [*map(manifest.coordinates.index, slot.labels or ())]
            self._lengths[axes], self._has_length[axes] = settings.values[slot.name], True
        self._fixed_size = settings.n_basis is not None
        wanted = settings.n_basis or (self._frame and self._frame.size) or None
        try:
            with np.errstate(all="ignore"):  # `at` reports what overflows.
                self.count = self._prepare(wanted)
        except np.linalg.LinAlgError:
            raise InputError(
                "the basis of solutions cannot be computed at these settings.\n"
                "Check the length scales and the parameters for extreme values."
            ) from None
        self.rows = max(1, _CHUNK // (self.count * len(manifest.outputs)))
        """How many points to ask for at once."""

    @classmethod
    def is_movable(cls, manifest: Manifest) -> bool:
        """Whether a frame means anything to it."""
        return True

    @classmethod
    def first_frame(cls, manifest: Manifest, X: Array) -> Frame | None:
        """Where `fit` begins."""
        spec, far = manifest.finite or {}, (distance_of_origin(X) > _FAR).any()
        moved = (manifest.domain or far) and cls.is_movable(manifest)
        return cls._around(X, spec.get("wide", False)) if moved else None

    @classmethod
    def _around(cls, X: Array, wide: bool) -> Frame:
        return Frame.around(X, wide=wide)

    def successors(self, X: Array, need: Need) -> Iterator[Frame]:
        """The frames that `fit` should try next."""
        if self._is_off_centre(X) or (need and not self._frame and self.is_movable(self._manifest)):
            yield Frame.around(X)

    @property
    def remedy(self) -> str:
        """For a misfit; empty if the basis has every solution."""
        return ""

    def variances_to_fit(self, power: Array, reach: Array) -> tuple[float, float, float]:
        """The least, the usual and the largest variance, for the mean squares of the data and of
        the functions by output."""
        both = (power > 0) & (reach > 0)
        usual = float(np.exp(np.log(power[both] / reach[both]).mean())) if both.any() else 1.0
        return 1e-16 * usual, usual, 1e20 * usual

    def residual(self, weights: Array | None = None, constant: Array | float = 0.0) -> float:
        """How far the field with these weights is from the equations; by default a draw."""
        return 0.0

    def doubt(self, residual: float) -> list[str]:
        """The warning for a mean with this residual, if it is large."""
        text = (
            f"the mean meets the equations and the boundary conditions only to {residual:.1g} of "
            "their terms, so its error bars may be too small. Raise n_basis; or look for "
            "conditions that clash, as at a corner."
        )
        return [text] * (residual > LARGE_RESIDUAL)

    def _is_off_centre(self, X: Array) -> bool:
        away = (distance_of_origin(X) > _NEAR).any()
        return bool(away and not self._frame and self.is_movable(self._manifest))

    def _box(self, margin: float = 0.0) -> Array:
        """(2, d): the sides of the domain, else those of the frame, else the origin."""
        return self._domain.closed(
            self._frame.box(margin) if self._frame else np.zeros((2, len(self._lengths)))
        )

    def _grows(self, z: Any) -> Mask:
        """For exponents (n, d): which are not bounded on the domain, if that is a half space."""
        axis, sign = self._spec.get("half", (0, 0))
        return np.asarray(sign * z[:, axis].real > 1e-7 * np.abs(z[:, axis]))

    def _prepare(self, n_basis: int | None) -> int:
        """Returns the number of functions."""
        raise NotImplementedError

    def _unknowns(self, X: Array, powers: Sequence[int]) -> Array:
        """A derivative of the unknowns, (n, unknowns, count)."""
        raise NotImplementedError

    def _offset(self, X: Array, powers: Sequence[int]) -> Array:
        """The same of the solution that has the right sides, (n, unknowns, 1)."""
        raise NotImplementedError

    def _combined(self, weights: Array) -> Field:
        """The same of the sums with weights (count, k)."""
        return lambda X, powers: self._unknowns(X, powers) @ weights

    def _rates(self) -> Array:
        """How fast a solution can grow or decay along each axis."""
        return np.zeros(1)

    def check(self, X: Array, name: str) -> None:
        """Raises for points at which the functions have no meaning."""

    def covers(self, X: Array) -> Mask:
        """Which points it reaches, along axes on which the data set its end."""
        return np.ones(len(X), bool)

    def warn_if_remote(self, X: Array) -> None:
        """Solutions that grow or decay are sized in a box, and say little far from it."""
        low, high, box = X.min(axis=0), X.max(axis=0), self._box()
        gaps = np.maximum(low - box[1], box[0] - high)
        remote = (gaps > _FAR * (high - low)) & (high > low) & (gaps * self._rates() > 2)
        for axis in np.flatnonzero(remote):
            name, middle = self._manifest.coordinates[axis], box[:, axis].mean()
            warn(
                f"the data lie between {name} = {low[axis]:g} and {high[axis]:g}, and the "
                f"prior's solutions grow or decay on their way from {name} = {middle:g}, so it may "
                f"not reach the data. Count {name} from near them, or use `fit`, which moves them."
            )

    def at(self, X: Array) -> Array:
        """(n, l, count)."""
        with np.errstate(all="ignore"):
            out = self._functions(X)
            out *= self._scales()
        return self._checked(out, X)

    def offset(self, X: Array) -> Array:
        """(n, l): what the basis adds to the prior mean, if its manifest says so."""
        with np.errstate(all="ignore"):
            parts = [self._outputs(X[run], self._offset) for run in runs(len(X), self.rows)]
        return self._checked(np.concatenate(parts), X)[:, :, 0]

    def _scales(self) -> Array:
        return np.where(np.arange(self.count) < (self.sized or self.count), self._size, 1.0)

    def _checked(self, out: Array, X: Array) -> Array:
        if not (right := (np.abs(out) < 1e140).all(axis=(1, 2))).all():
            raise InputError(
                "an autonomous solution overflows, or has no value, at "
                f"{self._manifest.place(X[right.argmin()])}.\n"
                "Keep the points near the data or the origin, and away from singular points."
            )
        return out

    def _functions(self, X: Array) -> Array:
        return self._outputs(X, self._unknowns)

    def _sums(self, X: Array, weights: Array) -> Array:
        return self._outputs(X, self._combined(weights))

    def _outputs(self, X: Array, field: Field) -> Array:
        places = X[:, : len(self._lengths)]
        out = field(places, [0] * places.shape[1])
        if more := len(self._manifest.outputs) - self._manifest.unknowns:
            out = np.pad(out, [(0, 0), (0, more), (0, 0)])
        for output, unknown, quotient, powers, move in self._spec["outputs"]:
            moved = places + [value_of(amount, self._parameters) for amount in move]
            factor = quotient_at(quotient, self._parameters, X)
            out[:, output] += factor[:, None] * field(moved, powers)[:, unknown]
        return out

    def features(self, values: Values) -> Array:
        """(len(values), count), C-ordered."""
        out = np.empty((len(values), self.count))
        for run in runs(len(values), self.rows):
            part = values[run].compact()
            out[run] = self.at(part.points)[part.point, part.output]
        return out

    def sized_features(self, values: Values) -> Array:
        """Those that the variance scales."""
        return self.features(values)

    def parts(self, X: Array) -> Iterator[tuple[slice, Array]]:
        """`at`, for as many points at a time as suit the memory."""
        return ((run, self.at(X[run])) for run in runs(len(X), self.rows))

    def times(self, X: Array, weights: Array) -> Array:
        """(n, l) for weights (count,), or (n, l, k) for (count, k)."""
        scaled = weights.reshape(self.count, -1) * self._scales()[:, None]
        with np.errstate(all="ignore"):
            out = np.concatenate([self._sums(X[run], scaled) for run in runs(len(X), self.rows)])
        return self._checked(out, X).reshape(len(X), -1, *weights.shape[1:])

    def variances(self, X: Array) -> Array:
        """(n, l)."""
        return np.concatenate([np.square(part).sum(axis=2) for _, part in self.parts(X)])
