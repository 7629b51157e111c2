"""`white`: Gaussian noise that is independent between values, and its `noise_variance`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.named import is_each, one_or_each, require
from lcgpc_runtime.noise.term import Term

NOISE = "noise_variance"
DEFAULT_NOISE = 1e-10


class WhiteTerm(Term):
    example = "white"
    white = True


@dataclass(frozen=True)
class White:
    """A diagonal N. It solves as `Cholesky` does, by `whiten` and then `finish`."""

    variances: Array

    def add_to(self, panel: Array, rows: slice) -> None:
        np.einsum("ii->i", panel[:, rows])[:] += self.variances[rows]

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.variances).sum())

    def whiten(self, V: Array) -> Array:
        V /= np.sqrt(self.variances)
        return V

    finish = whiten


def noise_variance(outputs: Sequence[str], value: Table, Y: Array) -> Array:
    """Of shape (), (l,) or Y's. Where nothing was observed it may be NaN."""
    if (named := arrays.keys(value)) is not None and getattr(value, "shape", ()) != (len(Y),):
        noise = _noise_by_name(value, named, outputs)
    elif named is not None and set(named) <= set(outputs):
        noise = one_or_each(value, NOISE, outputs, default=np.nan)
    else:
        noise = arrays.numbers(value, NOISE).copy()
    if len(outputs) == 1 and noise.shape == (len(Y),):
        noise = noise[:, None]
    if noise.shape not in ((), (len(outputs),), Y.shape):
        raise InputError(
            f"{NOISE} has shape {noise.shape}.\nGive a number, one for each of "
            f"{', '.join(outputs)}, or an array of Y's shape, {Y.shape}."
        )
    unused = np.isnan(Y) if noise.ndim == 2 else np.isnan(Y).all(axis=0 if noise.ndim else None)
    require(np.where(unused, 0.0, noise), unused | (noise >= 0), NOISE, "zero or positive")
    return noise


def of_rows(outputs: Sequence[str], value: Table, Y: Array) -> Array:
    """The same, where a flat array has a value for each row."""
    if is_each(value):
        raise InputError(
            'noise_variance="each" belongs to the constructor.\n'
            'Write GaussianProcess(noise_variance="each").fit(X, Y).'
        )
    named = arrays.keys(value)
    if named is None or (arrays.is_series(value) and not set(named) <= set(outputs)):
        value = arrays.numbers(value, NOISE)
        if value.shape in ((len(Y),), (len(Y), 1)):
            value = np.broadcast_to(value.reshape(-1, 1), Y.shape)
        elif value.shape not in ((), Y.shape):
            raise InputError(
                f"noise_variance has shape {value.shape}.\nGive one for each of the {len(Y)} rows, "
                f"or an array of Y's shape, {Y.shape}."
            )
    return noise_variance(outputs, value, Y)


def _noise_by_name(value: Any, named: list[Any], outputs: Sequence[str]) -> Array:
    if all(np.ndim(value[key]) == 0 for key in named):
        return one_or_each(value, NOISE, outputs, default=np.nan)
    return arrays.observations(value, NOISE, outputs).copy()
