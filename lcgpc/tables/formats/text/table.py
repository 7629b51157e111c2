"""A text file: in the layout of some program, or else a plain table."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import pandas as pd

from lcgpc.tables.formats.text import ansys, codar, davis, iaga, ndbc, tecplot
from lcgpc.tables.formats.text.encoding import as_utf8
from lcgpc.tables.formats.text.rows import first_lines, read_rows
from lcgpc.tables.raw import Raw
from lcgpc.tables.request import Request
from lcgpc.tables.source import HEAD, Source
from lcgpc_runtime.errors import InputError

# A module has `recognises(first lines)` and `read(content, file)`.
_LAYOUTS = (codar, iaga, ndbc, ansys, davis, tecplot)
_LARGE = 2**22  # bytes
_FIRST_LINES = 60  # of a large file: enough, since all the others must then be plain numbers


def read(source: Source, request: Request) -> Raw:
    file, names = source.name, request.words
    if source.path and (large := _read_large(source.path, names)):
        return large
    return parse(as_utf8(source.content(), file, names), file, names)


def parse(content: bytes, file: str, names: Collection[str]) -> Raw:
    """`content` is UTF-8, with plain line ends."""
    lines = first_lines(content)
    for layout in _LAYOUTS:
        if layout.recognises(lines):
            raw: Raw = layout.read(content, file)
            return raw
    return read_rows(content, file, names)


def _read_large(path: Path, names: Collection[str]) -> Raw | None:
    """A large file that is all plain numbers below its header, which pandas reads in parallel if it
    is given the path. None for any other file."""
    with suppress(InputError, OSError, ValueError, pd.errors.ParserWarning):
        if path.stat().st_size > _LARGE:
            with path.open("rb") as file:
                head = b"".join(file.readline(HEAD) for _ in range(_FIRST_LINES))
            head = head.replace(b"\r\n", b"\n")
            special = any(layout.recognises(first_lines(head)) for layout in _LAYOUTS)
            if head.isascii() and not (special or re.search(rb"[\0\r\x1b]", head)):
                return read_rows(head, str(path), names, path)
    return None
