"""What the solvers know of base kernels that decay: how far they reach, and their spectra.

Distances and frequencies are in units of the length scale. `order` is that of B, and a `level`
is a share of the variance.
"""

from dataclasses import dataclass
from math import gamma, log, pi, sqrt
from typing import Protocol

import numpy as np
from scipy import special

from lcgpc_runtime.arrays import Array


class Spectrum(Protocol):
    def reach(self, level: float, order: int) -> float:
        """The distance beyond which correlations are below `level`."""

    def density(self, square: Array, dimensions: int) -> Array:
        """The Fourier transform of the kernel, by the square of the frequency."""

    def tail(self, square: Array, dimensions: int, order: int) -> Array:
        """The level that lies in higher frequencies."""

    def band(self, level: float, dimensions: int, order: int) -> float:
        """The frequency at which `tail` is `level`."""


class _Gaussian:
    def reach(self, level: float, order: int) -> float:
        r, level = 1.0, level / 10  # A margin costs little where the fall is so steep.
        for _ in range(8):  # r^(2 order) exp(-r^2 / 2) = level
            r = sqrt(2 * (2 * order * log(max(r, 1.0)) - log(level)))
        return r

    def density(self, square: Array, dimensions: int) -> Array:
        return np.asarray((2 * pi) ** (dimensions / 2) * np.exp(-square / 2))

    def tail(self, square: Array, dimensions: int, order: int) -> Array:
        return np.asarray(special.gammaincc(dimensions / 2 + order, square / 2))

    def band(self, level: float, dimensions: int, order: int) -> float:
        return sqrt(2 * special.gammainccinv(dimensions / 2 + order, level))


@dataclass(frozen=True)
class _Matern:
    nu: float

    def reach(self, level: float, order: int) -> float:
        q = 1.0
        for _ in range(8):  # q^(nu - 1/2) exp(-q) = level
            q = (self.nu - 0.5) * log(max(q, 1.0)) - log(level)
        return q / sqrt(2 * self.nu)

    def density(self, square: Array, dimensions: int) -> Array:
        power = self.nu + dimensions / 2
        scale = (2 * pi / self.nu) ** (dimensions / 2) * gamma(power) / gamma(self.nu)
        return np.asarray(scale * (1 + square / (2 * self.nu)) ** -power)

    def tail(self, square: Array, dimensions: int, order: int) -> Array:
        share = 2 * self.nu / (2 * self.nu + square)
        return np.asarray(special.betainc(*self._shape(dimensions, order), share))

    def band(self, level: float, dimensions: int, order: int) -> float:
        share = special.betaincinv(*self._shape(dimensions, order), level)
        return sqrt(2 * self.nu * (1 / share - 1))

    def _shape(self, dimensions: int, order: int) -> tuple[float, float]:
        return self.nu - order, dimensions / 2 + order


SPECTRA: dict[str, Spectrum] = {
    "se": _Gaussian(),
    **{f"matern{n}2": _Matern(n / 2) for n in (3, 5, 7, 9)},
}
