"""Settings that are one number, or one for each of some names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError


def is_each(value: object) -> bool:
    """Whether the setting asks `fit` for one value a name."""
    return isinstance(value, str) and value == "each"


def plain(array: Array) -> float | Array:
    return array.copy() if array.ndim else float(array)


def mapping(value: Any, name: str, known: Sequence[str]) -> dict[str, Any]:
    if value is None:
        return {}
    if (named := arrays.keys(value)) is None:
        raise InputError(f"{name} is a {type(value).__name__}.\nGive a dict from names to values.")
    arrays.check_names(named, name, known)
    return {key: value[key] for key in named}


def one_or_each(
    value: Table, name: str, labels: Sequence[str], default: float | None = None
) -> Array:
    """One number, or one for each label, in order or by name."""
    remedy = f"Give one number, or one for each of {', '.join(labels)}."
    if arrays.keys(value) is not None:
        given = mapping(value, name, labels)
        if default is None and (absent := [label for label in labels if label not in given]):
            raise InputError(f"{name} has no value for {absent[0]!r}.\n{remedy}")
        array = arrays.numbers([given.get(label, default) for label in labels], name)
    else:
        array = arrays.numbers(value, name)
    if array.shape not in ((), (len(labels),)):
        raise InputError(f"{name} has shape {array.shape}.\n{remedy}")
    return array.copy()


def require(array: Array, right: Any, name: str, what: str) -> None:
    right = right & np.isfinite(array)
    if not right.all():
        at = tuple(np.argwhere(~right)[0].tolist())
        index = f"[{', '.join(map(str, at))}]" if at else ""
        raise InputError(f"{name}{index} is {array[at]}.\nIt must be finite and {what}.")
