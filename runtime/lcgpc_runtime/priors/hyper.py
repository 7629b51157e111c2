"""Checks hyperparameters and equation parameters, and fills in defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.named import is_each, mapping, one_or_each, plain, require
from lcgpc_runtime.native.manifest import NOISE, Manifest, Slot
from lcgpc_runtime.noise.term import Setting
from lcgpc_runtime.priors.frame import Frame


@dataclass(frozen=True)
class Hyper:
    values: dict[str, Array]
    """By the name of each slot: of shape (), or one for each of its labels."""
    parameters: dict[str, float]
    n_basis: int | None = None
    frame: Frame | None = None
    """For a finite part. Without one, its basis lies at the origin or fills the domain."""

    def packed(self, manifest: Manifest) -> Array:
        """The array `h` of the C code."""
        parts = (np.full(slot.size, self.values[slot.name]) for slot in manifest.slots)
        return np.concatenate([*parts, list(self.parameters.values())])

    def unpacked(self, manifest: Manifest, h: Array) -> "Hyper":
        *parts, rest = np.split(h, np.cumsum([slot.size for slot in manifest.slots]))
        values = {
            s.name: part.reshape(() if s.labels is None else -1)
            for s, part in zip(manifest.slots, parts, strict=True)
        }
        parameters = dict(zip(self.parameters, rest.tolist(), strict=True))
        return replace(self, values=values, parameters=parameters)

    def reported(self, manifest: Manifest, key: str) -> Any:
        """What the keyword `key` stands for: a value, or a dict if several factors have one."""
        found = {slot.name: plain(self.values[slot.name]) for slot in _named(manifest, key)}
        return found if len(found) > 1 else next(iter(found.values()), None)


@dataclass(frozen=True)
class Given:
    """What the user has set."""

    values: dict[str, Array]
    each: frozenset[str]
    """The slots for which `fit` is to find one value a label."""
    parameters: dict[str, float]
    n_basis: int | None

    def completed(self, manifest: Manifest, otherwise: Hyper | None = None) -> Hyper:
        otherwise = otherwise or defaults(manifest)
        parameters = otherwise.parameters | self.parameters
        hyper = Hyper(otherwise.values | self.values, parameters, self.n_basis, otherwise.frame)
        variances = [hyper.values[slot.name] for slot in _named(manifest, "variance")]
        if manifest.latents and not any(variance.any() for variance in variances):
            raise InputError("variance is 0, which leaves no prior.\nGive a positive variance.")
        manifest.check_parameters(list(hyper.parameters.values()))
        return hyper


def defaults(manifest: Manifest) -> Hyper:
    values = {
        s.name: _setting(manifest, s).default if s.unit == NOISE else 1.0 for s in manifest.slots
    }
    return Hyper({name: np.array(value) for name, value in values.items()}, manifest.parameters)


def _setting(manifest: Manifest, slot: Slot) -> Setting:
    """For a slot of the noise."""
    use = next(use for use in manifest.columns.noise if use.name == slot.factor)
    setting: Setting = use.term.settings[slot.key]
    return setting


def names(manifest: Manifest) -> list[str]:
    """Every name that may be set: each slot in full, and each key for all kernels with it."""
    slots = manifest.slots
    every = [s.name for s in slots] + [s.key for s in slots if s.unit != NOISE]
    every += [s.qualified for s in slots]
    return list(dict.fromkeys(every))


def read(
    manifest: Manifest,
    lengthscale: Table | None = None,
    variance: Table | None = None,
    parameters: Mapping[str, float] | None = None,
    hyperparameters: Mapping[str, Table] | None = None,
    n_basis: int | None = None,
) -> Given:
    if n_basis is not None and not (isinstance(n_basis, Integral) and n_basis > 0):
        raise InputError(f"n_basis is {n_basis!r}.\nGive a whole number from 1 up, or None.")
    known = names(manifest)
    given = mapping(hyperparameters, "hyperparameters", known)
    for key, value in (("lengthscale", lengthscale), ("variance", variance)):
        if value is not None:
            if key not in known:
                raise InputError(f"this kernel has no {key}.\nLeave it out.")
            by_slot = isinstance(value, dict) and value and all("." in str(n) for n in value)
            for name, own in (mapping(value, key, known) if by_slot else {key: value}).items():
                if name in given:
                    raise InputError(f"{name} is also in hyperparameters.\nGive it once.")
                given[name] = own
    values: dict[str, Array] = {}
    each = set()
    for name in sorted(given, key=lambda name: "." in name):  # A full name has the last word.
        for slot in _named(manifest, name):
            values.pop(slot.name, None)
            if is_each(given[name]):
                each.add(slot.name)
            else:
                values[slot.name] = _value(manifest, slot, name, given[name])
    parameters = read_parameters(manifest, parameters, "parameters")
    return Given(values, frozenset(each), parameters, n_basis and int(n_basis))


def read_parameters(manifest: Manifest, given: object, name: str) -> dict[str, float]:
    values = {}
    for key, value in mapping(given, name, list(manifest.parameters)).items():
        number = arrays.numbers(value, f"{name}[{key!r}]")
        if number.ndim or not np.isfinite(number):
            raise InputError(f"{name}[{key!r}] is {value!r}.\nGive one finite number.")
        values[key] = float(number)
    return values


def _named(manifest: Manifest, name: str) -> list[Slot]:
    slots = manifest.slots
    return [s for s in slots if name in (s.name, s.qualified) or (name == s.key and s.is_plain)]


def least(manifest: Manifest, slot: Slot) -> float | None:
    """What its value must exceed. None for a variance, which may be 0."""
    if slot.unit == NOISE:
        return _setting(manifest, slot).above
    return None if slot.key == "variance" else 0.0


def _value(manifest: Manifest, slot: Slot, name: str, value: Table) -> Array:
    """A slot takes its own labels from a value for every coordinate, or for every latent."""
    every: Sequence[str] = manifest.latents if slot.key == "variance" else manifest.coordinates
    if slot.labels is None:
        array = arrays.numbers(value, name).copy()
        if array.ndim:
            raise InputError(f"{name} has shape {array.shape}.\nGive one number.")
    else:
        keys = arrays.keys(value)
        size = arrays.numbers(value, name).size if keys is None else len(keys)
        own = size != len(every) or (name == slot.qualified and size == slot.size)
        labels = slot.labels if own and len(_named(manifest, name)) == 1 else every
        array = one_or_each(value, name, labels)
        array = array[[labels.index(label) for label in slot.labels]] if array.ndim else array
    if (above := least(manifest, slot)) is None:
        require(array, array >= 0, name, "zero or positive")
    else:
        require(array, array > above, name, f"above {above:g}" if above else "positive")
    return array
