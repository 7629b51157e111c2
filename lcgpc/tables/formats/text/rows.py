"""The rows of a text table, under a header that is found or given."""

import io
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.tables import dates
from lcgpc.tables.formats.text.dialect import COMMENT, SPACES, Dialect, is_value, sniff, split
from lcgpc.tables.raw import MISSING, Frame, Raw, shown
from lcgpc.tables.source import HEAD
from lcgpc_runtime.arrays import Indices, runs
from lcgpc_runtime.errors import InputError

_COMMENTS = re.compile(rf'^[ \t]*"?{COMMENT}.*|[ \t]+# .*'.encode(), re.M)
_TOTAL = re.compile(r"(?i)\s*((grand )?totals?|sum|mean|average|median|min(imum)?|max(imum)?):?\s*")
_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
# Earlier versions lose digits of long decimals without this, and later ones deprecate it.
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def first_lines(content: bytes) -> list[str]:
    """Those that show the dialect."""
    lines = content[:HEAD].decode(errors="replace").split("\n")
    return lines[: -1 if len(content) > HEAD else None][:500]


def read_rows(
    content: bytes,
    file: str,
    names: Collection[str],
    whole: Path | None = None,
    header: Sequence[str] = (),
    above: int = 0,
) -> Raw:
    """`content` is UTF-8, with plain line ends: the file, or the first lines of `whole`. A
    `header` takes the place of the file's, and the first `above` lines are not looked at."""
    lines = [""] * above + first_lines(content.split(b"\n", above)[-1] if above else content)
    if not (dialect := sniff(lines, names)):
        raise InputError(
            f"{file} has no numbers in its first {len(lines)} line{'s' * (len(lines) > 1)}.\n"
            "Give a table with a row for each point."
        )
    raw = Raw(file, [*header] or dialect.header, None)
    raw.frame = _plain_body(whole, content, dialect) if whole else _body(content, dialect, raw)
    literal = replace(dialect, decimal=",")  # See `_parsed`.
    raw.spelled = cache(lambda: _body(_plain(whole) if whole else content, literal, raw))
    if raw.header:
        raw.header = _aligned(raw, dialect)
    _drop_totals(raw)
    if skipped := dialect.skipped:
        where = f"lines {skipped[0]} to {skipped[-1]}" if skipped[1:] else f"line {skipped[0]}"
        raw.notes.append(f"skipped {where} above the data")
    return raw


def _drop_totals(raw: Raw) -> None:
    """Last rows that have a word such as Total where the others have a number or a date."""
    first = raw.frame[0]
    while len(first) > 1 and _TOTAL.fullmatch(str(first.iloc[-1])) and is_value(str(first.iloc[0])):
        raw.notes.append(f"skipped line {first.index[-1]}, which is {shown(first.iloc[-1])}")
        raw.frame, first = raw.frame[:-1], first.iloc[:-1]


def _plain(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")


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
            **_EXACT,
        )


def _plain_body(path: Path, head: bytes, dialect: Dialect) -> Frame:
    """Raises ValueError if the rows need a closer look."""
    above, mark = b"".join(head.split(b"\n")[: dialect.start]), dialect.separator.encode()
    if dialect.decimal == "," or any(line.count(b'"') % 2 for line in head.split(b"\n")):
        raise ValueError
    frame = _parsed(path.absolute(), dialect, dialect.start, padded=mark + b" " in head)
    if not all(dtype.kind in "iuf" for dtype in frame.dtypes):
        raise ValueError
    content = np.asarray(np.memmap(path, np.uint8, "r"))
    # Earlier versions of pandas end a cell at a zero byte.
    if len(_short_rows(frame, content, above, dialect)) or (_EXACT and not content.all()):
        raise ValueError
    frame.index += dialect.start + 1
    return frame


def _body(content: bytes, dialect: Dialect, raw: Raw) -> Frame:
    offset = 0
    for _ in range(dialect.start):
        offset = content.find(b"\n", offset) + 1 or len(content)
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
    count = sum(np.count_nonzero(content[run] == mark[0]) for run in runs(len(content), HEAD))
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
    if len(header) == width - 1:  # Spaces have cut one column into a date and a time of day.
        for column in [i for i in range(width) if dates.follows_a_date(raw, i)][:1]:
            header.insert(column, "")
    if len(header) == width + 1 and not header[-1]:
        header.pop()
    if len(header) != width:
        raise raw.error(
            dialect.start + 1,
            f"the rows have {width} cells, and the header names {len(header)} columns",
            "Give each column a name, and quote any name or value that holds the separator.",
        )
    return header
