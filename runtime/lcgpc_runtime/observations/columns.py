"""From a user's table of points to the rows that kernels take.

Such a row holds the coordinates, then the covariates that are used. With correlated noise it ends
in a mark: 1 for a reading, which has that noise, and 0 for the field itself.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Mask, Table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.noise.term import Correlated
from lcgpc_runtime.noise.uses import Use, of_kind
from lcgpc_runtime.observations import labels


def width(names: Sequence[str], noise: Sequence[Use]) -> int:
    return len(names) + bool(of_kind(noise, Correlated))


@dataclass(frozen=True)
class Columns:
    coordinates: tuple[str, ...]
    outputs: tuple[str, ...]
    noise: Sequence[Use]
    declared: Sequence[str] = ()
    used: Sequence[str] = ()
    needs: Sequence[Sequence[int]] = ()
    """For each output, the places in `used` of the covariates in its coefficients."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.coordinates, *self.used)

    @cached_property
    def width(self) -> int:
        return width(self.names, self.noise)

    @property
    def obstacle(self) -> str | None:
        """Why a method that knows only coordinates does not apply."""
        if self.width > len(self.names):
            return "the noise is correlated"
        return "an output has covariates" if self.used else None

    @property
    def noise_by_output(self) -> bool:
        """Whether some output has its own line under `noise:`, and so its name in its terms'."""
        return any(use.name.count(".") > 1 for use in self.noise)

    @cached_property
    def texts(self) -> list[str]:
        """The covariates that may be text."""
        numbers = {self.names[i] for use in self.noise if not use.term.labels for i in use.columns}
        numbers |= {self.used[i] for own in self.needs for i in own}
        return [name for name in self.declared if name not in numbers]

    def needed(self, noise: bool) -> Mask:
        """(l, used): which covariates the field or the reading of each output depends on."""
        found = np.zeros((len(self.outputs), len(self.names)), bool)
        for output, own in enumerate(self.needs):
            found[output, len(self.coordinates) :][[*own]] = True
        for use in self.noise if noise else ():
            found[np.ix_(np.array(use.outputs), np.array(use.columns, int))] = True
        return found[:, len(self.coordinates) :]

    def points(self, table: Table, name: str, wanted: Mask, noise: bool, like: Array) -> Array:
        """(n, width), for the outputs that `wanted` marks: (l,), or (n, l). A covariate that they
        do not need may be missing. It is taken from another row, or else from the point `like`."""
        if not self.declared:
            X = arrays.points(table, name, self.coordinates)
        else:
            X, given = self._read(table, name)
            if wanted.ndim == 2:
                arrays.same_rows(wanted, "Y", X, name)
            self._complete(X, name, given, wanted, noise, like)
        return self.marked(X, noise)

    def spare(self, table: Any) -> dict[str, Array]:
        """The covariates that the table has and nothing uses, as labels or numbers."""
        if len(self.used) == len(self.declared):
            return {}
        table = self.named(table, "X")
        given = arrays.keys(table) or []
        return {
            n: np.atleast_1d(_measured(table[n]))
            for n in self.declared
            if n in given and n not in self.used
        }

    def marked(self, X: Array, noise: bool) -> Array:
        """The same points as readings, or as the field."""
        if self.width == len(self.names):
            return X
        return np.column_stack([X[:, : len(self.names)], np.full(len(X), float(noise))]).copy("C")

    def _read(self, table: Any, name: str) -> tuple[Array, list[Any]]:
        table = self.named(table, name)
        given = arrays.keys(table) or []
        arrays.check_names([key for key in given if key in self.names], name, self.names)
        X = arrays.points(table, name, self.coordinates)
        X = np.hstack([X, np.full((len(X), len(self.used)), np.nan)])
        for key in (key for key in self.used if key in given):
            where = f"{name}[{key!r}]"
            own = (
                labels.coded(table[key]) if key in self.texts else arrays.numbers(table[key], where)
            )
            if own.shape not in ((), (len(X),)):
                raise InputError(
                    f"{where} has shape {own.shape}.\nGive one value, or a flat column of {len(X)}."
                )
            X[:, self.names.index(key)] = own
        return X, given

    def named(self, table: Any, name: str) -> Any:
        """An array's columns by name."""
        if arrays.keys(table) is not None and not arrays.is_series(table):
            return table
        every = (*self.coordinates, *self.declared)
        try:
            array: Any = arrays.numbers(table, name)
        except InputError:
            if not self.texts or (array := np.asanyarray(table, object)).ndim != 2:
                raise
        if array.ndim == 1 and (len(self.coordinates) == 1 or not array.size):
            array = array.reshape(-1, len(self.coordinates))
        if array.ndim != 2 or array.shape[1] not in (len(self.coordinates), len(every)):
            raise InputError(
                f"{name} has shape {array.shape}, and needs (n, {len(every)}).\nGive a row for "
                f"each point, with the columns {', '.join(every)}. Where no covariate is needed, "
                f"{', '.join(self.coordinates)} will do."
            )
        return dict(zip(every, array.T, strict=False))

    def _complete(
        self, X: Array, name: str, given: list[Any], wanted: Mask, noise: bool, like: Array
    ) -> None:
        needed, d = self.needed(noise), len(self.coordinates)
        for i, (key, column) in enumerate(zip(self.used, X.T[d:], strict=True)):
            absent = ~np.isfinite(column)
            if (lacking := absent[:, None] & wanted & needed[:, i]).any():
                row, output = np.argwhere(lacking)[0]
                own = self.needed(False)[output, i]
                who = f"{'' if own else 'the noise of '}{self.outputs[output]}"
                if key in given:
                    raise InputError(
                        f"{name} has {column[row]} in row {row} (counting from 0), column {key}, "
                        f"which {who} needs.\nFill it in, or leave out the row."
                    )
                other = ""
                if wanted.ndim == 1:
                    free = [n for n, a in zip(self.outputs, needed, strict=True) if not a.any()]
                    other = (
                        f", or ask for outputs={free}"
                        if own and free
                        else ", or leave out the noise"
                    )
                raise InputError(
                    f"{name} has no column {key!r}, which {who} needs.\nGive the columns "
                    f"{', '.join((*self.coordinates, *self.declared))}{other}."
                )
            # Where it is not needed, any value will do that is no pole of a coefficient.
            used = (wanted & needed[:, i]).any(axis=-1) & np.ones(len(X), bool)
            column[~used] = column[used.argmax()] if used.any() else like[d + i]


def _measured(column: Any) -> Array:
    """Numbers, or dates in seconds, even if they are text; otherwise labels."""
    cells = np.asarray(column)
    with suppress(TypeError, ValueError):
        if cells.dtype.kind != "M":
            return np.asarray(cells, float)
    with suppress(TypeError, ValueError), warnings.catch_warnings(action="ignore"):  # of zones
        return np.asarray(
            (cells.astype("datetime64[us]") - np.datetime64("2000")) / np.timedelta64(1, "s")
        )
    return labels.coded(column)
