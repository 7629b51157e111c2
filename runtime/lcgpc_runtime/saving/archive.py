"""The file of a saved model: an `.npz` of plain arrays and one JSON text."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.storage import saving


def write(path: Path, version: int, content: Mapping[str, Any]) -> None:
    members: dict[str, Any] = {"format_version": np.array(version)}
    members["model"] = np.array(json.dumps(_encoded(content, "", members)))
    with saving(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **members)


def read(path: Path, newest: int) -> Any:
    try:
        file = path.open("rb")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read {path}: {cause}.\nGive the path of a saved model.") from None
    with file, damage(path), np.lib.npyio.NpzFile(file, allow_pickle=False) as members:
        if (version := int(members["format_version"])) < 1:
            raise ValueError("the version is not valid")
        if version <= newest:
            return _decoded(json.loads(str(members["model"])), members)
    raise InputError(
        f"{path} has format version {version}, and this lcgpc reads up to {newest}.\nUpgrade lcgpc."
    )


def _encoded(value: Any, place: str, members: dict[str, Array]) -> Any:
    """As JSON. An array goes to `members`, and leaves {"@": its name} behind."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if (keys := arrays.keys(value)) is not None and all(isinstance(key, str) for key in keys):
        return {key: _encoded(value[key], f"{place}{key}/", members) for key in keys}
    if isinstance(value, list | tuple) and len(value) < 100:
        return [_encoded(item, f"{place}{i}/", members) for i, item in enumerate(value)]
    name = place.removesuffix("/")
    members[name] = arrays.numbers(value, name)
    return {"@": name}


def _decoded(value: Any, members: Mapping[str, Any]) -> Any:
    if isinstance(value, dict):
        if "@" in value:
            return arrays.numbers(members[value["@"]], value["@"])
        return {key: _decoded(item, members) for key, item in value.items()}
    return [_decoded(item, members) for item in value] if isinstance(value, list) else value


@contextmanager
def damage(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The readers of zip, npy and JSON each have a dozen kinds.
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} is damaged, or is not a model saved by lcgpc: {cause}.\n"
            "A model comes from `lcgpc fit -o` or `save`. If this was one, restore it from a copy."
        ) from None
