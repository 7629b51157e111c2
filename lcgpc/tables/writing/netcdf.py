"""Predictions as NetCDF, by the CF conventions."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.tables.reader import Conventions
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import WriteError
from lcgpc_runtime.host.extras import library
from lcgpc_runtime.host.storage import saving

SUFFIXES = (".nc",)
_DIRECTIONS = {"lon": "east", "longitude": "east", "lat": "north", "latitude": "north"}


def backend() -> Any:
    """xarray. Called before the work, it shows whether the file can be written."""
    purpose = "the output is to be NetCDF"
    library("netCDF4", "netcdf", purpose)
    return library("xarray", "netcdf", purpose)


def write_netcdf(
    path: Path,
    grid: Mapping[str, Array],
    places: Mapping[str, Any],
    outputs: Sequence[str],
    results: Mapping[str, Array],
    conventions: Conventions,
) -> None:
    """With a `grid`, its coordinates are the dimensions, and the other `places` are constant."""

    def described(name: str, dimensions: Sequence[str], values: Any) -> tuple[Any, ...]:
        if (values := np.asarray(values)).dtype.kind in "OU":
            values = np.where(pd.isna(values), "", values).astype(str)
        return tuple(dimensions), values, _attributes(name, outputs, results, conventions)

    if grid:
        dimensions, shape = [*grid], [*map(len, grid.values())]
        coordinates = {name: described(name, [name], own) for name, own in grid.items()}
        coordinates |= {n: described(n, [], own[0]) for n, own in places.items() if n not in grid}
    else:
        dimensions, shape = [_unused("point", [*places, *results])], [-1]
        coordinates = {name: described(name, dimensions, own) for name, own in places.items()}
    variables = {n: described(n, dimensions, own.reshape(shape)) for n, own in results.items()}
    about = {"Conventions": "CF-1.8", "title": "Posterior of a Gaussian process", "source": "lcgpc"}
    dataset = backend().Dataset(variables, coordinates, about)
    never_missing = {name: {"_FillValue": None} for name in coordinates}
    with saving(path) as temporary:
        try:
            dataset.to_netcdf(temporary, engine="netcdf4", encoding=never_missing)
        except RuntimeError as error:  # NetCDF's library has no other kind, even for a full disk.
            raise WriteError(
                f"cannot write {path}: {error}. Any earlier file is unchanged.\n"
                "Choose a folder that has room, or write .parquet."
            ) from None


def _attributes(
    name: str, outputs: Sequence[str], results: Mapping[str, Array], conventions: Conventions
) -> dict[str, str]:
    if epoch := conventions.epochs.get(name):
        start = pd.Timestamp(epoch)
        start = start.tz_convert(None) if start.tz else start
        units = f"seconds since {start.isoformat(' ')}"
        return {"standard_name": "time", "units": units, "calendar": "proleptic_gregorian"}
    quantity, found = name, {"long_name": name}
    if name in outputs:
        found["long_name"] = f"posterior mean of {name}"
        if f"{name}_std" in results.keys() - set(outputs):
            found["ancillary_variables"] = f"{name}_std"
    elif name in results:
        quantity = name.removesuffix("_std")
        found["long_name"] = f"posterior standard deviation of {quantity}"
    if unit := conventions.units.get(quantity):
        angle = name in _DIRECTIONS and re.fullmatch("deg(rees?)?|°", unit)
        found["units"] = f"degrees_{_DIRECTIONS[name]}" if angle else unit
    return found


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
