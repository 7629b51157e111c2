"""Which variables of a Dataset or DataArray are the points, and which the values."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.observations.columns import Columns
from lcgpc_runtime.observations.frames import is_a

Variables: TypeAlias = dict[str, Any]
"""DataArrays, by the system's names."""

OF_ROWS = ("noise_variance", "sample_weight")
"""The tables in which one value may serve many outputs or points."""


def is_xarray(table: object) -> bool:
    return is_a(table, "xarray", "Dataset", "DataArray", "Coordinates")


def has_dimensions(table: object) -> bool:
    """Whether it is of xarray, or a dict of DataArrays."""
    if isinstance(table, dict):
        return bool(table) and all(is_a(own, "xarray", "DataArray") for own in table.values())
    return is_xarray(table)


def source(table: Any, columns: Columns) -> Any:
    """A Dataset with the system's columns as coordinates, or a DataArray that names nothing."""
    if is_a(table, "xarray", "Coordinates"):
        table = table.to_dataset()
    every = (*columns.coordinates, *columns.declared)
    if is_a(table, "xarray", "DataArray"):
        for dim in (dim for dim in table.dims if dim in table.indexes and dim not in every):
            labels = list(table.indexes[dim]) if table[dim].dtype.kind in "OUT" else []
            if not {*labels}.isdisjoint((*every, *columns.outputs)):
                arrays.check_names(labels, f"the dimension {dim!r}", labels)
                table = table.to_dataset(dim)
                break
    if is_a(table, "xarray", "Dataset"):
        return table.set_coords([key for key in every if key in table.data_vars])
    return table


def points(table: Any, name: str, columns: Columns) -> Variables:
    """The coordinates and covariates in a `source`."""
    every = (*columns.coordinates, *columns.declared)
    # xarray would make up 0, 1, 2, ... for a dimension without values, but does not list it here.
    found = {key: table.coords[key] for key in every if key in list(table.coords)}
    if is_a(table, "xarray", "DataArray"):
        if lists_points(table, columns):
            own = [table] if table.ndim == 1 else _parts(table)
            found = dict(zip(every, own, strict=False))
        elif table.name in every:
            found[table.name] = table
    for key in columns.coordinates:
        if key not in found:
            has = ", ".join(map(str, getattr(table, "variables", table.coords))) or "none"
            how = (
                f"assign_coords({key}=values)"
                if key in table.dims
                else f"rename({{'its name': {key!r}}})"
            )
            raise InputError(
                f"{name} has no coordinate or variable {key!r}; it has {has}.\n"
                f"Give it one, as with {name}.{how}."
            )
    for key in (key for key in columns.names if key in found and key not in columns.texts):
        _refuse_dates(found[key], name, key)
    return found


def lists_points(array: Any, columns: Columns) -> bool:
    """Whether a DataArray's own values are points, (n, d), as those of any other array are."""
    d = len(columns.coordinates)
    placed = {*columns.coordinates} <= {*array.coords}
    if placed and array.name in columns.outputs:
        return False
    if array.ndim == 2 and array.shape[1] in (d, d + len(columns.declared)):
        return array.dims[1] not in _dimensions(array, columns)
    return bool(array.ndim == d == 1)


def values(
    table: Any, name: str, columns: Columns, outputs: Sequence[str], dims: Collection[Hashable]
) -> Variables:
    """The outputs in a `source`, or in a dict. The points have the dimensions `dims`."""
    if isinstance(table, Mapping):
        if isinstance(table, dict):
            arrays.check_names([*table], name, outputs)
        if found := {key: table[key] for key in table if key in outputs}:
            return found
        raise InputError(
            f"{name} has none of the outputs {', '.join(outputs)} among its variables.\n"
            f"Rename them, as with {name}.rename({{'its name': {outputs[0]!r}}})."
        )
    named = table.name in outputs
    if (
        (table.ndim == 2 or (table.ndim > 2 and not named))
        and table.shape[-1] == len(outputs)
        and table.dims[-1] not in (*dims, *_dimensions(table, columns))
    ):
        return dict(zip(outputs, _parts(table), strict=True))
    if name in OF_ROWS or (len(outputs) == 1 and table.name not in columns.outputs):
        return dict.fromkeys(outputs, table)
    if named:
        return {table.name: table}
    raise InputError(
        f"{name} is a DataArray named {table.name!r}, which is none of {', '.join(outputs)}.\n"
        "Rename it, or give a Dataset with a variable for each output."
    )


def warn_of_strays(table: Any, found: Variables, columns: Columns, selected: bool) -> None:
    """Of a variable that may be a misspelt output. `selected` says that the Dataset does not
    also hold the points, so that its variables were probably picked as values."""
    absent = [key for key in columns.outputs if key not in found]
    if not (absent and is_a(table, "xarray", "Dataset")):
        return
    dims, lower = {*next(iter(found.values())).dims}, [key.lower() for key in absent]
    for key, own in table.data_vars.items():
        if key not in found and {*own.dims} == dims and (selected or str(key).lower() in lower):
            warn(
                f"Y's variable {key!r} is no output and is ignored, and {', '.join(absent)} "
                "is taken as not observed. Rename the variable, or drop it."
            )


def _parts(array: Any) -> list[Any]:
    return [array.isel({array.dims[-1]: i}, drop=True) for i in range(array.shape[-1])]


def _dimensions(array: Any, columns: Columns) -> list[Hashable]:
    """Those along which a coordinate of the system varies."""
    placed = (key for key in array.coords if key in columns.coordinates)
    return [dim for key in placed for dim in array.coords[key].dims]


def _refuse_dates(array: Any, name: str, key: str) -> None:
    kind, own, unit = array.dtype.kind, f"ds[{key!r}]", "np.timedelta64(1, 's')"
    if kind == "m":
        cause, seconds = "durations", f"{own} / {unit}"
    elif kind == "M":
        first = np.asarray(array).ravel()[:1].astype("datetime64[D]")
        day = str(first[0]) if len(first) and not np.isnat(first[0]) else "2000-01-01"
        cause, seconds = "dates", f"({own} - np.datetime64({day!r})) / {unit}"
    elif kind == "O" and array.size and hasattr(np.asarray(array).flat[0], "calendar"):
        units = f"seconds since {np.asarray(array).flat[0].strftime('%Y-%m-%d')}"
        cause, seconds = "dates", f"{own}.copy(data=cftime.date2num({own}.values, {units!r}))"
    else:
        return
    raise InputError(
        f"{name}[{key!r}] holds {cause}.\nConvert it to seconds, in the same way for the data and "
        f"for every prediction: ds = ds.assign_coords({{{key!r}: {seconds}}})"
    )
