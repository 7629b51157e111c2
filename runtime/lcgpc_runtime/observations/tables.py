"""Every kind of table that users pass, as arrays or named columns whose rows belong together."""

from collections.abc import Hashable, Sequence
from math import prod
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.observations import frames, variables
from lcgpc_runtime.observations.columns import Columns
from lcgpc_runtime.observations.grid import Grid
from lcgpc_runtime.observations.variables import OF_ROWS, Variables, has_dimensions, is_xarray


def points(columns: Columns, table: Any, name: str) -> Any:
    return table if type(table) is np.ndarray else together(columns, {name: table})[0]


def plain(table: Any, name: str) -> Any:
    """Of a setting, which has no points."""
    return frames.plain(frames.computed([table])[0], name)


def readings(columns: Columns, X: Any, Y: Any, noise: Any, setting: Any) -> list[Any]:
    """X, Y and the noise of their rows, which may be the constructor's `setting`. Collections of
    Dask stay as they are if X and Y both are such, and the noise has no rows."""
    if noise is None and _is_for_each_row(setting, X, Y):
        noise = setting
    if frames.is_dask(X) and frames.is_dask(Y):
        if noise is None and getattr(setting, "ndim", 0) < 2 and not frames.is_dask(setting):
            return [X, Y, None]
        if noise is not None and not _has_rows(noise) and not frames.is_frame(noise):
            raise InputError(
                "noise_variance is not for each row, and the rows are a Dask collection.\n"
                "Give it to the constructor."
            )
    return together(columns, {"X": X, "Y": Y, "noise_variance": noise})


def together(
    columns: Columns, given: dict[str, Any], chosen: Sequence[int] | None = None
) -> list[Any]:
    """`given` has the points first, then tables of values at those, such as Y, W or the noise.
    `chosen` are the outputs that those tables hold, if not all."""
    return gridded(columns, given, chosen)[0]


def gridded(
    columns: Columns, given: dict[str, Any], chosen: Sequence[int] | None = None
) -> tuple[list[Any], Grid]:
    """The same, with the dimensions of those tables that have any."""
    (first, X), *others = given.items()
    X = frames.narrowed(X, (*columns.coordinates, *columns.declared))
    numeric = [key for key in columns.names if key not in columns.texts]
    ready = zip(given, frames.computed([X, *(table for _, table in others)]), strict=True)
    tables = {name: frames.plain(table, name, numeric) for name, table in ready}
    grid = Grid(columns)
    if is_xarray(X) or any(has_dimensions(table) for _, table in others):
        outputs = columns.outputs if chosen is None else [columns.outputs[a] for a in chosen]
        flat = _flattened(columns, outputs, tables, grid)
        listed = [name for name in tables if name not in flat and _has_rows(tables[name])]
        if listed and sum(size > 1 for size in grid.sizes.values()) > 1:
            _check_order(columns, grid, listed[0], tables[first] if first in listed else None)
        tables |= flat
    return [*tables.values()], grid


def _is_for_each_row(noise: Any, *tables: Any) -> bool:
    """Whether the constructor's `noise_variance` has to be matched with the rows of the tables."""
    if frames.is_a(noise, "xarray", "DataArray") and noise.ndim < 2:
        return any(dim in own.dims for dim in noise.dims for own in tables if is_xarray(own))
    if has_dimensions(noise):
        return any(own.ndim for own in noise.values()) if hasattr(noise, "keys") else True
    return frames.is_frame(noise)


def _flattened(
    columns: Columns, outputs: Sequence[str], tables: dict[str, Any], grid: Grid
) -> dict[str, Any]:
    (first, X), *others = tables.items()
    found: dict[str, Variables] = {}
    orders: list[tuple[Hashable, ...]] = []
    if is_xarray(X):
        found[first] = _points(columns, X, first, grid, orders, any(X is t for _, t in others))
    for name, table in others:
        if _is_indexed_by(table, grid):
            table = table.to_xarray()
        if not has_dimensions(table) or (name in OF_ROWS and getattr(table, "ndim", 1) == 0):
            continue
        source = variables.source(table, columns)
        own = variables.values(source, name, columns, outputs, grid.sizes)
        if name == "Y":
            variables.warn_of_strays(source, own, columns, table is not X)
        widens = name == "Y" or not found
        found[name] = {
            key: grid.add(grid.renamed(array), f"{name}[{key!r}]", widens)
            for key, array in own.items()
        }
        for key, array in found[name].items() if name not in OF_ROWS else ():
            grid.require_all(array, f"{name}[{key!r}]")
        orders += [array.dims for array in own.values()]
    grid.arrange(orders)
    if first in found:  # A covariate that nothing uses adds no dimension.
        found[first] = {k: own for k, own in found[first].items() if {*own.dims} <= {*grid.sizes}}
    return {name: grid.flattened(own) for name, own in found.items()}


def _points(
    columns: Columns, X: Any, name: str, grid: Grid, orders: list[Any], is_values: bool
) -> Variables:
    source = variables.source(X, columns)
    found = variables.points(source, name, columns)
    if frames.is_a(source, "xarray", "Dataset"):
        own = sorted(source.data_vars, key=lambda key: key not in columns.outputs)
        orders += [source[key].dims for key in own] + [array.dims for array in found.values()]
    elif (
        is_values
        and source.name not in columns.coordinates
        and {*columns.coordinates} <= {*source.coords}
        and variables.lists_points(source, columns)
    ):
        raise InputError(
            f"{name} is a DataArray that is no output, so its values would be the points.\n"
            f"Pass its `coords` as {name}, or rename it to {columns.outputs[0]!r}."
        )
    orders.append(tuple(source.dims))
    for key in (key for key in columns.names if key in found):
        grid.add(found[key], f"{name}[{key!r}]")
    return found


def _is_indexed_by(table: Any, grid: Grid) -> bool:
    """Whether it is of pandas, with the grid's dimensions in its index, as from `to_dataframe`."""
    if not frames.is_a(table, "pandas", "DataFrame", "Series"):
        return False
    return {*table.index.names} == {*grid.sizes} and bool(table.index.is_unique)


def _has_rows(table: Any) -> bool:
    if isinstance(table, dict):
        return any(map(_has_rows, table.values()))
    if is_xarray(table):
        return bool(table.dims)
    return bool(getattr(table, "ndim", hasattr(table, "__len__") and not isinstance(table, str)))


def _check_order(columns: Columns, grid: Grid, name: str, X: Any) -> None:
    """Of a table without dimensions beside one with several. X is given if it is such a table."""
    order = f"({', '.join(map(str, grid.sizes))})"
    known = {
        key: own
        for key, own in grid.places.items()
        if X is not None and key in columns.coordinates and own.ndim and own.dtype.kind in "iuf"
    }
    if known:
        listed = arrays.points(columns.named(X, name), name, columns.coordinates)
        for key, own in grid.flattened(known).items():
            column = listed[:, columns.coordinates.index(key)]
            slack = 1e-6 * np.ptp(own) + 4 * np.spacing(np.abs(own).max())
            if len(listed) == prod(grid.sizes.values()) and np.abs(column - own).max() > slack:
                raise InputError(
                    f"{name}[{key!r}] differs from the {key!r} of the values, which are flattened "
                    f"over {order}.\nPass the Dataset as {name} too."
                )
    elif grid.is_ambiguous:
        warn(
            f"{name} has no dimensions, so its rows are taken in the order {order}, the last "
            "fastest. The Dataset has other orders too; make it a variable there to be sure."
        )
