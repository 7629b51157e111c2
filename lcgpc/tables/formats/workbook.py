"""Excel's workbooks. A sheet has titles, headers and gaps, so it is read as a text table."""

import csv
import io
import warnings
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
from lcgpc_runtime.errors import InputError

_Cells = dict[int, dict[int, str]]
"""By row and column, from 1."""
_GAP = 256  # empty columns, beyond which a cell is no part of the table
_PER_BYTE = 4  # of a sheet's XML, the memory that its cells take


def recognises(source: Source) -> bool:
    return "xl/workbook.xml" in source.members


def read(source: Source, request: Request) -> Raw:
    source.require(
        _PER_BYTE * sum(n for name, n in source.members.items() if name.endswith(".xml"))
    )
    sheets: dict[str, _Cells] = {}
    blank: dict[str, set[str]] = {}
    with _opened(source, values=True) as book:
        for sheet in book:
            sheets[sheet.title], blank[sheet.title] = _cells(sheet)
    sheets = {title: rows for title, rows in sheets.items() if rows}
    title = _choose(sheets, source, request)
    if blank[title]:
        _warn_of_formulas(source, title, blank[title])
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


def _cells(sheet: Any) -> tuple[_Cells, set[str]]:
    """Also those that are stored with no value."""
    rows: _Cells = {}
    blank = set()
    for cell in _stored(sheet):
        if cell.value is not None:
            rows.setdefault(cell.row, {})[cell.column] = " ".join(str(cell.value).split())
        elif cell.data_type == "n":  # A formula that gave an empty text has another type.
            blank.add(cell.coordinate)
    return rows, blank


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


def _warn_of_formulas(source: Source, title: str, blank: set[str]) -> None:
    with _opened(source, values=False) as book:
        (sheet,) = (own for own in book if own.title == title)
        lost = [
            c.coordinate for c in _stored(sheet) if c.data_type == "f" and c.coordinate in blank
        ]
    if lost:  # A warning, not a note, since it must also be seen if no row is left.
        warnings.warn(
            f"{source.name} has formulas with no saved value, which count as missing: "
            f"{len(lost):,}, from cell {lost[0]} on. Open it in Excel or LibreOffice, and save it.",
            stacklevel=2,
        )


def _as_text(rows: _Cells) -> tuple[str, int]:
    """A line for each row, and the number of cells that lie too far out."""
    width = 0
    for column in sorted({column for row in rows.values() for column in row}):
        width = column if column <= width + _GAP or not width else width
    text, last = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in rows.items():
        if min(row) <= width:
            text.write("\n" * (number - last - 1))
            writer.writerow(row.get(column, "") for column in range(1, width + 1))
            last = number
    return text.getvalue(), sum(column > width for row in rows.values() for column in row)
