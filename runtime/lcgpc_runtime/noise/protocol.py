"""What a term of the noise provides, and what a solver may ask of the noise."""

from typing import Protocol

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.noise.white import White


class Term(Protocol):
    """Noise that is correlated between readings of one output."""

    def covariance(self, X: Array, Z: Array) -> Array:
        """Between the readings at X (n, d) and at Z (m, d), as (n, m)."""


class Noise(Protocol):
    """The covariance N of the noise in a list of values."""

    def add_to(self, panel: Array, rows: slice) -> None:
        """panel += N[rows, :rows.stop]."""

    def white(self) -> White:
        """For a method that needs a diagonal N. Raises if it is not."""
