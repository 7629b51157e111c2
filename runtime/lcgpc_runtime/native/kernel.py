"""Calls into a kernel's C code."""

import os
import sys
from collections.abc import Iterable, Mapping
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, is_all, runs
from lcgpc_runtime.errors import InputError, TooLargeError
from lcgpc_runtime.host import cores
from lcgpc_runtime.host.memory import empty_matrix
from lcgpc_runtime.host.threads import is_alone
from lcgpc_runtime.native.build import load_extension
from lcgpc_runtime.observations.values import Values

# Waking a thread costs about as much as this many pairs of points.
_PAIRS_PER_THREAD = 2**14
_PAIRS_PER_CALL = 2**30  # times outputs: under a second, after which Ctrl-C is heard
MANY = 8  # right-hand sides in one call; as in product.h
_forked = False


def _note_fork() -> None:
    """GNU OpenMP hangs in a forked child if the parent has used threads, so the child uses one."""
    global _forked
    _forked = True


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_note_fork)


class Library:
    """The loaded binary of one module."""

    def __init__(self, sources: Mapping[str, str], home: Path | None) -> None:
        extension = load_extension(sources, home)
        self.ffi, self.lib = extension.ffi, extension.lib
        build = self.lib.lcgpc_describe()
        self.fingerprint, self.constants = int(build.fingerprint), int(build.constants)
        self.adjoints, self.lanes = int(build.adjoints), int(build.lanes)
        self.openmp = bool(build.openmp)

    def address(self, function: str) -> int:
        """For the runtime's own C."""
        return int(self.ffi.cast("uintptr_t", getattr(self.lib, function)))

    def threads(self) -> int:
        if _forked or is_alone():
            return 1
        offered = int(self.lib.lcgpc_describe().threads) if self.openmp else cores.count()
        return min(offered, cores.quota() or offered)


class CompiledKernel:
    """B k B'^T for the packed settings `h`. Arguments are checked, C-ordered arrays."""

    def __init__(self, library: Library, outputs: int, h: Array) -> None:
        self._library, self._lib = library, library.lib
        self.outputs, self.threads, self._h = outputs, library.threads, self._doubles(h)
        constants = np.empty(library.constants)
        self._c = self._doubles(constants)
        self._lib.lcgpc_constants(self._h, self._c)
        # The margin is for the sums and the Hermite polynomials that multiply the constants.
        if not (np.abs(constants) < 1e200).all():
            raise InputError(
                "the covariance overflows with this lengthscale, variance and parameters.\n"
                "Choose units that bring them nearer to 1."
            )

    def addresses(self) -> tuple[int, int]:
        """Of `lcgpc_gram` and of its constants, for the runtime's own C."""
        return self._library.address("lcgpc_gram"), int(
            self._library.ffi.cast("uintptr_t", self._c)
        )

    def closed_forms(self, X: Array, count: int) -> Array:
        """The basis functions that are in the C code, (n, l, count)."""
        out = np.empty((len(X), self.outputs, count))
        self._lib.lcgpc_basis(self._c, self._doubles(X), len(X), self._doubles(out))
        return out

    def gram(self, rows: Values, columns: Values) -> Array:
        """(len(rows), len(columns)), C-ordered."""
        return self._gram(rows, columns)

    def _gram(self, rows: Values, columns: Values) -> Array:
        out = empty_matrix(len(rows), len(columns))
        arguments = (*self._values(rows), *self._values(columns))
        self._run(self._lib.lcgpc_gram, arguments, out, out.size // self.outputs)
        return out

    def diagonal(self, X: Array) -> Array:
        """The prior variances, (n, l)."""
        return self._at_points(self._lib.lcgpc_diagonal, X)

    def variances(self, values: Values) -> Array:
        """The prior variance of each value."""
        return values.pick(self.diagonal(values.points))

    def mean(self, X: Array) -> Array:
        """The mean in the system file, (n, l)."""
        return self._at_points(self._lib.lcgpc_mean, X)

    def product(self, X: Array, Z: Array | None, W: Array, decay: Array | None = None) -> Array:
        """K(X, Z) W as (n, l) for W (m, l), or a stack of such. `Z=None` means X.

        Pairs of points may be skipped if their difference times `decay` is longer than 1.
        """
        stack = np.ascontiguousarray(W).reshape(-1, *W.shape[-2:])
        parts = [self._product(X, Z, stack[run], decay) for run in runs(len(stack), MANY)]
        out = np.concatenate(parts) if parts[1:] else parts[0]
        if not is_all(np.isfinite(out)):
            out = self._product_by_rows(X, X if Z is None else Z, stack)
        return out.reshape(*W.shape[:-2], len(X), -1)

    def _product_by_rows(self, X: Array, Z: Array, W: Array) -> Array:
        """Slower, but right for points so far apart that a power of their distance overflows."""
        rows, columns = (Values.at(own, self.outputs) for own in (X, Z))
        flat, step = W.reshape(len(W), -1), 1 + 2**20 // len(columns)
        with np.errstate(over="ignore", invalid="ignore"):
            out = np.hstack(
                [flat @ self._gram(columns, rows[run]) for run in runs(len(rows), step)]
            )
        if not np.isfinite(out).all():
            raise InputError(
                "the product overflows.\nChoose units that bring the values nearer to 1."
            )
        return out

    def times(self, rows: Values, columns: Values, V: Array, decay: Array | None = None) -> Array:
        """V gram(columns, rows), without the matrix."""
        return rows.pick(self.product(rows.points, columns.points, columns.table(V), decay))

    def _product(self, X: Array, Z: Array | None, W: Array, decay: Array | None) -> Array:
        """In several calls if it is long."""
        pairs = len(X) * W.shape[1] * len(W)
        if decay is not None and pairs > _PAIRS_PER_CALL // 8:
            a, b = (own[:: 1 + len(own) // 100] * decay for own in (X, X[1:] if Z is None else Z))
            pairs = int(pairs * (np.square(a[:, None] - b).sum(axis=2) < 1.5).mean()) + pairs // 200
        most = 1 + len(X) // (512 if Z is None else 32)
        calls = min(1 + pairs * self.outputs // _PAIRS_PER_CALL, most)
        skipping = self._library.ffi.NULL if decay is None else self._doubles(decay)
        weights = self._doubles(W), len(W), skipping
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
        if not self._library.openmp:  # The threads are started anew, one after another.
            wanted = isqrt(wanted)
        threads = min(wanted, self._library.threads()) if wanted > 1 else 1
        if function(self._c, *arguments, self._doubles(out), threads):
            raise TooLargeError("there is no memory for a copy of the points.\nUse fewer at once.")

    def _values(self, values: Values) -> tuple[Any, Any, int]:
        indices = self._library.ffi.from_buffer("int64_t[]", values.indices)
        return self._doubles(values.points), indices, len(values)

    def _doubles(self, array: Array) -> Any:
        return self._library.ffi.from_buffer("double[]", array)
