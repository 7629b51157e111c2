"""All the noise that is independent between values: `noise_variance` and the `Scatter` terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lcgpc_runtime.arrays import Array, runs
from lcgpc_runtime.noise.term import Scatter
from lcgpc_runtime.noise.uses import Use

_CHUNK = 1024  # values whose nodes stay in the cache


@dataclass(frozen=True)
class Errors:
    """Tables (n, l) for readings against forecasts of them. NaN marks what was not observed."""

    error: Array
    variance: Array
    """Of the forecast."""
    square: Array
    """Of the field's value."""


@dataclass(frozen=True)
class Moments:
    """Of each error, under its noise. With the error's variance V, which is random for a heavy
    term, the expectations are given the error."""

    log_density: Array
    precision: Array
    """E[1 / V]."""
    doubt: Array
    """Var[error / V], by which the curvature of the log density falls short of `precision`."""
    share: Array
    """E[noise / V]."""
    weight: Array
    """E[1 / factor]."""


class Scattering:
    def __init__(self, uses: Sequence[Use], settings: Mapping[str, Array], white: Array) -> None:
        """`white` is `noise_variance`: (), (l,) or (n, l)."""
        self._terms: list[tuple[Scatter, list[int]]] = [(u.at(settings), u.outputs) for u in uses]
        self._white = white

    def variance(self, square: Array) -> Array:
        """Where the field has this square, (n, l)."""
        scale, added = self._parts(square)
        for term, outputs in self._terms:
            scale[:, outputs] *= term.mean_factor
        return scale + added

    def moments(self, errors: Errors) -> Moments:
        (scale, added), error = self._parts(errors.square), errors.error
        total = errors.variance + added + scale
        density = -(np.square(error) / total + np.log(2 * np.pi * total)) / 2
        found = np.array([density, 1 / total, 0 * error, (added + scale) / total, 0 * error + 1])
        for term, outputs in (own for own in self._terms if own[0].heavy):
            own = np.isin(np.arange(error.shape[1]), outputs) & ~np.isnan(error) & (scale > 0)
            given = np.array([table[own] for table in (error, scale, added, errors.variance)])
            parts = [_integrated(term, *given[:, run]) for run in runs(int(own.sum()), _CHUNK)]
            found[:, own] = np.hstack([np.zeros((len(found), 0)), *parts])
        return Moments(*found)

    def _parts(self, square: Array) -> tuple[Array, Array]:
        added = np.zeros(square.shape)
        for term, outputs in self._terms:
            added[:, outputs] += term.added(square[:, outputs])
        return self._white + np.zeros(square.shape), added


def _integrated(term: Scatter, error: Array, scale: Array, added: Array, other: Array) -> Array:
    factors, logarithms = term.factors(error, scale, added + other)
    noise = factors * scale[:, None] + added[:, None]
    precision = 1 / (noise + other[:, None])
    logarithms += (np.log(precision) - np.square(error)[:, None] * precision) / 2
    top = logarithms.max(axis=1)
    weights = np.exp(np.maximum(logarithms - top[:, None], -600))
    weights *= weights > 1e-250
    weights /= (total := weights.sum(axis=1))[:, None]

    def expected(values: Array) -> Array:
        return np.asarray(np.einsum("nk,nk->n", weights, values))

    mean = expected(precision)
    doubt = expected(np.square(error[:, None] * (precision - mean[:, None])))
    density = top + np.log(total) - np.log(2 * np.pi) / 2
    return np.array([density, mean, doubt, expected(noise * precision), expected(1 / factors)])
