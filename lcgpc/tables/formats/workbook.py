"""Excel's workbooks. A sheet has titles, headers and gaps, so it is read as a text table."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from lcgpc.tables.formats.text.encoding import as_utf8
from lcgpc.tables.formats.text.table import parse
from lcgpc.tables.names import folded
from lcgpc.tables.raw import Raw, shown
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source
from lcgpc.tables.spellings import meanings
from lcgpc_runtime.errors import InputError, warn

_Cells = dict[int, dict[int, str]]
"""By row and column, from 1."""
_Place = tuple[int, int]
_GAP = 256  # empty columns, beyond which a cell is no part of the table
_PER_BYTE = 4  # of a sheet's XML, the memory that its cells take


def recognises(source: Source) -> bool:
    return "xl/workbook.xml" in source.members


def read(source: Source, request: Request) -> Raw:
    source.require(
        _PER_BYTE * sum(n for name, n in source.members.items() if name.endswith(".xml"))
    )
    sheets: dict[str, _Cells] = {}
    doubted: dict[str, set[_Place]] = {}
    formulas, stale = _about_formulas(source)
    with _opened(source, values=True) as book:
        for sheet in book:
            sheets[sheet.title], doubted[sheet.title] = _cells(sheet, stale)
    sheets = {title: rows for title, rows in sheets.items() if rows}
    title = _choose(sheets, source, request)
    if formulas and doubted[title]:
        for row, column in _unsaved_formulas(source, title, doubted[title]):
            sheets[title].get(row, {}).pop(column, None)
    text, stray = _as_text(sheets[title])
    raw = parse(as_utf8(text.encode(), source.name, request.words), source.name, request.words)
    raw.notes += [f"read the sheet {shown(title)}"] * (len(sheets) > 1)
    raw.notes += [f"ignored {stray:,} cells far to the right of the table"] * bool(stray)
    return raw


@contextmanager
def _opened(source: Source, values: bool) -> Iterator[Any]:
    """As a stream. Loaded whole, a sheet would get a cell for every place up to its farthest."""
    import openpyxl

    with (
        source.stream() as file,
        warnings.catch_warnings(action="ignore"),  # of styles and extensions
        closing(openpyxl.load_workbook(file, read_only=True, data_only=values)) as book,
    ):
        yield book.worksheets


def _stored(sheet: Any) -> Iterator[Any]:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()
    for row in filter(None, sheet.rows):
        yield from (cell for cell in row if cell is not EMPTY_CELL)


def _about_formulas(source: Source) -> tuple[bool, bool]:
    """Whether it has any, and whether its writer asks for them to be calculated on opening."""
    with source.stream() as file, zipfile.ZipFile(file) as archive:
        sheets = (archive.read(name) for name in source.members if "worksheets/" in name)
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        return any(re.search(rb"<(\w+:)?f[ >/]", sheet) for sheet in sheets), bool(stale)


def _cells(sheet: Any, stale: bool) -> tuple[_Cells, set[_Place]]:
    """Also the places that have no value, or the 0 that some writers put for one."""
    rows: _Cells = {}
    doubted = set()
    for cell in _stored(sheet):
        if cell.value is not None:
            rows.setdefault(cell.row, {})[cell.column] = " ".join(str(cell.value).split())
        # A formula that gave an empty text has another type.
        if cell.data_type == "n" and (cell.value is None or (stale and cell.value == 0)):
            doubted.add((cell.row, cell.column))
    return rows, doubted


def _choose(sheets: dict[str, _Cells], source: Source, request: Request) -> str:
    wanted = {*map(folded, request.words)}
    named = [
        title
        for title, rows in sheets.items()
        if any(meanings(cell) & wanted for row in [*rows.values()][:50] for cell in row.values())
    ]
    if len(chosen := named or [*sheets]) != 1:
        raise InputError(
            f"{source.name} has {len(chosen)} sheets that could be the table: "
            f"{', '.join(map(shown, chosen))}.\n"
            "Save the one that you mean as a file of its own."
        )
    return chosen[0]


def _unsaved_formulas(source: Source, title: str, doubted: set[_Place]) -> list[_Place]:
    with _opened(source, values=False) as book:
        (sheet,) = (own for own in book if own.title == title)
        lost = [c for c in _stored(sheet) if c.data_type == "f" and (c.row, c.column) in doubted]
    if lost:  # A warning, not a note, since it must also be seen if no row is left.
        warn(
            f"{source.name} has formulas with no saved value, which count as missing: "
            f"{len(lost):,}, from cell {lost[0].coordinate} on. Open it in Excel or LibreOffice, "
            "and save it."
        )
    return [(cell.row, cell.column) for cell in lost]


def _as_text(rows: _Cells) -> tuple[str, int]:
    """A line for each row, and the number of cells that lie too far out."""
    width = 0
    for column in sorted({column for row in rows.values() for column in row}):
        width = column if column <= width + _GAP or not width else width
    text, last = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in rows.items():
        if row and min(row) <= width:
            text.write("\n" * (number - last - 1))
            writer.writerow(row.get(column, "") for column in range(1, width + 1))
            last = number
    return text.getvalue(), sum(column > width for row in rows.values() for column in row)
