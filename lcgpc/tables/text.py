"""Text tables, among them the exports of PIV software."""

import io
import re
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.tables.cells import MISSING
from lcgpc.tables.dialect import COMMENT, SPACES, Dialect, sniff, split
from lcgpc.tables.raw import Frame, Raw, shown
from lcgpc_runtime.arrays import Indices, runs
from lcgpc_runtime.errors import InputError

_HEAD = 2**18  # bytes, and at most 500 lines, that show the dialect
_LARGE = 2**22  # bytes
_FIRST_LINES = 60  # of a large file: enough, since all the others must then be plain numbers
_COMMENTS = re.compile(rf'^[ \t]*"?{COMMENT}.*|[ \t]+# .*'.encode(), re.M)


def read_large(path: Path, names: Collection[str]) -> Raw | None:
    """A large file that is all plain numbers below its header, which pandas reads in parallel if it
    is given the path. None for any other file."""
    with suppress(InputError, OSError, ValueError, pd.errors.ParserWarning):
        if path.is_file() and path.stat().st_size > _LARGE:
            with path.open("rb") as file:
                head = b"".join(file.readline(_HEAD) for _ in range(_FIRST_LINES))
            head = head.replace(b"\r\n", b"\n")
            if head.isascii() and not re.search(rb"[\0\r\x1b]", head):
                return read_text(head, str(path), names, path)
    return None


def read_text(content: bytes, file: str, names: Collection[str], whole: Path | None = None) -> Raw:
    """`content` is UTF-8, with plain line ends: the file, or the first lines of `whole`."""
    lines = content[:_HEAD].decode(errors="replace").split("\n")
    lines = lines[: -1 if len(content) > _HEAD else None][:500]
    own_header, lines = _tecplot(lines, file)
    davis = next((line for line in lines[:3] if line.startswith("#DaVis")), "")
    if not (dialect := sniff(lines, names)):
        raise InputError(
            f"{file} has no numbers in its first {len(lines)} line{'s' * (len(lines) > 1)}.\n"
            "Give a table with a row for each point."
        )
    if "vector" in davis:
        own_header = _davis(davis, dialect.width, file)
    if own_header:
        dialect = replace(dialect, header=own_header)
    raw = Raw(file, dialect.header, None, zeros_are_masked="vector" in davis)
    raw.frame = _plain_body(whole, content, dialect) if whole else _body(content, dialect, raw)
    literal = replace(dialect, decimal=",")  # See `_parsed`.
    raw.spelled = cache(lambda: _body(_plain(whole) if whole else content, literal, raw))
    if raw.header:
        raw.header = _aligned(raw, dialect)
    if skipped := dialect.skipped:
        where = f"lines {skipped[0]} to {skipped[-1]}" if skipped[1:] else f"line {skipped[0]}"
        raw.notes.append(f"skipped {where} above the data")
    return raw


