"""Points z of the characteristic variety, and the polynomials p for which p(x) exp(z . x) solves
the system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native.manifest import value_of
from lcgpc_runtime.priors.bases.frequencies import frequencies
from lcgpc_runtime.priors.discrete.units import Term


@dataclass(frozen=True)
class Component:
    """z is imaginary along most axes. Along each of the others, it is a root of a polynomial."""

    polynomials: Mapping[int, Sequence[tuple[Any, Sequence[int]]]]
    degree: int
    """That of p, which depends only on those axes."""

    def monomials(self, d: int) -> Indices:
        own = (range(self.degree + 1) if a in self.polynomials else [0] for a in range(d))
        return np.array([powers for powers in product(*own) if sum(powers) <= self.degree])

    def points(self, count: int, lengths: Array, parameters: Sequence[float]) -> tuple[Any, Array]:
        """For so many frequencies; with their weights."""
        free = [axis for axis in range(len(lengths)) if axis not in self.polynomials]
        xi, weights = frequencies(count, len(free))
        z = np.zeros((len(xi), len(lengths)), complex)
        z[:, free] = 1j * xi / lengths[free]
        for axis, polynomial in self.polynomials.items():
            degree = max(powers[axis] for _, powers in polynomial)
            coefficients = np.zeros((len(z), degree + 1), complex)
            for c, powers in polynomial:
                others = np.delete(z ** np.array(powers), axis, axis=1).prod(axis=1)
                coefficients[:, powers[axis]] += value_of(c, parameters) * others
            z, weights = np.repeat(z, degree, axis=0), np.repeat(weights, degree) / degree
            z[:, axis] = _roots(coefficients).ravel()
        return z, weights


def derivative(z: Any, monomials: Indices, lengths: Array, powers: Sequence[int]) -> Any:
    """What it does to the coefficients of p in x / lengths, (len(z), monomials, monomials)."""
    out = np.tile(np.eye(len(monomials), dtype=complex), (len(z), 1, 1))
    for axis, power in enumerate(powers):
        lowered = monomials - np.eye(len(powers), dtype=int)[axis]
        inner = (monomials[:, None] == lowered).all(axis=2) * monomials[:, axis] / lengths[axis]
        for _ in range(power):
            out = z[:, axis, None, None] * out + (inner @ out if inner.any() else 0)
    return out


class Symbol:
    """The matrix A, as it acts on polynomials times exponentials."""

    def __init__(self, spec: Mapping[str, Any], unknowns: int, parameters: Sequence[float]) -> None:
        self._shape = spec["equations"], unknowns
        self._terms = [(i, j, value_of(c, parameters), powers) for i, j, c, powers in spec["A"]]

    def magnitudes(self) -> list[Term]:
        return [(i, j, abs(c), powers) for i, j, c, powers in self._terms]

    def kernels(self, z: Any, own: Component, lengths: Array, sizes: Array) -> tuple[Indices, Any]:
        """For each solution the number of its z, and its p as (unknowns, monomials). Those of one z
        are orthonormal when the unknowns are measured in `sizes`, and smooth in z."""
        monomials = own.monomials(z.shape[1])
        m, (height, width) = len(monomials), self._shape
        A = np.zeros((len(z), height, m, width, m), complex)
        sizes_of_terms = np.zeros((len(z), height, m, width, m))
        for row, column, c, powers in self._terms:
            A[:, row, :, column] += (term := c * derivative(z, monomials, lengths, powers))
            sizes_of_terms[:, row, :, column] += np.abs(term)
        rows = sizes_of_terms.max(axis=(2, 3, 4), keepdims=True) + 1e-300
        columns = (sizes_of_terms / rows).max(axis=(1, 2, 4), keepdims=True)
        columns[columns == 0] = 1
        _, singular, right = np.linalg.svd((A / rows / columns).reshape(len(z), height * m, -1))
        ranks = (singular > 1e-9).sum(axis=1)
        if len(own.polynomials) == 1:  # Else some combinations of roots are not on the variety.
            ranks[:] = min(int(np.median(ranks)), width * m - 1)
        scale = np.repeat(columns.reshape(len(z), 1, width) * sizes, m, axis=2)
        numbers, found = [np.zeros(0, np.int64)], [np.zeros((0, width, m), complex)]
        for rank in np.unique(ranks[ranks < width * m]):
            at = np.flatnonzero(ranks == rank)
            null = _canonical(right[at, rank:].conj() / scale[at])
            numbers.append(np.repeat(at, null.shape[1]))
            found.append(null.reshape(-1, width, m) * sizes[:, None])
        return np.concatenate(numbers), np.concatenate(found)


def _canonical(rows: Any) -> Any:
    """Orthonormal rows with the same span. The projection of fixed vectors does not depend on the
    phases that the SVD chose."""
    null = np.linalg.qr(rows.transpose(0, 2, 1))[0]
    fixed = np.cos(
        np.outer(np.arange(1, null.shape[1] + 1), np.sqrt(np.arange(2, null.shape[2] + 2)))
    )
    left, _, turn = np.linalg.svd(null.conj().transpose(0, 2, 1) @ fixed)
    return (null @ left @ turn).transpose(0, 2, 1)


def _roots(coefficients: Any) -> Any:
    """Of each row, lowest power first; in an order that small changes keep."""
    monic = coefficients[:, :-1] / coefficients[:, -1:]
    if not np.isfinite(monic).all():
        raise degenerate()
    companion = np.tile(np.eye(monic.shape[1], k=1, dtype=complex), (len(monic), 1, 1))
    companion[:, -1] = -monic
    roots = np.linalg.eigvals(companion)
    return np.take_along_axis(roots, np.argsort(0.618 * roots.real + roots.imag), axis=1)


def degenerate() -> InputError:
    return InputError(
        "with this lengthscale and these parameters the exponential solutions degenerate.\n"
        "Choose others, or write the numbers into the equations and compile again."
    )
