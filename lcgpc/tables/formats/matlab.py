"""MATLAB's files: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from lcgpc.tables.formats import grids, hdf5
from lcgpc.tables.formats.variables import Variable, held
from lcgpc.tables.raw import Raw
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source
from lcgpc_runtime.errors import InputError

_NUMERIC = re.compile(r"double|single|u?int\d+|logical")
# Version 4 has no mark. It begins with a type, rows, columns, 0 or 1, and a name with its length.
_VERSION_4 = (
    rb"(?s)([\0-\x33]\0\0\0.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)[A-Za-z]\w*\0"
)
_COMPRESSED = 15


def recognises(source: Source) -> bool:
    head = source.head
    marked = head.startswith(b"MATLAB") and head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")
    return marked or bool(re.match(_VERSION_4, head))


def read(source: Source, request: Request) -> Raw:
    if hdf5.recognises(source):
        with hdf5.datasets(source, "a MATLAB 7.3 file") as found:
            objects = any(own.name.startswith("/#subsystem#") for own in found)
            variables = [v for own in found if own.name[1] != "#" for v in _of_dataset(own)]
            return _table(variables, objects, source, request)
    from scipy.io import loadmat

    with source.stream() as file, warnings.catch_warnings(action="ignore"):
        if source.head.startswith(b"MATLAB"):
            source.require(_expanded_size(file, "<" if source.head[126:128] == b"IM" else ">"))
        content = loadmat(file)
    names = [name for name in content if not name.startswith("__")]
    variables = [own for name in names for own in _of_value(name, content[name])]
    return _table(variables, "__function_workspace__" in content, source, request)


def _table(variables: list[Variable], objects: bool, source: Source, request: Request) -> Raw:
    try:
        return grids.table(variables, source, request)
    except InputError as error:
        if not objects:
            raise
        raise InputError(
            f"{error} The file also holds an object, such as a table or a datetime, that only "
            "MATLAB can read: save that with writetable, or as plain arrays."
        ) from None


def _expanded_size(file: IO[bytes], order: str) -> int:
    """Each variable begins with its kind and its length, also inside its compression."""
    size, place = 0, 128
    while file.seek(place) and len(start := file.read(1024)) >= 8:
        kind, length = struct.unpack(f"{order}II", start[:8])
        if kind == _COMPRESSED:
            size += struct.unpack(f"{order}II", zlib.decompressobj().decompress(start[8:], 8))[1]
        place += 8 + length
    file.seek(0)
    return size


def _of_value(name: str, value: Any) -> Iterator[Variable]:
    """A struct is a group. Cells, or structs, that hold arrays of one shape are stacked."""
    if type(value) is not np.ndarray or not value.size:  # an object, or a sparse matrix
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _of_value(f"{name}/{field}", value[field])
    elif value.dtype.kind != "O":
        yield held(name, value)
    elif value.size == 1:
        yield from _of_value(name, value.flat[0])
    elif len({np.shape(cell) for cell in value.flat}) == 1 and np.ndim(value.flat[0]):
        stacked = np.array([*value.flat])
        if stacked.dtype.kind in "biufU":
            yield held(name, stacked.reshape(value.shape + stacked.shape[1:]))


def _of_dataset(dataset: Any) -> Iterator[Variable]:
    """HDF5 has MATLAB's axes in reverse."""
    name, attributes = dataset.name.lstrip("/"), dataset.attrs
    if "MATLAB_empty" in attributes or not dataset.size:
        return
    if dataset.dtype.kind != "O":
        if _NUMERIC.fullmatch(hdf5.text(attributes.get("MATLAB_class", "double"))):
            yield Variable(name, dataset.shape[::-1], lambda: dataset[()].T)
    elif dataset.size < 10**5:  # references to cells
        cells = [dataset.file[reference] for reference in dataset[()].T.flat]
        parts = [
            own
            for cell in cells
            if hasattr(cell, "shape") and cell.dtype.kind != "O"
            for own in _of_dataset(cell)
        ]
        if len(parts) == len(cells) and len({own.shape for own in parts}) == 1:
            shape = (dataset.shape[::-1] if parts[1:] else ()) + parts[0].shape
            yield Variable(name, shape, lambda: np.reshape([own.load() for own in parts], shape))
