"""X and y as scikit-learn has them: columns that keep the order and the names of the fit.

Its checks look for certain phrases in errors, so those stand here in its spelling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.observations import frames, tables, variables
from lcgpc_runtime.observations.columns import Columns
from lcgpc_runtime.observations.variables import has_dimensions, is_xarray


class NotNumbersError(InputError, TypeError):
    """An entry is neither a number nor text."""


def checked(X: Any, columns: Columns) -> Any:
    """A table with names, or else an array of two dimensions."""
    if hasattr(X, "tocsr"):
        raise InputError("X is sparse, which is not supported.\nPass X.toarray().")
    if is_xarray(X) or _names(X):
        return X
    X = _array(X, "X", bool(columns.texts))
    if X.ndim != 2:
        raise InputError(
            f"X has shape {X.shape}, and needs two dimensions.\nReshape your data: "
            "X.reshape(-1, 1) for one feature, or X.reshape(1, -1) for one sample."
        )
    if not X.shape[1]:
        raise InputError(
            f"X has 0 feature(s) (shape={X.shape}) while a minimum of 1 is required.\n"
            f"Give the columns {', '.join(columns.coordinates)}."
        )
    return X


@dataclass(frozen=True)
class Features:
    """What `fit` saw of a `checked` X."""

    columns: tuple[str, ...]
    """The system's coordinates and covariates."""
    d: int
    names: tuple[str, ...]
    """Empty for an array."""
    count: int

    @classmethod
    def of(cls, X: Any, columns: Columns) -> "Features":
        every, d = (*columns.coordinates, *columns.declared), len(columns.coordinates)
        if is_xarray(X):
            return cls(every, d, (), len(every))
        names = _names(X)
        count = len(names) or X.shape[1]
        if {*names}.isdisjoint(every) and count not in (d, len(every)):
            raise InputError(
                f"X has {count} feature(s), and the system needs {len(every)}.\n"
                f"Give the columns {', '.join(every)}."
            )
        return cls(every, d, names, count)

    def table(self, X: Any, owner: str) -> Any:
        """As a process takes it."""
        if is_xarray(X) or not {*(names := _names(X))}.isdisjoint(self.columns):
            return X
        by_name = not {*self.names}.isdisjoint(self.columns)
        if names and self.names and names != self.names:
            raise InputError(_other_names(names, self.names))
        count = len(names) or X.shape[1]
        if count != self.count and (by_name or count != self.d):  # Covariates may be left out.
            raise InputError(
                f"X has {count} features, but {owner} is expecting {self.count} features as "
                f"input.\nGive the columns {', '.join(self.names or self.columns)}."
            )
        if bool(names) != bool(self.names):
            cause = (
                f"X has feature names, but {owner} was fitted without feature names"
                if names
                else f"X does not have valid feature names, but {owner} was fitted with them"
            )
            warn(f"{cause}, so its columns are taken in order.")
        if names:
            return _renamed(X, "X", names, self.columns)
        return dict(zip(self.names, np.asarray(X).T, strict=True)) if by_name else X


@dataclass(frozen=True)
class Targets:
    """What `fit` saw of y."""

    outputs: tuple[str, ...]
    names: tuple[str, ...]
    """The outputs that its columns are."""
    flat: bool
    aliases: tuple[str, ...] = ()
    """What y called them, if it had none of the system's names."""

    @classmethod
    def of(cls, y: Any, columns: Columns) -> "Targets":
        outputs = tuple(columns.outputs)
        if y is None:
            raise InputError(
                "fit requires y to be passed, but the target y is None.\n"
                f"Give the values of {', '.join(outputs)}."
            )
        if has_dimensions(y):
            source = variables.source(y, columns)
            own = variables.values(source, "y", columns, outputs, ())
            return cls(outputs, (*own,), any(array is source for array in own.values()))
        if names := _names(y):
            if {*names}.isdisjoint(outputs) and len(names) == len(outputs):
                return cls(outputs, outputs, False, names)
            return cls(outputs, names, False)
        flat, name = _array(y, "y").ndim == 1, getattr(y, "name", None)
        return cls(outputs, (name,) if flat and name in outputs else outputs, flat)

    def table(self, y: Any) -> Any:
        """As a process takes it."""
        if has_dimensions(y):
            return y
        if names := _names(y):
            aliased = self.aliases and {*names} == {*self.aliases}
            return _renamed(y, "y", self.aliases, self.outputs) if aliased else y
        name, y = getattr(y, "name", None), _array(y, "y")
        if y.ndim == 1 and len(self.outputs) > 1 and name in self.outputs:
            return {name: y}
        if self.names == self.outputs:
            return y
        table = np.asarray(y)[:, None] if y.ndim == 1 else np.asarray(y)
        if table.shape[1:] != (len(self.names),):
            raise InputError(f"y has shape {y.shape}.\nGive the columns {', '.join(self.names)}.")
        return dict(zip(self.names, table.T, strict=True))

    def noise(self, noise: Any) -> Any:
        """An array of y's shape has y's columns."""
        if self.names != self.outputs and not (is_xarray(noise) or _names(noise)):
            wide = noise is not None and np.shape(noise)[1:] == (len(self.names),)
            return self.table(noise) if wide else noise
        return self.table(noise) if self.aliases and _names(noise) else noise


def _names(table: Any) -> tuple[str, ...]:
    """A frame whose columns are only numbered has none."""
    names = frames.names(table) or []
    return (*map(str, names),) if any(isinstance(name, str) for name in names) else ()


def _array(value: Any, name: str, text: bool = False) -> Any:
    if frames.is_dask(value) and (hasattr(value, "chunks") or value.ndim == 1):
        return value
    value = tables.plain(value, name)
    if isinstance(value, list | tuple):
        return np.array(value, object) if text else arrays.numbers(value, name)
    array = np.asanyarray(value)
    if array.dtype.kind == "c":
        raise InputError(f"Complex data not supported: {name} has such.\nGive real numbers.")
    if array.dtype.kind == "O" and not text:
        try:
            return arrays.numbers(array, name)
        except InputError as error:
            raise NotNumbersError(str(error)) from None
    return array


def _renamed(table: Any, name: str, old: Sequence[str], new: Sequence[str]) -> Any:
    arrays.check_names(old, name, old)
    names = dict(zip(old, new, strict=False))
    if frames.is_dask(table):
        return table.rename(columns=names)
    if frames.is_a(table, "polars", "LazyFrame"):
        return table.rename(names)
    table = frames.plain(table, name)
    return {names[str(key)]: table[key] for key in arrays.keys(table) or ()}


def _other_names(names: Sequence[str], fitted: Sequence[str]) -> str:
    lists = {
        "unseen at fit time": sorted({*names} - {*fitted}),
        "seen at fit time, yet now missing": sorted({*fitted} - {*names}),
    }
    causes = "".join(
        f"Feature names {what}:\n" + "".join(f"- {name}\n" for name in own)
        for what, own in lists.items()
        if own
    )
    causes = causes or "Feature names must be in the same order as they were in fit.\n"
    return (
        f"The feature names should match those that were passed during fit.\n{causes}"
        f"Give the columns {', '.join(fitted)}."
    )
