"""NumPy, Parquet and Excel files, which are known by their content."""

import csv
import io
import warnings
import zipfile
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.tables.names import folded, split_unit
from lcgpc.tables.raw import Frame, Raw, shown
from lcgpc.tables.text import read_text
from lcgpc_runtime.errors import Error, InputError


def read_binary(content: bytes, file: str, names: Collection[str]) -> Raw | None:
    """None if the content is none of these."""
    stream = io.BytesIO(content)
    try:
        if content.startswith(b"\x93NUMPY"):
            return _array(np.load(stream, allow_pickle=False), file)
        if content.startswith(b"PAR1"):
            frame = pd.read_parquet(stream)
            return _numbered(frame.reset_index() if any(frame.index.names) else frame, file)
        if content.startswith(b"PK\x03\x04"):
            members = zipfile.ZipFile(stream).namelist()
            if "xl/workbook.xml" in members:
                return _workbook(stream, file, names)
            if all(member.endswith(".npy") for member in members):
                return _arrays(dict(np.lib.npyio.NpzFile(stream, allow_pickle=False)), file)
            raise InputError(f"{file} is an archive, not a table.\nUnpack it, or save as .xlsx.")
    except Error:
        raise
    except Exception as error:  # Each library has many kinds.
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"{file} cannot be read: {cause}.\nExport it again, as plain numbers."
        ) from None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or encrypted Excel file.\nSave it as .xlsx or CSV.")
    return None


def _numbered(frame: Frame, file: str) -> Raw:
    unnamed = [*map(str, frame.columns)] == [*map(str, range(frame.shape[1]))]
    header = None if unnamed else [*map(str, frame.columns)]
    frame = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Raw(file, header, frame, "row")


def _array(array: Any, file: str) -> Raw:
    if array.dtype.names:
        return _arrays({name: array[name] for name in array.dtype.names}, file)
    if array.ndim not in (1, 2):
        raise InputError(f"{file} has shape {array.shape}.\nGive a row for each point.")
    return _numbered(pd.DataFrame(_native(array)), file)


def _arrays(arrays: Mapping[str, Any], file: str) -> Raw:
    """One table, the points X with the values Y, or a column under each name."""
    if {"format_version", "model"} <= set(arrays):
        raise InputError(f"{file} is a saved model, not a table.\nCheck the order of the files.")
    arrays = {name: array for name, array in arrays.items() if array.ndim}
    first = next(iter(arrays.values()), np.zeros(()))
    if len(arrays) == 1 and (first.ndim > 1 or first.dtype.names or "arr_0" in arrays):
        return _array(first, file)
    if set(arrays) == {"X", "Y"} and max(array.ndim for array in arrays.values()) == 2:
        return _array(np.column_stack([arrays["X"], arrays["Y"]]), file)
    if len({array.shape for array in arrays.values()}) != 1:
        shapes = ", ".join(f"{shown(name)} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"{file} has the arrays {shapes}.\nGive arrays of one shape, one a column."
        )
    return _numbered(pd.DataFrame({name: _native(a).ravel() for name, a in arrays.items()}), file)


def _native(array: Any) -> Any:
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _workbook(stream: io.BytesIO, file: str, names: Collection[str]) -> Raw:
    """A sheet has titles, headers and gaps as a text table has, and is read as one."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        book = openpyxl.load_workbook(stream, data_only=True)
    sheets = {sheet.title: [*sheet.iter_rows(min_row=1, values_only=True)] for sheet in book}
    sheets = {
        title: rows for title, rows in sheets.items() if any(c is not None for r in rows for c in r)
    }
    wanted = {*map(folded, names)}
    named = [
        title
        for title, rows in sheets.items()
        if any(folded(split_unit(str(cell))[0]) in wanted for row in rows[:50] for cell in row)
    ]
    if len(chosen := named or [*sheets]) != 1:
        raise InputError(
            f"{file} has {len(chosen)} sheets that could be the table: "
            f"{', '.join(map(shown, chosen))}.\n"
            "Save the one that you mean as a file of its own."
        )
    text = io.StringIO()
    cells = (
        ["" if c is None else " ".join(str(c).split()) for c in row] for row in sheets[chosen[0]]
    )
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    raw = read_text(text.getvalue().encode(), file, names)
    raw.notes += [f"read the sheet {shown(chosen[0])}"] * (len(sheets) > 1)
    return raw
