"""Calls into a kernel's C code."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import InputError, TooLargeError
from lcgpc_runtime.host.memory import empty_matrix
from lcgpc_runtime.native.build import load_extension
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.priors.hyper import Hyper

if TYPE_CHECKING:
    from lcgpc_runtime.priors.bases.basis import Basis

# Waking a thread costs about as much as this many pairs of points.
_PAIRS_PER_THREAD = 2**14
_PAIRS_PER_CALL = 2**30  # times outputs: under a second, after which Ctrl-C is heard
MANY = 8  # right-hand sides in one call; as in product.h
_forked = False


def _note_fork() -> None:
    """GNU OpenMP hangs in a forked child if the parent has used threads, so the child uses one."""
    global _forked
    _forked = True


os.register_at_fork(after_in_child=_note_fork)


@dataclass(frozen=True)
class Values:
    """Some outputs at some points. Index i*l + a is output a at point i; they go by point."""

    points: Array
    indices: Indices

    @classmethod
    def at(cls, points: Array, outputs: Sequence[int], output_count: int) -> "Values":
        """The same outputs at every point."""
        starts = np.arange(len(points), dtype=np.int64)[:, None] * output_count
        return cls(points, (starts + np.array(outputs, dtype=np.int64)).ravel())

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, part: slice) -> "Values":
        return Values(self.points, self.indices[part])

    def compact(self, outputs: int) -> "Values":
        """The same values, without the points that have none."""
        point, output = np.divmod(self.indices, outputs)
        used, renumbered = np.unique(point, return_inverse=True)
        return Values(self.points[used], renumbered * outputs + output)


class Library:
    """The loaded binary of one module."""

    def __init__(self, sources: Mapping[str, str], home: Path | None) -> None:
        extension = load_extension(sources, home)
        self.ffi, self.lib = extension.ffi, extension.lib
        build = self.lib.lcgpc_describe()
        self.fingerprint, self.constants = int(build.fingerprint), int(build.constants)
        self.adjoints, self.lanes = int(build.adjoints), int(build.lanes)
        self.openmp = bool(build.openmp)

    def threads(self) -> int:
        return 1 if _forked else int(self.lib.lcgpc_describe().threads)


class Kernel:
    """The covariance at fixed hyperparameters. Arguments are checked, C-ordered arrays.

    It is B k B'^T. Only methods with `whole` in their names add the finite part.
    """

    def __init__(
        self, library: Library, files: Mapping[str, str], manifest: Manifest, settings: Hyper
    ) -> None:
        self.files, self.threads = files, library.threads
        self._library, self._lib, self.outputs = library, library.lib, len(manifest.outputs)
        self.manifest, self.settings = manifest, settings
        self._h = self._doubles(settings.packed(manifest))
        constants = np.empty(library.constants)
        self._c = self._doubles(constants)
        self._lib.lcgpc_constants(self._h, self._c)
        # The margin is for the sums and the Hermite polynomials that multiply the constants.
        if not (np.abs(constants) < 1e200).all():
            raise InputError(
                "the covariance overflows with this lengthscale, variance and parameters.\n"
                "Choose units that bring them nearer to 1."
            )

    @cached_property
    def basis(self) -> "Basis":
        """For a prior with a finite part."""
        from lcgpc_runtime.priors.bases.basis import Basis

        return Basis(self)

    def whole_gram(self, rows: Values, columns: Values) -> Array:
        out = self.gram(rows, columns)
        if self.manifest.finite:
            from scipy.linalg import blas

            left, right = self.basis.features(rows).T, self.basis.features(columns).T
            blas.dgemm(1.0, right, left, 1.0, out.T, trans_a=True, overwrite_c=True)
        return out

    def whole_diagonal(self, X: Array) -> Array:
        out = self.diagonal(X)
        return out + self.basis.variances(X) if self.manifest.finite else out

    def closed_forms(self, X: Array, count: int) -> Array:
        """The basis functions that are in the C code, (n, l, count)."""
        out = np.empty((len(X), self.outputs, count))
        self._lib.lcgpc_basis(self._c, self._doubles(X), len(X), self._doubles(out))
        return out

    def gram(self, rows: Values, columns: Values) -> Array:
        """(len(rows), len(columns)), C-ordered."""
        out = empty_matrix(len(rows), len(columns))
        arguments = (*self._values(rows), *self._values(columns))
        self._run(self._lib.lcgpc_gram, arguments, out, out.size // self.outputs)
        return out

    def diagonal(self, X: Array) -> Array:
        """The prior variances, (n, l)."""
        return self._at_points(self._lib.lcgpc_diagonal, X)

    def variances(self, values: Values) -> Array:
        """The prior variance of each value."""
        return self.diagonal(values.points).ravel()[values.indices]

    def whole_blocks(self, X: Array) -> Array:
        """The prior covariance at each point, (n, l, l)."""
        size, parts = self.outputs, []
        for start in range(0, len(X), 16):
            values = Values.at(X[start : start + 16], range(size), size)
            K = self.whole_gram(values, values).reshape(len(values.points), size, -1, size)
            parts.append(np.einsum("iaib->iab", K))
        return np.concatenate(parts)

    def mean(self, X: Array) -> Array:
        """The mean in the system file, (n, l)."""
        return self._at_points(self._lib.lcgpc_mean, X)

    def product(self, X: Array, Z: Array | None, W: Array, decay: Array | None = None) -> Array:
        """K(X, Z) W as (n, l) for W (m, l), or a stack of such. `Z=None` means X.

        Pairs of points may be skipped if their difference times `decay` is longer than 1.
        """
        stack = np.ascontiguousarray(W).reshape(-1, *W.shape[-2:])
        parts = [
            self._product(X, Z, stack[i : i + MANY], decay) for i in range(0, len(stack), MANY)
        ]
        out = np.concatenate(parts) if parts[1:] else parts[0]
        if not np.isfinite(out).all():
            out = self._product_by_rows(X, X if Z is None else Z, stack)
        return out.reshape(*W.shape[:-2], len(X), -1)

    def _product_by_rows(self, X: Array, Z: Array, W: Array) -> Array:
        """Slower, but right for points so far apart that a power of their distance overflows."""
        rows, columns = (Values.at(own, range(self.outputs), self.outputs) for own in (X, Z))
        flat, step = W.reshape(len(W), -1), 1 + 2**20 // len(columns)
        with np.errstate(over="ignore", invalid="ignore"):
            starts = range(0, len(rows), step)
            out = np.hstack([flat @ self.gram(columns, rows[i : i + step]) for i in starts])
        if not np.isfinite(out).all():
            raise InputError(
                "the product overflows.\nChoose units that bring the values nearer to 1."
            )
        return out

    def times(self, rows: Values, columns: Values, V: Array, decay: Array | None = None) -> Array:
        """V gram(columns, rows), without the matrix."""
        W = np.zeros((len(V), len(columns.points) * self.outputs))
        W[:, columns.indices] = V
        tables = self.product(
            rows.points, columns.points, W.reshape(len(V), -1, self.outputs), decay
        )
        return tables.reshape(len(V), -1)[:, rows.indices]

    def _product(self, X: Array, Z: Array | None, W: Array, decay: Array | None) -> Array:
        """In several calls if it is long."""
        pairs = len(X) * W.shape[1] * len(W)
        if decay is not None and pairs > _PAIRS_PER_CALL // 8:
            a, b = (own[:: 1 + len(own) // 100] * decay for own in (X, X[1:] if Z is None else Z))
            pairs = int(pairs * (np.square(a[:, None] - b).sum(axis=2) < 1.5).mean()) + pairs // 200
        calls = min(
            1 + pairs * self.outputs // _PAIRS_PER_CALL, 1 + len(X) // (512 if Z is None else 32)
        )
        weights = (
            self._doubles(W),
            len(W),
            self._library.ffi.NULL if decay is None else self._doubles(decay),
        )
        parts: list[Array] = []
        arguments: tuple[Any, ...]
        for call in range(calls):
            if Z is None:
                part = np.empty((len(W), len(X), self.outputs))
                arguments = (self._doubles(X), len(X), *weights, call, calls)
                self._run(self._lib.lcgpc_symmetric_product, arguments, part, pairs)
                parts = [sum(parts, part)]
            else:
                own = X[len(X) * call // calls : len(X) * (call + 1) // calls]
                parts.append(np.empty((len(W), len(own), self.outputs)))
                arguments = (self._doubles(own), len(own), self._doubles(Z), len(Z), *weights)
                self._run(self._lib.lcgpc_product, arguments, parts[-1], pairs)
        return np.concatenate(parts, axis=1) if parts[1:] else parts[0]

    def gradient(self, tiles: Iterable[tuple[Values, Values, Array]], X: Array, W: Array) -> Array:
        """With respect to `settings.packed`, of the sum of G * gram(rows, columns) over the tiles
        (rows, columns, G), and of W * mean(X)."""
        inner, out = np.zeros(self._library.adjoints), np.empty(len(self._h))
        for rows, columns, G in tiles:
            arguments = (*self._values(rows), *self._values(columns), self._doubles(G))
            self._run(self._lib.lcgpc_gram_gradient, arguments, inner, G.size // self.outputs)
        d = self._doubles(inner)
        self._lib.lcgpc_mean_gradient(self._c, self._doubles(X), len(X), self._doubles(W), d)
        self._lib.lcgpc_chain(self._h, d, self._doubles(out))
        return out

    def _at_points(self, function: Any, X: Array) -> Array:
        out = np.empty((len(X), self.outputs))
        function(self._c, self._doubles(X), len(X), self._doubles(out))
        return out

    def _run(self, function: Any, arguments: tuple[Any, ...], out: Array, pairs: int) -> None:
        wanted = pairs // _PAIRS_PER_THREAD
        threads = min(wanted, self._library.threads()) if wanted > 1 else 1
        if function(self._c, *arguments, self._doubles(out), threads):
            raise TooLargeError("there is no memory for a copy of the points.\nUse fewer at once.")

    def _values(self, values: Values) -> tuple[Any, Any, int]:
        indices = self._library.ffi.from_buffer("int64_t[]", values.indices)
        return self._doubles(values.points), indices, len(values)

    def _doubles(self, array: Array) -> Any:
        return self._library.ffi.from_buffer("double[]", array)
