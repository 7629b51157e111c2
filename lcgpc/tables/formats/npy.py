"""NumPy's .npy and .npz."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from lcgpc.tables.formats import grids
from lcgpc.tables.formats.variables import Variable, of_array
from lcgpc.tables.raw import Raw
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source
from lcgpc_runtime.errors import InputError


def recognises(source: Source) -> bool:
    archive = source.members and all(name.endswith(".npy") for name in source.members)
    return bool(archive) or source.head.startswith(b"\x93NUMPY")


def read(source: Source, request: Request) -> Raw:
    if {"format_version.npy", "model.npy"} <= set(source.members):
        raise InputError(
            f"{source.name} is a saved model, not a table.\nCheck the order of the files."
        )
    if not source.members:
        return grids.table([*_variables("arr_0", source.stream)], source, request)
    with source.stream() as file, ZipFile(file) as archive:
        variables = [
            own
            for name in source.members
            for own in _variables(name.removesuffix(".npy"), partial(archive.open, name))
        ]
        return grids.table(variables, source, request)


def _variables(name: str, opened: Callable[[], IO[bytes]]) -> Iterator[Variable]:
    def load() -> Any:
        with opened() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with opened() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
    # Names beyond Latin-1 need a newer header, which only NumPy's own reader decodes.
    return of_array(name, shape, load().dtype if dtype.names and not old else dtype, load)
