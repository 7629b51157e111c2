"""Checks hyperparameters, equation parameters, the noise and the mean, and fills in defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.manifest import Manifest

DEFAULTS = {"lengthscale": 1.0, "variance": 1.0}
_DEFAULT_NOISE = 1e-10


@dataclass(frozen=True)
class Hyper:
    lengthscale: Array
    """Of shape (), or one for each coordinate."""
    variance: Array
    """Of shape (), or one for each latent."""
    parameters: dict[str, float]

    def packed(self, manifest: Manifest) -> Array:
        """The array `h` of the C code."""
        d, latents = len(manifest.coordinates), len(manifest.latents)
        h = np.empty(d + latents + len(self.parameters))
        h[:d], h[d : d + latents] = self.lengthscale, self.variance
        h[d + latents :] = list(self.parameters.values())
        return h


def resolve(
    manifest: Manifest,
    lengthscale: Table | None,
    variance: Table | None,
    parameters: Mapping[str, float] | None,
    hyperparameters: Mapping[str, Table] | None,
) -> Hyper:
    given = _mapping(hyperparameters, "hyperparameters", list(DEFAULTS))
    for name, value in (("lengthscale", lengthscale), ("variance", variance)):
        if value is not None:
            if name in given:
                raise InputError(f"{name} is also in hyperparameters.\nGive it once.")
            given[name] = value
    given = DEFAULTS | given
    lengths = _one_or_each(given["lengthscale"], "lengthscale", manifest.coordinates)
    variances = _one_or_each(given["variance"], "variance", manifest.latents)
    _require(lengths, lengths > 0, "lengthscale", "positive")
    _require(variances, variances >= 0, "variance", "zero or positive")
    if variances.size and not variances.any():
        raise InputError("variance is 0, which leaves no prior.\nGive a positive variance.")
    return Hyper(lengths, variances, _parameters(manifest, parameters))


def mean(manifest: Manifest, value: Table | None, hyper: Hyper) -> Array:
    """A constant solution of the equations, (l,). Declared outputs may be left to follow."""
    outputs, unknowns = manifest.outputs, manifest.outputs[: manifest.unknowns]
    if (named := arrays.keys(value)) is None:
        vector = arrays.numbers(0.0 if value is None else value, "mean")
        if vector.ndim == 0 and vector != 0 and len(unknowns) > 1:
            raise InputError(
                f"mean is the single number {vector}.\n"
                f"Give 0, or one for each of {', '.join(unknowns)}."
            )
        named = list(outputs if vector.shape == (len(outputs),) else unknowns)
        vector = _one_or_each(vector, "mean", named)
        value = dict(zip(named, np.broadcast_to(vector, len(named)), strict=True))
    assert value is not None
    vector = _one_or_each(value, "mean", outputs, default=0.0)
    _require(vector, np.isfinite(vector), "mean", "a number")
    if vector.any():
        parameters = list(hyper.parameters.values())
        if follow := [a for a, name in enumerate(outputs) if name not in (*unknowns, *named)]:
            conditions = manifest.constant_conditions(parameters)
            own = conditions[conditions[:, follow].any(axis=1)]
            own /= np.abs(own[:, follow]).max(axis=1, keepdims=True)
            vector[follow] = np.linalg.lstsq(own[:, follow], -own @ vector, rcond=None)[0]
        manifest.check_mean(vector.tolist(), parameters)
    return vector


def noise_variance(manifest: Manifest, value: Table | None, Y: Array) -> Array:
    """Of shape (), (l,) or Y's. Where nothing was observed it may be NaN."""
    name, outputs = "noise_variance", manifest.outputs
    if value is None:
        return np.array(_DEFAULT_NOISE)
    if (named := arrays.keys(value)) is not None and getattr(value, "shape", ()) != (len(Y),):
        noise = _noise_by_name(value, named, outputs, Y)
    elif named is not None and set(named) <= set(outputs):
        noise = _one_or_each(value, name, outputs, default=np.nan)
    else:
        noise = arrays.numbers(value, name).copy()
    if len(outputs) == 1 and noise.shape == (len(Y),):
        noise = noise[:, None]
    if noise.shape not in ((), (len(outputs),), Y.shape):
        raise InputError(
            f"{name} has shape {noise.shape}.\nGive a number, one for each of "
            f"{', '.join(outputs)}, or an array of Y's shape, {Y.shape}."
        )
    unused = np.isnan(Y) if noise.ndim == 2 else np.isnan(Y).all(axis=0 if noise.ndim else None)
    _require(np.where(unused, 0.0, noise), unused | (noise >= 0), name, "zero or positive")
    return noise


def _noise_by_name(value: Any, named: list[Any], outputs: Sequence[str], Y: Array) -> Array:
    if all(np.ndim(value[key]) == 0 for key in named):
        return _one_or_each(value, "noise_variance", outputs, default=np.nan)
    return arrays.observations(value, "noise_variance", outputs).copy()


def _parameters(manifest: Manifest, given: Mapping[str, float] | None) -> dict[str, float]:
    values = dict(manifest.parameters)
    for key, value in _mapping(given, "parameters", list(values)).items():
        number = arrays.numbers(value, f"parameters[{key!r}]")
        if number.ndim or not np.isfinite(number):
            raise InputError(f"parameters[{key!r}] is {value!r}.\nGive one finite number.")
        values[key] = float(number)
    manifest.check_parameters(list(values.values()))
    return values


def _mapping(value: Any, name: str, known: Sequence[str]) -> dict[str, Any]:
    if value is None:
        return {}
    if (named := arrays.keys(value)) is None:
        raise InputError(f"{name} is a {type(value).__name__}.\nGive a dict from names to values.")
    arrays.check_names(named, name, known)
    return {key: value[key] for key in named}


def _one_or_each(
    value: Table, name: str, labels: Sequence[str], default: float | None = None
) -> Array:
    """One number, or one for each label, in order or by name."""
    remedy = f"Give one number, or one for each of {', '.join(labels)}."
    if arrays.keys(value) is not None:
        given = _mapping(value, name, labels)
        if default is None and (absent := [label for label in labels if label not in given]):
            raise InputError(f"{name} has no value for {absent[0]!r}.\n{remedy}")
        array = arrays.numbers([given.get(label, default) for label in labels], name)
    else:
        array = arrays.numbers(value, name)
    if array.shape not in ((), (len(labels),)):
        raise InputError(f"{name} has shape {array.shape}.\n{remedy}")
    return array.copy()


def _require(array: Array, right: Any, name: str, what: str) -> None:
    right = right & np.isfinite(array)
    if not right.all():
        at = tuple(np.argwhere(~right)[0].tolist())
        index = f"[{', '.join(map(str, at))}]" if at else ""
        raise InputError(f"{name}{index} is {array[at]}.\nIt must be finite and {what}.")
