"""The modes of a strip: solutions v(x) exp(z . t), with polynomials v on the cross-section.

The equations become L(z) v = 0. With too few boundary conditions, every z has solutions. Otherwise
one entry of z is an eigenvalue of the polynomial L. A mode is kept only if its residual is small.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb, gcd
from typing import Any

import numpy as np
from scipy import linalg

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import memory
from lcgpc_runtime.priors.discrete.equations import Equations
from lcgpc_runtime.priors.discrete.space import Space
from lcgpc_runtime.priors.domains.domain import Domain

RESIDUAL = 1e-6
_SHIFT = 0.737  # in the natural units, where it is unlikely to be an eigenvalue
_CLOSE = 1e-4  # Rounding splits a repeated eigenvalue by less.
_LONGEST_CHAIN = 4  # powers of t beside z = 0: a bent beam has a cubic


@dataclass(frozen=True)
class Modes:
    """Mode k is the sum over m of v[k, m] t^m exp(z[k] . t), with t in its natural length."""

    z: Any
    v: Any
    """(modes, powers of t, unknowns times functions)."""
    source: Any
    """The number of the frequency that each belongs to."""


def default_size(dimensions: int, unknowns: int, many: bool) -> int:
    """`many` says that the cross-section is solved for many frequencies."""
    return (
        unknowns * (28 if many else 48)
        if dimensions == 1
        else min(unknowns * 400, max(800, 100 * unknowns))
    )


class Section:
    """The box of the equations is flat along the `exact` axes, of which the last is t."""

    def __init__(self, equations: Equations, size: int, exact: Sequence[int]) -> None:
        self.equations, self.exact, unknowns = equations, list(exact), equations.unknowns
        memory.require(60 * size**2, f"a cross-section of {size:,} functions", "Lower n_basis.")
        self.space = space = Space(equations.domain, equations.box, size // unknowns)
        X = equations.domain.inside(equations.box, 4 * len(space), 0, True)
        d = X.shape[1]
        _, singular, right = linalg.svd(space.at(X, [0] * d) / np.sqrt(len(X)), full_matrices=False)
        self.orthonormal = (right.T / singular)[:, singular > 1e-9 * singular[0]]
        """Turns the entries of v into coefficients of the space."""
        slopes = (space.at(X, unit) @ self.orthonormal for unit in np.eye(d, dtype=int).tolist())
        self.roughness = np.array([own.T @ own / len(X) for own in slopes])
        """The mean square slope along each axis, as a quadratic form."""
        self._parts = self._assembled()

    def _assembled(self) -> dict[tuple[int, ...], Array]:
        """The factor of each monomial in z, which is measured in the natural lengths."""
        equations, width = self.equations, self.orthonormal.shape[1]
        sample = [*equations.sample(len(self.space))]
        shape, start = (sum(len(X) for _, X, _ in sample), equations.unknowns, width), 0
        parts: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(shape))
        for condition, X, weight in sample:
            for j, c, powers, moved in condition.terms(X):
                along = tuple(powers[axis] for axis in self.exact)
                across = [power * (axis not in self.exact) for axis, power in enumerate(powers)]
                scale = (
                    weight * equations.sizes[j] / np.prod(equations.lengths[self.exact] ** along)
                )
                values = self.space.at(moved, across) @ self.orthonormal
                parts[along][start : start + len(X), j] += scale * c[:, None] * values
            start += len(X)
        return {along: part.reshape(len(part), -1) for along, part in parts.items()}

    def _in_last(self, others: Any) -> list[Any]:
        """L as a polynomial in the last entry of z, lowest power first."""
        top = max(along[-1] for along in self._parts)
        found = [np.zeros(next(iter(self._parts.values())).shape)] * (top + 1)
        for along, part in self._parts.items():
            found[along[-1]] = found[along[-1]] + np.prod(others ** np.array(along[:-1])) * part
        return found

    @cached_property
    def nullity(self) -> int:
        """How many solutions a z has that is not special."""
        return len(self._null(0.31j * np.sqrt(np.arange(2, 2 + len(self.exact)))))

    def _null(self, z: Any) -> Any:
        L = self._in_last(z[:-1])
        return _kernel(
            sum(z[-1] ** k * part for k, part in enumerate(L)), 1 + np.abs(z).max() ** (len(L) - 1)
        )

    def continuous(self, frequencies: Array) -> Modes:
        """For frequencies (count, exact axes), in the natural lengths."""
        found = [self._null(1j * own) for own in frequencies]
        source = np.repeat(np.arange(len(found)), [*map(len, found)])
        return Modes(1j * frequencies[source], np.vstack(found)[:, None], source)

    def discrete(self, frequencies: Array) -> Modes:
        """For frequencies along all exact axes but the last."""
        found = [
            (np.append(1j * own, s), v, number)
            for number, own in enumerate(frequencies)
            for s, v in _eigenpairs(self._in_last(1j * own if own.size else own))
        ]
        if len(self.exact) == 1:
            found += [(np.zeros(1), v, 0) for v in _chains(self._in_last(np.zeros(0)))]
        width = self.equations.unknowns * self.orthonormal.shape[1]
        z, source = np.zeros((len(found), len(self.exact)), complex), np.zeros(len(found), np.int64)
        v = np.zeros((len(found), max((len(own[1]) for own in found), default=1), width), complex)
        for k, mode in enumerate(found):
            z[k], v[k, : len(mode[1])], source[k] = mode
        return Modes(z, v, source)


def section(
    spec: Mapping[str, Any], parameters: Sequence[float], domain: Domain, size: int
) -> Section:
    box = domain.closed(np.zeros_like(domain.box))
    box[:, spec["exact"]] = box[0, spec["exact"]]
    return Section(Equations(spec, parameters, domain, box), size, spec["exact"])


def _kernel(L: Any, size: float) -> Any:
    """Orthonormal rows v for which L v is small against `size`."""
    _, singular, right = linalg.svd(L, full_matrices=len(L) < L.shape[1], check_finite=False)
    return right[int((singular > 0.1 * RESIDUAL * size).sum()) :].conj()


def _eigenpairs(L: list[Any]) -> Iterator[tuple[complex, Any]]:
    """Each eigenvalue with each of its solutions, (powers of t, width). Where L holds only even
    powers, say, a problem of half the size gives the squares."""
    if not (step := gcd(*(k for k, part in enumerate(L) if part.any()))):
        return
    (s, v), real = _eigenvectors(L[::step]), all(map(np.isrealobj, L))
    left = np.ones(len(s), bool)
    for k in np.argsort(np.abs(s)):
        if not left[k]:
            continue
        close = left & (np.abs(s - s[k]) <= _CLOSE * abs(s[k]))
        # With fewer vectors than copies, powers of t multiply the exponential.
        chained = close.sum() > 1 and linalg.orth(v[:, close], 10 * _CLOSE).shape[1] < close.sum()
        same = close if chained else left & (np.abs(s - s[k]) <= RESIDUAL * abs(s[k]) + 1e-10)
        left &= ~same
        plain = (linalg.orth(v[:, same], _CLOSE) if same.sum() > 1 else v[:, same]).T[:, None]
        for root in complex(s[same].mean()) ** (1 / step) * np.exp(
            2j * np.pi * np.arange(step) / step
        ):
            if not real or root.imag >= -1e-9 * abs(root):  # The others are conjugates.
                longer = _chains(_about(L, root), 1 + abs(root) ** (len(L) - 1)) if chained else []
                yield from ((root, own) for own in (longer if len(longer) else plain))


def _about(L: list[Any], shift: complex) -> list[Any]:
    """The coefficients of the same polynomial in s - shift."""
    terms = range(len(L))
    return [sum(comb(k, m) * shift ** (k - m) * L[k] for k in terms[m:]) for m in terms]


def _eigenvectors(L: list[Any]) -> tuple[Any, Any]:
    """Of a polynomial with more rows than columns. About a shift, every solution is also one of
    the least-squares problem, which is square; the residual then tells which are true."""
    first, *others = _about(L, _SHIFT)
    Q, R = linalg.qr(first, mode="economic")
    top = -linalg.solve_triangular(R, Q.conj().T @ np.hstack(others))
    inverse, vectors = linalg.eig(np.vstack([top, np.eye(top.shape[1] - len(top), top.shape[1])]))
    kept = (np.abs(inverse) > 1e-14) & vectors[: len(top)].any(axis=0)
    s, v = _SHIFT + 1 / inverse[kept], vectors[: len(top), kept]
    v = v / np.linalg.norm(v, axis=0)
    terms = [s**k * (part @ v) for k, part in enumerate(L)]
    size = 0.1 + np.linalg.norm(terms, axis=1).max(axis=0)
    true = np.linalg.norm(sum(terms), axis=0) <= RESIDUAL * size
    return s[true], v[:, true]


def _chains(L: list[Any], size: float = 1.0) -> Any:
    """The solutions that are polynomials in t, (count, powers of t, width)."""
    width = L[0].shape[1]
    found = np.zeros((0, 1, width))
    for length in range(1, _LONGEST_CHAIN + 1):
        derive = np.diag(np.arange(1.0, length), 1)
        whole = sum(np.kron(np.linalg.matrix_power(derive, k), part) for k, part in enumerate(L))
        if len(longer := _kernel(whole, size)) <= len(found):
            break
        found = longer.reshape(-1, length, width)
    return found
