"""Draws of the settings: arrays of shape (chains, draws, ...), by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.priors.hyper import Hyper

MEAN = "mean"


def key_of(manifest: Manifest, parameter: str) -> str:
    """A parameter may have the name of another setting."""
    taken = parameter in (NOISE, MEAN, *(slot.name for slot in manifest.slots))
    return f"parameters.{parameter}" if taken else parameter


@dataclass(frozen=True)
class Draw:
    settings: Hyper
    noise: Array | None
    """None if it was not drawn; likewise the mean."""
    mean: Array | None


def checked(manifest: Manifest, given: Any) -> dict[str, Array]:
    if not (names := arrays.keys(given)):
        raise InputError("settings holds no draws.\nGive the result of `sample_settings`.")
    known = [*(slot.name for slot in manifest.slots), NOISE, MEAN]
    arrays.check_names(
        names, "settings", known + [key_of(manifest, n) for n in manifest.parameters]
    )
    found = {name: arrays.numbers(given[name], f"settings[{name!r}]") for name in names}
    leading = {own.shape[:2] for own in found.values()}
    if len(leading) > 1 or len(shape := leading.pop()) < 2 or 0 in shape:
        shapes = {name: own.shape for name, own in found.items()}
        raise InputError(
            f"settings has the shapes {shapes}.\nEach needs (chains, draws, ...), with the same "
            "numbers of both. To use fewer draws, slice every array alike, as in [:, ::10]."
        )
    return found


def count(draws: Mapping[str, Array]) -> int:
    return int(np.prod(next(iter(draws.values())).shape[:2]))


def each(manifest: Manifest, draws: Mapping[str, Array], otherwise: Hyper) -> Iterator[Draw]:
    """Every draw passes the checks that a user's setting would."""
    keys = {key_of(manifest, name): name for name in manifest.parameters}
    for index in np.ndindex(next(iter(draws.values())).shape[:2]):
        values = {name: np.asarray(own[index]) for name, own in draws.items()}
        noise, mean = values.pop(NOISE, None), values.pop(MEAN, None)
        parameters: Any = {name: values.pop(key) for key, name in keys.items() if key in values}
        given = hyper.read(manifest, parameters=parameters, hyperparameters=values)
        yield Draw(
            replace(given, n_basis=otherwise.n_basis).completed(manifest, otherwise), noise, mean
        )
