"""Turns what users pass into checked arrays of doubles."""

import os
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgpc_runtime.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Random: TypeAlias = "np.random.Generator"
Table: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
"""An array, or columns by name: a dict, a data frame, a Dataset or a structured array."""

_NESTED = (list, tuple, deque)
_DEEPEST = 4  # levels of nested sequences that are searched for masks
_TO_SECONDS = {
    "M": "Convert it to seconds from one date, the same in every call: "
    "(np.asarray(dates, 'datetime64[us]') - np.datetime64('2000-01-01')) / np.timedelta64(1, 's')",
    "m": "Convert it to seconds: durations / np.timedelta64(1, 's')",
}


def numbers(value: object, name: str) -> Array:
    """`value` as doubles, with NaN for what is masked or missing."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    remedy = "Convert it to floats."
    try:
        array: Any = np.asanyarray(_unmasked(value, name) if _holds_masks(value) else value)
        if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], date):
            array = np.empty(0, "datetime64[s]")  # to be refused as such
        if array.dtype.kind == "O":  # None, or the missing value of pandas
            items = [np.nan if _is_missing(item) else item for item in array.flat]
            if not any(isinstance(item, str | bytes) for item in items):
                return np.array([float(item) for item in items]).reshape(array.shape)
        elif array.dtype.kind in "biuf":
            with np.errstate(over="ignore"):
                return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
        kinds = {"c": "complex numbers", "M": "dates", "m": "durations"}
        found = kinds.get(array.dtype.kind, "text")
        cause = f"it holds {found}"
        remedy = _TO_SECONDS.get(array.dtype.kind, remedy)
    except (TypeError, ValueError, OverflowError) as error:
        cause = str(error).rstrip(".")
    raise InputError(f"{name} is not an array of real numbers: {cause}.\n{remedy}")


def points(value: Table, name: str, coordinates: Sequence[str]) -> Array:
    """Finite points, (n, d). Named columns that are not coordinates are left out."""
    return finite(_table(value, name, coordinates, partial=False), name, coordinates)


def observations(value: Table, name: str, outputs: Sequence[str]) -> Array:
    """Values (n, l), with NaN for what was not observed, such as an output that is not named."""
    array = _table(value, name, outputs, partial=True)
    _refuse(np.isinf(array), array, name, outputs, "Use NaN for a value that was not observed.")
    return array


def finite(array: Array, name: str, columns: Sequence[str]) -> Array:
    _refuse(
        ~np.isfinite(array), array, name, columns, "Every value must be finite: no NaN, no inf."
    )
    return array


def same_rows(array: Array | Mask, name: str, other: Array, other_name: str) -> None:
    if len(array) != len(other):
        raise InputError(
            f"{name} has {len(array)} rows, and {other_name} has {len(other)}.\n"
            "Give one row for each point."
        )


def row_numbers(rows: Sequence[int] | None, count: int) -> Indices:
    try:
        numbered = np.arange(count) if rows is None else np.atleast_1d(rows)
    except ValueError:  # ragged
        numbered = np.zeros(0, np.int64)
    right = numbered.ndim == 1 and numbered.dtype.kind in "iu" and len(numbered)
    if not (right and numbered.min() >= 0 and numbered.max() < count):
        raise InputError(f"rows is not a list of rows.\nGive whole numbers from 0 to {count - 1}.")
    return numbered.astype(np.int64)


def path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"path is {value!r}.\nGive the name of a file.")
    return Path(value).expanduser()


def generator(random_state: Any) -> Random:
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state is {random_state!r}.\n"
            "Give None, a whole number from 0 up, or a NumPy generator."
        ) from None


def runs(count: int, size: int) -> list[slice]:
    """`count` items, at most `size` at a time."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def is_all(right: Mask) -> bool:
    """`right.all()`, in a quarter of its time for the few entries of one point."""
    return bool(np.count_nonzero(right) == right.size)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def keys(value: object) -> list[Any] | None:
    """The names in a dict, data frame, series or structured array; None for anything else."""
    if hasattr(value, "keys"):
        return list(value.keys())
    names = getattr(value, "columns", None) or getattr(getattr(value, "dtype", None), "names", None)
    return None if names is None else list(names)


def is_series(value: object) -> bool:
    """Whether it is one column, whose keys name its rows."""
    return getattr(value, "ndim", None) == 1 and hasattr(value, "keys")


def check_names(given: Sequence[object], name: str, known: Sequence[str]) -> None:
    for key in given:
        if key not in known:
            choices = f"The names are {', '.join(known)}." if known else "This system has none."
            raise InputError(f"{name} has the unknown name {key!r}.\n{choices}")
        if given.count(key) > 1:
            raise InputError(f"{name} has {key!r} twice.\nRemove one of the two.")


def _table(value: Any, name: str, columns: Sequence[str], partial: bool) -> Array:
    if (named := None if is_series(value) else keys(value)) is None:
        array = numbers(value, name)
        if array.ndim == 1 and (len(columns) == 1 or array.size == 0):
            array = array.reshape(-1, len(columns))
    else:
        array = _by_name(value, named, name, columns, partial)
    if array.ndim != 2 or array.shape[1] != len(columns):
        raise InputError(
            f"{name} has shape {array.shape}, and needs (n, {len(columns)}).\n"
            f"Give a row for each point, with the columns {', '.join(columns)}."
        )
    if not len(array):
        raise InputError(f"{name} has no rows.\nGive at least one point.")
    return array if array.flags.c_contiguous and array.flags.aligned else array.copy("C")


def _by_name(
    value: Any, named: list[Any], name: str, columns: Sequence[str], partial: bool
) -> Array:
    check_names(named if partial else [key for key in named if key in columns], name, columns)
    given = {key: numbers(value[key], f"{name}[{key!r}]") for key in columns if key in named}
    if not given or not (partial or len(given) == len(columns)):
        absent = next(key for key in columns if key not in given)
        raise InputError(
            f"{name} has no column {absent!r}.\n"
            f"Name the columns {', '.join(columns)}, or pass an array with them in that order."
        )
    shapes = {key: np.atleast_1d(column).shape for key, column in given.items()}
    shape = next(iter(shapes.values()))
    if len(shape) != 1 or len(set(shapes.values())) > 1:
        raise InputError(
            f"the columns of {name} have the shapes {shapes}.\nGive flat columns of one length."
        )
    return np.column_stack([given.get(key, np.full(shape, np.nan)) for key in columns])


def _is_missing(item: object) -> bool:
    return item is None or item is np.ma.masked or type(item).__name__ == "NAType"


def _holds_masks(value: object) -> bool:
    """Whether nested sequences hold a masked array, whose mask NumPy would drop. It takes the
    types of a whole level at a time, which keeps long lists fast."""
    level: Sequence[Any] = value if isinstance(value, _NESTED) else ()
    for _ in range(_DEEPEST):
        kinds = set(map(type, level))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
            return True
        if not (nested := {kind for kind in kinds if issubclass(kind, _NESTED)}):
            break
        rows = level if nested == kinds else (item for item in level if type(item) in nested)
        level = [*chain.from_iterable(rows)]
    return False


def _unmasked(value: object, name: str) -> object:
    if isinstance(value, _NESTED):
        return [_unmasked(item, name) for item in value]
    return numbers(value, name) if isinstance(value, np.ma.MaskedArray) else value


def _refuse(wrong: Mask, array: Array, name: str, columns: Sequence[str], remedy: str) -> None:
    if np.count_nonzero(wrong):
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{name} has {array[row, column]} in row {row} (counting from 0), "
            f"column {columns[column]}.\n{remedy}"
        )
