"""Results as an xarray Dataset, on the dimensions of the points that were asked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.extras import library
from lcgpc_runtime.observations import tables, variables
from lcgpc_runtime.observations.columns import Columns


class Layout:
    """`table` holds the rows of Z, and `dataset` takes results for those."""

    def __init__(self, columns: Columns, Z: Any) -> None:
        xarray = library("xarray", "netcdf", "the result is to be a Dataset")
        self._xarray, self._columns, self._Z = xarray, columns, Z
        (self.table,), self._grid = tables.gridded(columns, {"Z": Z})

    def dataset(self, names: Sequence[str], mean: Array, std: Array | None) -> Any:
        """From (m, len(names)) each."""
        found = dict(zip(names, mean.T, strict=True))
        for name, column in zip(names, () if std is None else std.T, strict=False):
            if (key := f"{name}_std") in found:
                raise InputError(
                    f"{key} names both an output and the standard deviation of {name}.\n"
                    "Ask for one of the two at a time, with `outputs`."
                )
            found[key] = column
        gridded = variables.is_xarray(self._Z)
        sizes = self._grid.sizes if gridded else {"point": len(mean)}
        if taken := [key for key in found if key in sizes]:
            raise InputError(
                f"{taken[0]} names both a result and a dimension.\n"
                "Give Z as a Dataset whose dimensions have other names."
            )
        coords = self._own_coordinates() if gridded else self._listed_coordinates(len(mean))
        results = {key: ([*sizes], own.reshape([*sizes.values()])) for key, own in found.items()}
        return coords.drop_vars(found, errors="ignore").assign(results)

    def _own_coordinates(self) -> Any:
        source = variables.source(self._Z, self._columns)
        coords = source.coords.to_dataset()
        coords = coords.drop_dims([dim for dim in coords.dims if dim not in self._grid.sizes])
        if hasattr(source, "data_vars"):
            return coords
        points = variables.points(source, "Z", self._columns)  # They may be the array's values.
        return coords.assign_coords({key: own.variable for key, own in points.items()})

    def _listed_coordinates(self, count: int) -> Any:
        columns = self._columns
        table = columns.named(self.table, "Z")
        given = arrays.keys(table) or []
        coords = {
            key: np.asarray(table[key]) if key in columns.texts else arrays.numbers(table[key], key)
            for key in (*columns.coordinates, *columns.declared)
            if key in given
        }
        flat = {key: ("point", np.broadcast_to(own, count).copy()) for key, own in coords.items()}
        return self._xarray.Dataset(coords=flat)
