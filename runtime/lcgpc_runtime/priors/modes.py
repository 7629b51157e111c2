"""The prior as a sum of waves, each of which solves the equations.

f(x) = Re sum_j amplitude_j gamma_j exp(i k_j . angles(x)), where the real and the imaginary part
of each gamma_j are standard normal. The method is that of Greengard, Rachh and Barnett
(equispaced Fourier representations), with each wave weighted by the symbol of B.
"""

from dataclasses import dataclass
from math import gamma, pi, prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lcgpc_runtime.arrays import Array, Indices, Mask, runs
from lcgpc_runtime.linalg import nufft
from lcgpc_runtime.native.manifest import Factor, Term, value_of
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.spectra import SPECTRA

Complex: TypeAlias = NDArray[np.complex128]


def obstacle(kernel: Kernel) -> str | None:
    """Why the prior is not such a sum."""
    manifest = kernel.manifest
    if manifest.varying:
        return "the coefficients of B vary, or the kernel has a linear factor"
    if len(manifest.coordinates) > 4:
        return "there are more than 4 coordinates"
    for term in manifest.terms:
        factors = _moving(term)
        axes = sorted(axis for factor in factors for axis in factor.axes)
        known = all(factor.kind in SPECTRA for factor in factors)
        if axes != [*range(len(manifest.coordinates))] or not known:
            return "a term of the kernel is not se or Matérn, once along each coordinate"
    return None


@dataclass(frozen=True)
class Lattice:
    low: Array
    high: Array
    """The box of the data."""
    reach: Array
    """Beyond this distance from the box the data have no effect."""
    margin: Array
    """Up to this distance from the box, the periodic copies of the data have none."""
    half: Indices
    """The highest wave number along each axis."""
    level: float
    """The share of the variance that is left out."""

    @classmethod
    def of(
        cls, kernel: Kernel, low: Array, high: Array, level: float, wide: bool, rough: float = 0.0
    ) -> "Lattice":
        """`rough` is as in `geometry.reach`."""
        reach = geometry.reach(kernel, level, rough)
        return cls.spanning(kernel, low, high, reach, reach if wide else reach / 8, level)

    @classmethod
    def spanning(
        cls, kernel: Kernel, low: Array, high: Array, reach: Array, margin: Array, level: float
    ) -> "Lattice":
        band = np.max([_band(kernel, term, level) for term in kernel.manifest.terms], axis=0)
        half = np.minimum(band * (high - low + reach + margin) / (2 * pi), 2**40).astype(np.int64)
        return cls(low, high, reach, margin, half, level)

    @property
    def periods(self) -> Array:
        return self.high - self.low + self.reach + self.margin

    def count(self, kernel: Kernel) -> int:
        """About how many real unknowns there will be."""
        d = len(self.half)
        ball = pi ** (d / 2) / gamma(d / 2 + 1) * prod(float(m) + 0.5 for m in self.half)
        return int(ball * rank(kernel))

    def angles(self, X: Array) -> list[Array]:
        centre, scale = (self.low + self.high) / 2, 2 * pi / self.periods
        return [(column - c) * s for column, c, s in zip(X.T, centre, scale, strict=False)]

    def within(self, X: Array, distance: Array) -> Mask:
        return np.asarray(((self.low - distance <= X) & (self.high + distance >= X)).all(axis=1))

    def plan(self, kind: int, widening: int, count: int, precision: float = 0.0) -> Any:
        """A non-uniform FFT for wave numbers up to `widening` times `half`."""
        return nufft.plan(kind, (2 * widening * self.half + 1).tolist(), count, precision)

    def flat(self, k: Indices, widening: int) -> Indices:
        """How far wave numbers (..., d) lie from the middle of such a grid, flattened."""
        shape = 2 * widening * self.half + 1
        return np.asarray(k @ np.append(np.cumprod(shape[:0:-1])[::-1], 1))

    def series(self, coefficients: Complex, widening: int, X: Array, precision: float = 0) -> Array:
        """The real part of each flattened Fourier series at X, as (n, series)."""
        plan = self.plan(2, widening, len(coefficients), precision)
        out = np.empty((len(X), len(coefficients)))
        grids = coefficients.reshape(len(coefficients), *2 * widening * self.half + 1)
        for run in runs(len(X), max(2**19, grids[0].size)):
            plan.setpts(*self.angles(X[run]))
            out[run] = plan.execute(grids).real.reshape(len(grids), -1).T
        return out


