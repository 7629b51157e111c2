"""The constructor's `noise_variance`, and what it comes to for some data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.named import is_each
from lcgpc_runtime.noise.white import DEFAULT_NOISE, noise_variance, of_rows


@dataclass(frozen=True)
class NoiseSetting:
    value: Any
    outputs: Sequence[str]
    white: Array
    """For each output, 1 if its noise has a white term, and else 0."""

    @property
    def left_out(self) -> bool:
        return self.value is None or is_each(self.value)

    def variance(self, Y: Array | None, estimate: Array | None = None) -> Array:
        """What was given, else what `fit` found, else the default. Y is None without rows."""
        Y = np.zeros((0, len(self.outputs))) if Y is None else Y
        noise = self.value
        if self.left_out:
            noise = DEFAULT_NOISE if estimate is None else estimate
        return self._applied(noise_variance(self.outputs, noise, Y), not self.left_out)

    def replaced(self, noise: Table, Y: Array) -> Array:
        """By the noise that came with the rows."""
        return self._applied(of_rows(self.outputs, noise, Y), given=True)

    def _applied(self, noise: Array, given: bool) -> Array:
        if (white := self.white).all():
            return noise
        if given and not white.any() and np.nan_to_num(noise).any():
            raise InputError(
                "noise_variance is given, and 'noise:' has no term for it.\n"
                "Add 'white' or 'student' to that line, or leave noise_variance out."
            )
        return np.where(white > 0, noise, 0.0) if white.any() else np.array(0.0)
