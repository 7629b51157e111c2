"""NetCDF and Zarr, through xarray, by the CF conventions."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lcgpc.tables.formats import grids, hdf5
from lcgpc.tables.formats.variables import Variable, of_array
from lcgpc.tables.raw import Raw
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source
from lcgpc_runtime.host.extras import library

_ZARR = ("zarr.json", ".zgroup", ".zarray")
_STANDARD_NAMES = {
    "lon": "longitude",
    "lat": "latitude",
    "t": "time",
    "x": "projection_x_coordinate",
    "y": "projection_y_coordinate",
    "u": "(surface_)?eastward_(wind|sea_water_velocity)",
    "v": "(surface_)?northward_(wind|sea_water_velocity)",
}
_SHORT = "it is shorter than its header says"
_STEPS = (
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "concat_characters",
    "decode_coords",
)
_AS_STORED = dict.fromkeys(_STEPS, False)  # `open_groups` ignores decode_cf=False.
# NetCDF's, where nothing was written. That of floats is among the usual fill values.
_FILLS = {
    "int16": -32767,
    "uint16": 65535,
    "int32": 1 - 2**31,
    "uint32": 2**32 - 1,
    "int64": 2 - 2**63,
}


def recognises(source: Source) -> bool:
    if _is_zarr(source) or re.match(rb"CDF[\x01\x02\x05]", source.head):
        return True
    return hdf5.recognises(source) and bool(re.search(rb"_NCProperties|_Netcdf4", source.head))


def read(source: Source, request: Request) -> Raw:
    zarr = _is_zarr(source)
    purpose = f"{source.name} is {'a Zarr store' if zarr else 'a NetCDF file'}"
    xarray = library("xarray", "netcdf", purpose)
    backend = library("zarr" if zarr else "netCDF4", "netcdf", purpose)
    with source.on_disk() as path, ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        store: Any = path
        if source.members:
            store = stack.enter_context(backend.storage.ZipStore(path, mode="r"))
        elif source.head.startswith((b"CDF\x01", b"CDF\x02")):
            _require_whole(path)
        try:
            groups = xarray.open_groups(store, engine="zarr" if zarr else "netcdf4", **_AS_STORED)
        except (KeyError, ValueError):
            if not zarr:
                raise
            return grids.table(
                [*_plain_zarr(backend.open(store, mode="r"), "arr_0")], source, request
            )
        for dataset in groups.values():
            stack.callback(dataset.close)
        if source.head.startswith(b"CDF\x05") and groups["/"].nbytes > path.stat().st_size:
            raise ValueError(_SHORT)
        named = {name for dataset in groups.values() for name in dataset.variables}
        variables = [
            own
            for group, dataset in groups.items()
            for own in _variables(xarray, group.strip("/"), dataset, named, request.further)
        ]
        raw = grids.table(variables, source, request)
    raw.utc = True
    return raw


def _is_zarr(source: Source) -> bool:
    inside = source.path and any((source.path / name).is_file() for name in _ZARR)
    return bool(inside) or any(name in source.members for name in _ZARR)


def _require_whole(path: Path) -> None:
    """NetCDF's library gives zeros for what is missing from a classic file. SciPy's raises."""
    from scipy.io import netcdf_file

    try:
        netcdf_file(path, mmap=True).close()
    except (ValueError, IndexError, TypeError):
        raise ValueError(_SHORT) from None


def _plain_zarr(node: Any, name: str) -> Iterator[Variable]:
    """A store whose axes have no names."""
    if hasattr(node, "shape"):
        yield from of_array(
            name, node.shape, node.dtype, lambda: hdf5.unpacked(node[...], node.attrs)
        )
        return
    for key in sorted(node):
        yield from _plain_zarr(node[key], node[key].path)


def _variables(
    xarray: Any, group: str, dataset: Any, named: set[str], covariates: Sequence[str]
) -> Iterator[Variable]:
    for name, variable in dataset.variables.items():
        unit, attributes = str(variable.attrs.get("units", "")).strip(), variable.attrs
        dated = " since " in unit and _are_dates(xarray, variable)
        # Classic NetCDF spells a text along a further dimension.
        axes = slice(-1 if variable.dtype == "S1" and variable.ndim else None)
        standard = str(attributes.get("standard_name", ""))
        aliases = [own for own, form in _STANDARD_NAMES.items() if re.fullmatch(form, standard)]
        axis = str(attributes.get("axis", "")).lower()
        if axis == "t" or (axis in ("x", "y", "z") and not unit.startswith("degree")):
            aliases.append(axis)
        yield Variable(
            f"{group}/{name}".lstrip("/"),
            variable.shape[axes],
            partial(_decoded, xarray, variable, dated),
            variable.dims[axes],
            "" if dated else unit,
            (*aliases, *["t", "time"] * (dated and variable.dims == (name,))),
        )
    for name in (name for name in dataset.sizes if name not in named):
        named.add(name)
        # A count is no position, so only a covariate takes it unasked.
        size, aliases = dataset.sizes[name], [name] * (name in covariates)
        yield Variable(
            f"count along {name!r}", (size,), partial(np.arange, size), (name,), "", (*aliases,)
        )


def _are_dates(xarray: Any, variable: Any) -> bool:
    """Those of other calendars, and months since a date, stay numbers in the file's unit."""
    with suppress(ValueError, OverflowError, TypeError):
        first = variable[(slice(1),) * variable.ndim]
        return bool(_decoded(xarray, first, True).dtype.kind == "M")
    return False


def _decoded(xarray: Any, variable: Any, dated: bool) -> Any:
    """xarray leaves out two ways to mark a value: a valid range, and the default fill."""
    stored, attributes = variable.compute(), variable.attrs
    options = {"decode_times": dated, "decode_timedelta": False, "decode_coords": False}
    values = xarray.decode_cf(xarray.Dataset({"": stored}), **options)[""].values
    if stored.dtype.kind not in "iuf" or dated or "_Unsigned" in attributes:
        return values
    packed = "scale_factor" in attributes or "add_offset" in attributes
    bad = np.zeros(stored.shape, bool)
    if "_FillValue" not in attributes and stored.dtype.name in _FILLS:
        bad |= stored.values == _FILLS[stored.dtype.name]
    limits = attributes.get("valid_range", [attributes.get(f"valid_{n}") for n in ("min", "max")])
    for limit, beyond in zip(np.ravel(limits), (np.less, np.greater), strict=False):
        if isinstance(limit := np.asarray(limit).item(), int | float):
            # CF asks for packed limits, and some files give them unpacked, as floats.
            own = (
                values
                if packed and isinstance(limit, float) and stored.dtype.kind != "f"
                else stored.values
            )
            bad |= beyond(own, own.dtype.type(limit) if own.dtype.kind == "f" else limit)
    return np.where(bad, np.nan, values) if bad.any() else values