@dataclass(frozen=True)
class Modes:
    """The unknowns are the gamma_j, viewed as twice as many reals. The strongest come first."""

    lattice: Lattice
    k: Indices
    """(J, d). Of k and -k only one is there: that whose last non-zero entry is positive."""
    amplitudes: Complex
    """(J, l)."""
    tails: Array
    """(J,): the level from which each is left out."""

    @classmethod
    def of(cls, kernel: Kernel, lattice: Lattice) -> "Modes":
        ranges = [np.arange(-m, m + 1) for m in lattice.half]
        k = np.stack(np.meshgrid(*ranges[::-1], indexing="ij")[::-1], axis=-1)
        k = k.reshape(-1, len(ranges))[k[..., 0].size // 2 :]
        tail = tails(kernel, 2 * pi * k / lattice.periods)
        order = np.argsort(-tail, kind="stable")[: np.count_nonzero(tail >= lattice.level)]
        k, tail = k[order], tail[order]
        columns = waves(kernel, 2 * pi * k / lattice.periods)
        columns *= np.sqrt((1 + k.any(axis=1)) / lattice.periods.prod())[:, None, None]
        # Columns of B that depend on each other, as those of the curl do, need no unknowns.
        if columns.shape[2] == 1:
            kept = columns.any(axis=(1, 2))
            return cls(lattice, k[kept], columns[kept, :, 0], tail[kept])
        variances = kernel.diagonal(lattice.low[None])[0]
        scaled = columns / np.sqrt(np.where(variances > 0, variances, 1.0))[:, None]
        _, sizes, turns = np.linalg.svd(scaled, full_matrices=False)
        mode, column = np.nonzero(sizes > 1e-12 * sizes[:, :1])
        amplitudes = (columns @ turns.conj().transpose(0, 2, 1))[mode, :, column]
        return cls(lattice, k[mode], amplitudes, tail[mode])

    def __getitem__(self, waves: slice) -> "Modes":
        return Modes(self.lattice, self.k[waves], self.amplitudes[waves], self.tails[waves])

    def weakest(self, factor: float) -> Mask:
        """The unknowns that a level so many times as high would leave out."""
        return np.repeat(self.tails < factor * self.lattice.level, 2)

    def signals(self, weights: Complex) -> Array:
        """(J,): the ratio of signal to noise in each unknown, for the data's Fourier sums."""
        total = weights[:, weights.shape[1] // 2].real
        return np.asarray(np.square(np.abs(self.amplitudes)) @ total / 2)

    def __len__(self) -> int:
        return 2 * len(self.k)

    def field(self, unknowns: Array, X: Array, precision: float = 0.0) -> Array:
        """(n, l), for points within the margin."""
        size = prod(2 * self.lattice.half + 1)
        grids = np.zeros((self.amplitudes.shape[1], size), complex)
        at = size // 2 + self.lattice.flat(self.k, 1)
        gammas = np.ascontiguousarray(unknowns).view(complex)
        for grid, amplitudes in zip(grids, self.amplitudes.T, strict=True):
            np.add.at(grid, at, amplitudes * gammas)
        return self.lattice.series(grids, 1, X, precision)

    def features(self, values: Values) -> Array:
        """What each unknown adds to each value: (values, unknowns), in Fortran order."""
        point, output = values.point, values.output
        own = self.amplitudes[:, output]
        for k, m, angle in zip(
            self.k.T, self.lattice.half, self.lattice.angles(values.points[point]), strict=True
        ):
            own *= np.exp(1j * np.outer(np.arange(-m, m + 1), angle))[k + m]
        F = np.empty((len(point), len(self)), order="F")
        F[:, ::2], F[:, 1::2] = own.real.T, -own.imag.T
        return F


def prior_modes(kernel: Kernel, X: Array, level: float) -> Modes | None:
    """For draws at the points X; None if there is no such sum of a bearable size."""
    if obstacle(kernel):
        return None
    X = X[:, : len(kernel.manifest.coordinates)]
    lattice = Lattice.of(kernel, X.min(axis=0), X.max(axis=0), level, wide=False)
    return Modes.of(kernel, lattice) if lattice.count(kernel) <= 2**22 else None


def rank(kernel: Kernel) -> int:
    """The independent waves of a typical frequency."""
    terms = kernel.manifest.terms
    if (columns := sum(len(term.latents) for term in terms)) == 1:
        return columns
    d = len(kernel.manifest.coordinates)
    xi = np.sqrt(np.arange(2.0, d + 2)) * geometry.metric(kernel, np.zeros((1, d))) / 2
    W = waves(kernel, xi[None])[0]
    return int(np.linalg.matrix_rank(W / (np.abs(W).max(axis=1, keepdims=True) + 1e-300), 1e-12))


def _moving(term: Term) -> list[Factor]:
    return [factor for factor in term.factors if factor.kind != "constant"]


def _band(kernel: Kernel, term: Term, level: float) -> Array:
    band = np.zeros(len(kernel.manifest.coordinates))
    for f in _moving(term):
        band[f.axes] = SPECTRA[f.kind].band(level, len(f.axes), f.order)
        band[f.axes] /= geometry.lengths(kernel, f)
    return band


def _square(kernel: Kernel, factor: Factor, xi: Array) -> Array:
    return np.asarray(np.square(xi[:, factor.axes] * geometry.lengths(kernel, factor)).sum(axis=1))


def tails(kernel: Kernel, xi: Array) -> Array:
    """The share of the variance that lies beyond each frequency."""

    def tail(f: Factor) -> Array:
        return SPECTRA[f.kind].tail(_square(kernel, f, xi), len(f.axes), f.order)

    terms = kernel.manifest.terms
    return np.asarray(np.max([np.min([*map(tail, _moving(t))], axis=0) for t in terms], axis=0))


def waves(kernel: Kernel, xi: Array) -> Complex:
    """B(i xi) times the root of the spectral density, (len(xi), l, columns of all terms)."""
    return np.concatenate([_term_waves(kernel, term, xi) for term in kernel.manifest.terms], 2)


def _term_waves(kernel: Kernel, term: Term, xi: Array) -> Complex:
    parameters, density = list(kernel.settings.parameters.values()), np.ones(len(xi))
    for f in _moving(term):
        density *= SPECTRA[f.kind].density(_square(kernel, f, xi), len(f.axes))
        density *= geometry.lengths(kernel, f).prod()
    variances = geometry.latent_variances(kernel, term)
    symbol = np.zeros((len(xi), kernel.outputs, len(term.latents)), complex)
    for output, column, coefficient, powers, move in term.symbol:
        own: Any = value_of(coefficient, parameters) * 1j ** sum(powers)
        own *= prod(axis**power for axis, power in zip(xi.T, powers, strict=True) if power)
        if any(moved := [value_of(amount, parameters) for amount in term.moves[move]]):
            own = own * np.exp(1j * (xi * moved).sum(axis=1))
        symbol[:, output, column] += own
    return np.asarray(symbol * np.sqrt(density[:, None, None] * variances))