def _plain(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")


def _tecplot(lines: list[str], file: str) -> tuple[list[str], list[str]]:
    """The names of the variables, and the lines with that header made blank."""
    end = next((i for i, line in enumerate(lines) if re.match(r"\s*[-+]?\.?\d", line)), len(lines))
    head = "\n".join(line for line in lines[:end] if not line.lstrip().startswith("#"))
    keywords = r"\b(?:ZONE|DATASETAUXDATA|TITLE)\b"
    if not (found := re.search(rf"\bVARIABLES\s*=(.*?)(?={keywords}|\Z)", head, re.S | re.I)):
        return [], lines
    if re.search(r"\b(F|DATAPACKING)\s*=\s*BLOCK", head, re.I):
        raise InputError(f"{file} is a Tecplot file in BLOCK order.\nExport it in POINT order.")
    names = [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', found[1])]
    return names, [""] * end + lines[end:]


def _davis(line: str, width: int, file: str) -> list[str]:
    """The header has a quantity and a unit for x, for y and for the vectors."""
    layouts = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}
    if width not in layouts or (width == 5 and "2D" in line):
        raise InputError(
            f"{file} is a DaVis export with {width} columns, whose meaning it does not give.\n"
            "Replace its first line by the names of the columns."
        )
    units = re.findall(r'"([^"]*)"', line)[1::2] or [""]
    return [f"{name} [{units[-1 if name in 'uvw' else 0]}]" for name in layouts[width]]


def _parsed(source: Path | io.BytesIO, dialect: Dialect, skipped: int, padded: bool) -> Frame:
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        warnings.simplefilter("error", pd.errors.ParserWarning)
        return pd.read_csv(
            source,
            sep=r"\s+" if dialect.separator == SPACES else dialect.separator,
            header=None,
            names=range(dialect.width),
            index_col=False,
            skiprows=skipped,
            compression=None,
            # With commas the cells stay text, so that a point among them is noticed.
            dtype=str if dialect.decimal == "," else None,
            skip_blank_lines=False,
            skipinitialspace=padded,
            na_values=[*MISSING],
            keep_default_na=False,
        )


def _plain_body(path: Path, head: bytes, dialect: Dialect) -> Frame:
    """Raises ValueError if the rows need a closer look."""
    above, mark = b"".join(head.split(b"\n")[: dialect.start]), dialect.separator.encode()
    if dialect.decimal == "," or any(line.count(b'"') % 2 for line in head.split(b"\n")):
        raise ValueError
    frame = _parsed(path.absolute(), dialect, dialect.start, padded=mark + b" " in head)
    if not all(dtype.kind in "iuf" for dtype in frame.dtypes):
        raise ValueError
    if len(_short_rows(frame, np.asarray(np.memmap(path, np.uint8, "r")), above, dialect)):
        raise ValueError
    frame.index += dialect.start + 1
    return frame


def _body(content: bytes, dialect: Dialect, raw: Raw) -> Frame:
    offset = 0
    for _ in range(dialect.start):
        offset = content.index(b"\n", offset) + 1
    if any(content.find(mark, offset) >= 0 for mark in (b"#", b"%", b"/", b"!", b"`")):
        content, offset = _COMMENTS.sub(b"", content[offset:]), 0
    body = io.BytesIO(content)
    body.seek(offset)
    try:
        frame = _parsed(body, dialect, 0, padded=True)
    except (pd.errors.ParserError, pd.errors.ParserWarning, OverflowError) as error:
        _check_widths(content[offset:], None, dialect, raw)
        raise InputError(f"{raw.file} cannot be read: {str(error).strip()}.\nCorrect it.") from None
    if len(short := _short_rows(frame, np.frombuffer(content, np.uint8)[offset:], b"", dialect)):
        _check_widths(content[offset:], short.tolist(), dialect, raw)
    frame.index += dialect.start + 1
    return frame.dropna(how="all") if frame[dialect.width - 1].hasnans else frame


def _short_rows(frame: Frame, content: Any, above: bytes, dialect: Dialect) -> Indices:
    """The rows that may have lost a cell. pandas fills those with NaN, as it does a gap."""
    suspects, mark = np.flatnonzero(frame[dialect.width - 1].isna()), dialect.separator.encode()
    if not len(suspects) or dialect.separator == SPACES:
        return suspects
    count = sum(np.count_nonzero(content[run] == mark[0]) for run in runs(len(content), _HEAD))
    whole = count - above.count(mark) == len(frame) * (dialect.width - 1)
    return suspects[:0] if whole else suspects


def _check_widths(body: bytes, rows: Iterable[int] | None, dialect: Dialect, raw: Raw) -> None:
    lines = body.decode().split("\n")
    for row in range(len(lines)) if rows is None else rows:
        cells, number = split(lines[row], dialect.separator), dialect.start + row + 1
        if lines[row].count('"') % 2:
            raise raw.error(number, "a quotation mark is not closed", "Keep each row on one line.")
        if any(cells) and len(cells) != dialect.width:
            raise raw.error(
                number,
                f"{shown(lines[row])} has {len(cells)} cell{'s' * (len(cells) > 1)}, "
                f"and most rows have {dialect.width}",
                "Write nan for a missing value, or put # before a line that is not data.",
            )


def _aligned(raw: Raw, dialect: Dialect) -> list[str]:
    """The header, with a name for each column."""
    header, width = list(raw.header or ()), dialect.width
    if len(header) == width - 1 and raw.frame[width - 1].isna().all():
        header.append("")
    if len(header) == width + 1 and not header[-1]:
        header.pop()
    if len(header) != width:
        raise raw.error(
            dialect.start + 1,
            f"the rows have {width} cells, and the header names {len(header)} columns",
            "Give each column a name, and quote any name or value that holds the separator.",
        )
    return header
