"""Exponential solutions Re and Im of v exp(z . x), with A(z) v = 0.

Along all axes but one z is imaginary, with the spectrum of a squared exponential; the variety
gives the rest. The frequencies are a fixed, evenly spread sequence that is somewhat wider than
that spectrum, and weights make up the difference.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import memory
from lcgpc_runtime.native.manifest import value_of
from lcgpc_runtime.priors.bases.basis import Basis

_COUNTS = (400, 1600, 2400)  # by default, for one, two and more free axes


class Waves(Basis):
    truncated = True

    def _prepare(self, n_basis: int | None) -> int:
        self._shape = self._spec["equations"], self._manifest.unknowns
        wanted = n_basis or _COUNTS[min(len(self._lengths) - 2, 2)]
        memory.require(3 * wanted**2, f"a basis of {wanted:,} functions", "Lower n_basis.")
        sheets = self._spec["sheets"]
        each = sum(2 * len(self._sheet(sheet, 1)[0]) for sheet in sheets)
        z, v = zip(*(self._sheet(sheet, -(-wanted // each)) for sheet in sheets), strict=True)
        self._require_simple_roots()
        self._z, self._v = np.vstack(z), np.vstack(v) / np.sqrt(len(sheets))
        return 2 * len(self._z)

    def _rates(self) -> Array:
        return np.asarray(np.abs(self._z.real).max(axis=0))

    def _require_simple_roots(self) -> None:
        """Where parameters make roots meet and the kernel does not grow, x exp(z . x) is lost."""
        z = np.vstack([self._points(sheet, 1)[0] for sheet in self._spec["sheets"]])
        near = np.abs(z[:, None] - z) <= 1e-7 * np.abs(z).max(axis=0)
        for own, copies in zip(z, near.all(axis=2).sum(axis=1), strict=True):
            if copies > 1 and copies > self._kernels(own[None]).shape[1]:
                raise _degenerate()

    def _unknowns(self, X: Array, powers: Sequence[int]) -> Array:
        waves = np.exp(sum(np.outer(x, z) for x, z in zip(X.T, self._z.T, strict=True)))
        amplitudes = self._v.T * (self._z ** np.array(powers)).prod(axis=1)
        return np.ascontiguousarray(waves[:, None] * amplitudes).view(float)

    def _sheet(self, sheet: Mapping[str, Any], count: int) -> tuple[Any, Any]:
        """The rows z and v for so many frequencies."""
        z, weights = self._points(sheet, count)
        v = self._kernels(z) * np.sqrt(weights)[:, None, None]
        return np.repeat(z, v.shape[1], axis=0), v.reshape(-1, self._shape[1])

    def _points(self, sheet: Mapping[str, Any], count: int) -> tuple[Any, Array]:
        """The z on a sheet, with their weights."""
        axis, d = sheet["axis"], len(self._lengths)
        xi, weights = _frequencies(count, d - 1)
        z = 1j * np.insert(xi, axis, 0, axis=1) / self._lengths
        degree = max(powers[axis] for _, powers in sheet["polynomial"])
        coefficients = np.zeros((count, degree + 1), complex)
        for c, powers in sheet["polynomial"]:
            others = np.delete(z ** np.array(powers), axis, axis=1).prod(axis=1)
            coefficients[:, powers[axis]] += value_of(c, self._parameters) * others
        z = np.repeat(z, degree, axis=0)
        z[:, axis] = _roots(coefficients).ravel()
        return z, np.repeat(weights, degree) / degree

    def _kernels(self, z: Any) -> Any:
        """An orthonormal basis of each kernel, (len(z), nullity, unknowns), that is smooth in z."""
        A, sizes = np.zeros((len(z), *self._shape), complex), np.zeros((len(z), *self._shape))
        for row, column, c, powers in self._spec["A"]:
            term = value_of(c, self._parameters) * (z ** np.array(powers)).prod(axis=1)
            A[:, row, column] += term
            sizes[:, row, column] += np.abs(term)
        rows = sizes.max(axis=2, keepdims=True) + 1e-300
        columns = (sizes / rows).max(axis=1, keepdims=True)
        columns[columns == 0] = 1
        _, singular, right = np.linalg.svd(A / rows / columns)
        rank = min(int(np.median((singular > 1e-9).sum(axis=1))), self._shape[1] - 1)
        null = np.linalg.qr((right[:, rank:].conj() / columns).transpose(0, 2, 1))[0]
        # The projection of fixed vectors does not depend on the phases that the SVD chose.
        rows, columns = np.arange(1, null.shape[1] + 1), np.arange(2, null.shape[2] + 2)
        fixed = np.cos(np.outer(rows, np.sqrt(columns)))
        left, _, turn = np.linalg.svd(null.conj().transpose(0, 2, 1) @ fixed)
        return (null @ left @ turn).transpose(0, 2, 1).copy()


def _frequencies(count: int, dimensions: int) -> tuple[Array, Array]:
    """In half of the space, since the other half holds the conjugates; and their weights."""
    index, ratio = np.arange(count) + 0.5, 2.0
    for _ in range(60):  # the golden ratio, for the dimensions after the first
        ratio = (1 + ratio) ** (1 / max(2, dimensions))
    rest = np.outer(index, ratio ** -np.arange(1.0, dimensions)) % 1
    normal, width = ndtri(np.column_stack([0.5 + index / (2 * count), rest])), 1 + 0.9 / dimensions
    weights = np.exp((1 - width**2) * np.square(normal).sum(axis=1) / 2)
    return width * normal, weights / weights.sum()


def _roots(coefficients: Any) -> Any:
    """Of each row, lowest power first; in an order that small changes keep."""
    monic = coefficients[:, :-1] / coefficients[:, -1:]
    if not np.isfinite(monic).all():
        raise _degenerate()
    companion = np.tile(np.eye(monic.shape[1], k=1, dtype=complex), (len(monic), 1, 1))
    companion[:, -1] = -monic
    roots = np.linalg.eigvals(companion)
    return np.take_along_axis(roots, np.argsort(0.618 * roots.real + roots.imag), axis=1)


def _degenerate() -> InputError:
    return InputError(
        "with this lengthscale and these parameters the exponential solutions degenerate.\n"
        "Choose others, or write the numbers into the equations and compile again."
    )
