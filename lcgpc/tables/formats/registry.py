"""Which format a file has, by its first bytes."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from lcgpc.tables import dates
from lcgpc.tables.formats import arrow, foreign, hdf5, matlab, netcdf, npy, vtk, workbook
from lcgpc.tables.formats.text import table
from lcgpc.tables.raw import Raw, shown
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source
from lcgpc_runtime.errors import Error, InputError, TooLargeError

Reader = Callable[[Source, Request], Raw]
# A module has `recognises(source)` and `read(source, request)`. Several formats are built on HDF5.
_FORMATS = (npy, arrow, workbook, matlab, netcdf, vtk, hdf5)


def read(path: Path, request: Request) -> Raw:
    try:
        raw = _read(Source.open(path, request.options.max_size), request)
    except Error:
        raise
    except MemoryError:
        raise TooLargeError(
            f"{path} is too large: the memory ran out while it was read.\n"
            "Use a part of the data, or a machine with more memory."
        ) from None
    if raw.found is None and {"t", "time"} & {*request.words}:
        dates.derive_from_parts(raw)
    return raw


def _read(source: Source, request: Request) -> Raw:
    try:
        for own in _FORMATS:
            if own.recognises(source):
                reader: Reader = own.read
                return reader(source, request)
        if source.members and not foreign.name(source):
            return _read(_only_member(source), request)
    except (Error, MemoryError):
        raise
    except Exception as error:  # Each library has many kinds.
        cause = str(error).strip().partition("\n")[0].rstrip(".")[:300] or type(error).__name__
        raise InputError(
            f"{source.name} cannot be read: {cause}.\n"
            "If it is damaged or cut short, copy it again. Otherwise export it as CSV."
        ) from None
    foreign.refuse_binary(source)
    try:
        return table.read(source, request)
    except InputError:
        foreign.refuse(source)  # Only now, since a table may begin with any word.
        raise


def _only_member(source: Source) -> Source:
    files = [n for n in source.members if not (n.endswith("/") or n.startswith("__MACOSX/"))]
    if len(files) != 1 or source.path is None:
        raise InputError(
            f"{source.name} is an archive of {', '.join(map(shown, files[:5]))}"
            f"{', ...' * (len(files) > 5)}, not a table.\nUnpack it, and give one of its files."
        )
    source.require(source.members[files[0]])
    with zipfile.ZipFile(source.path) as archive:
        return source.holding(archive.read(files[0]))
