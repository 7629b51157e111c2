"""A prior in one coordinate as a linear stochastic equation.

A Matérn latent g of order p + 1/2 solves (d/dt + rate)^(p+1) g = white noise (Hartikainen and
Särkkä, 2010). Its state is g and p derivatives, each over that power of the rate, and B reads it.
"""

from dataclasses import dataclass
from functools import cache
from math import comb, factorial, gamma, sqrt

import numpy as np
from scipy.linalg import block_diag

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.native.manifest import Manifest, Term, value_of
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

_SIZES = {f"matern{2 * p + 1}2": p + 1 for p in range(1, 5)}
_LARGEST = 40  # states; the time grows with their cube


def obstacle(manifest: Manifest) -> str | None:
    """Why the prior is not such an equation."""
    if len(manifest.coordinates) > 1:
        return "there is more than one coordinate"
    if manifest.varying:
        return "the coefficients of B vary, or the kernel has a linear factor"
    if not manifest.latents:
        return "B is zero"
    if any(move[0][0] for term in manifest.terms for move in term.moves):
        return "B has shifts"
    if not all(map(_size, manifest.terms)):
        return "a term of the kernel is not one Matérn kernel or a constant"
    return f"it would need more than {_LARGEST} states" if size(manifest) > _LARGEST else None


def size(manifest: Manifest) -> int:
    return sum(_size(term) * len(term.latents) for term in manifest.terms)


@dataclass(frozen=True)
class Dynamics:
    """The arrays are those of `chain` in kernel.h."""

    rate: Array
    series: Array
    prior: Array
    readout: Array

    @classmethod
    def of(cls, kernel: Kernel) -> "Dynamics":
        terms = kernel.manifest.terms
        sizes = tuple(_size(term) for term in terms for _ in term.latents)
        rates, readouts = zip(*(_read(kernel, term) for term in terms), strict=True)
        return cls(np.concatenate(rates), *_blocks(sizes), np.hstack(readouts))


def _size(term: Term) -> int:
    """The states for each latent, or 0."""
    kinds = [factor.kind for factor in term.factors if factor.kind != "constant"]
    return 1 if not kinds else 0 if kinds[1:] else _SIZES.get(kinds[0], 0)


def _read(kernel: Kernel, term: Term) -> tuple[Array, Array]:
    parameters, count, rate = list(kernel.settings.parameters.values()), _size(term), 0.0
    for factor in (factor for factor in term.factors if factor.kind != "constant"):
        rate = sqrt(2 * count - 1) / geometry.lengths(kernel, factor)[0]
    variances = geometry.latent_variances(kernel, term)
    readout = np.zeros((kernel.outputs, len(term.latents), count))
    for output, column, coefficient, (power,), _ in term.symbol:
        readout[output, column, power] += value_of(coefficient, parameters) * rate**power
    readout *= np.sqrt(variances)[:, None]
    return np.full(readout[0].size, rate), readout.reshape(kernel.outputs, -1)


@cache
def _blocks(sizes: tuple[int, ...]) -> tuple[Array, Array]:
    """The series of the nilpotent part of the drift, and the stationary covariance."""
    nilpotent, priors = [], []
    for n in sizes:
        nilpotent.append(np.eye(n) + np.eye(n, k=1))
        nilpotent[-1][-1] -= [comb(n, k) for k in range(n)]
        moments = np.array([gamma(j + 0.5) * gamma(n - j - 0.5) for j in range(n)])
        a, b = np.indices((n, n))
        priors.append((1j ** (a - b)).real.round() * moments[(a + b) // 2] / moments[0])
    N, orders = block_diag(*nilpotent), range(max(2, *sizes))
    series = [np.linalg.matrix_power(N, k) / factorial(k) for k in orders]
    return np.array(series), block_diag(*priors)
