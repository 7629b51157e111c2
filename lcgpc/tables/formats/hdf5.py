"""HDF5, through h5py."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from lcgpc.tables.formats import grids
from lcgpc.tables.formats.variables import Variable, of_array
from lcgpc.tables.raw import Raw
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.extras import library

_STARTS = (0, *(2**power for power in range(9, 18)))  # A block of the user's may come first.


def recognises(source: Source) -> bool:
    return any(source.head.startswith(b"\x89HDF\r\n\x1a\n", start) for start in _STARTS)


def read(source: Source, request: Request) -> Raw:
    with datasets(source, "an HDF5 file") as found:
        variables = [own for dataset in found for own in _variables(dataset, source)]
        return grids.table(variables, source, request)


@contextmanager
def datasets(source: Source, what: str) -> Iterator[list[Any]]:
    """Those that are stored in the file itself."""
    h5py, found = library("h5py", "hdf5", f"{source.name} is {what}"), []

    def note(_: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None and not node.external:
            found.append(node)

    with source.on_disk() as path, h5py.File(path, "r", locking=False) as file:
        file.visititems(note)
        yield found


def text(attribute: Any) -> str:
    own = np.ravel(attribute)[0] if np.size(attribute) else ""
    return own.decode(errors="replace") if isinstance(own, bytes) else str(own)


def unpacked(array: Any, attributes: Mapping[str, Any]) -> Any:
    """By CF's attributes, which many files have that are not NetCDF."""
    if (array := np.asarray(array)).dtype.kind == "O":
        return np.vectorize(text, [object])(array)
    if array.dtype.kind not in "iuf":
        return array
    fills = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    missing = np.isin(array, np.hstack(fills).astype(array.dtype)) if fills else np.False_
    for name, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if name in attributes:
            array = apply(array, float(np.ravel(attributes[name])[0]), dtype=float)
    return np.where(missing, np.nan, array) if missing.any() else array


def _variables(dataset: Any, source: Source) -> Iterator[Variable]:
    name, attributes = dataset.name.lstrip("/"), dataset.attrs
    if "pandas_type" in dataset.parent.attrs:
        return _of_pandas(dataset, source)
    unit = next((text(attributes[n]) for n in ("units", "unit", "Units") if n in attributes), "")
    axes = [own[0].name.lstrip("/") if len(own) else own.label for own in dataset.dims]
    axes = [name] if dataset.is_scale and dataset.ndim == 1 else axes
    return of_array(
        name,
        dataset.shape,
        dataset.dtype,
        lambda: unpacked(dataset[()], attributes),
        dimensions=tuple(axes) if all(axes) else None,
        unit=unit.strip(),
    )


def _of_pandas(dataset: Any, source: Source) -> Iterator[Variable]:
    """The columns of a data frame, which `to_hdf` keeps in a block for each type."""
    group, _, name = dataset.name.rpartition("/")
    if text(dataset.parent.attrs["pandas_type"]) != "frame" or "_level" in name:
        raise InputError(
            f"{source.name} is in a layout of pandas that lcgpc does not read.\n"
            "Convert it in Python: pandas.read_hdf(FILE).to_parquet('table.parquet')"
        )
    kind = text(dataset.attrs.get("value_type", dataset.attrs.get("kind", "")))
    dates = f"{kind}[ns]" if kind.endswith("64") else kind
    load = cache(
        lambda: (
            dataset[()].view(dates)
            if dates.startswith(("datetime64", "timedelta64"))
            else dataset[()]
        )
    )
    if name == "axis1" and (index := text(dataset.attrs.get("name", "N."))) != "N.":
        yield Variable(f"{group}/{index}", dataset.shape, load)
    if name.endswith("_values") and dataset.ndim == 2:
        for i, column in enumerate(dataset.parent[name.replace("_values", "_items")][()]):
            own = partial(lambda i: load()[:, i], i)
            yield Variable(f"{group}/{text(column)}", dataset.shape[:1], own)
