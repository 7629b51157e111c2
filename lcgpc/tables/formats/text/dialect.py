"""Finds the separator, the header and the first row of a text table, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from lcgpc.tables.cells import NEGATIVE, NUMBER, WITH_THOUSANDS
from lcgpc.tables.dates import ANY_FORM
from lcgpc.tables.fills import WORDS
from lcgpc.tables.names import folded, is_unit
from lcgpc.tables.raw import MISSING
from lcgpc.tables.spellings import meanings

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
COMMENT = r"(?:#(?![A-Z/0]+[!?]|N/A)|%|//|!|```)"  # but not a spreadsheet's #N/A or #DIV/0!
_COMMENT = re.compile(rf'\s*"?{COMMENT}+\s*')
_VALUE = re.compile(rf"{NUMBER}|{WITH_THOUSANDS}|{NEGATIVE}|{ANY_FORM}|[+-]?inf(inity)?", re.I)
_GAPS = MISSING | {*WORDS}


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int
    header: list[str] | None
    start: int
    """The index of the first line of data."""
    decimal: str
    skipped: list[int]
    """The numbers of the lines above it that are neither blank, comments nor the header."""


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell))


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a field of more than 128 kB
        return [line]
    return [cell.strip() for cell in cells]


def sniff(lines: Sequence[str], names: Collection[str]) -> Dialect | None:
    """None if no line holds a number. `names` help to tell the header from titles."""
    found = [_judge(lines, separator, {*map(folded, names)}) for separator in _SEPARATORS]
    return max(filter(None, found), key=lambda own: own[0], default=(None, None))[1]


def _judge(
    lines: Sequence[str], separator: str, names: set[str]
) -> tuple[tuple[float, ...], Dialect] | None:
    """The table as this separator would cut it, with a score."""
    plain = {
        i: cells
        for i, line in enumerate(lines)
        if not _COMMENT.match(line) and any(cells := split(line.partition(" #")[0], separator))
    }
    rows = {i: cells for i, cells in plain.items() if any(map(_VALUE.fullmatch, cells))}
    if not rows:
        return None
    named, line, header = max(
        (_as_header(i, text, separator, names) for i, text in enumerate(lines[: max(rows)])),
        key=lambda own: own[0],
        default=(0, -1, []),
    )
    if named == 1 and (_COMMENT.match(lines[line]) or line > min(rows)) and len(header) > 1:
        named = 0  # One word may be chance.
    below = [cells for i, cells in plain.items() if i > (line if named else min(rows) - 1)]
    width = Counter(len(cells) for cells in reversed(below)).most_common(1)[0][0]
    if not named:
        start = min(_first_row(rows, width), max(rows))
        line = max((i for i in plain if i < start), default=-1)
        header = _as_header(line, lines[line], separator, names)[2] if line >= 0 else []
        if not _fits(header, width):
            header, line = [], -1
    else:
        start = min(i for i in plain if i > line)
        if all(is_unit(cell) or not cell for cell in plain[start]) and start not in rows:
            start = min(i for i in plain if i > start)
    if separator == SPACES and len(header) > width:
        header = _with_spaces(lines[line], width) or header
    data = [cells for i, cells in plain.items() if i >= start]
    cells = [cell for row in data for cell in row]
    readable = sum(bool(_VALUE.fullmatch(cell)) or cell in _GAPS for cell in cells) / len(cells)
    even = sum(len(row) == width for row in data) / len(data)
    commas = any(re.fullmatch(f"(?=.*,){NUMBER}|{WITH_THOUSANDS}", cell) for cell in cells)
    skipped = [i + 1 for i in plain if i < start and i != line]
    score = (named * _fits(header, width), named, round(readable * even, 2), width > 1)
    return score, Dialect(separator, width, header or None, start, ",."[not commas], skipped)


def _first_row(rows: dict[int, list[str]], width: int) -> int:
    """The first line that is all numbers, or has as many as a spoilt row would."""
    counts = {i: sum(bool(_VALUE.fullmatch(c)) for c in cells) for i, cells in rows.items()}
    usual = Counter(counts.values()).most_common(1)[0][0]
    whole = {i for i, cells in rows.items() if len(cells) == width and 2 * counts[i] >= usual}
    whole |= {i for i in rows if all(_VALUE.fullmatch(c) or c in MISSING for c in rows[i])}
    return min(whole, default=min(rows))


def _as_header(
    index: int, line: str, separator: str, names: set[str]
) -> tuple[int, int, list[str]]:
    """How many of the names the line has, its index, and its cells."""
    comment = _COMMENT.match(line)
    cells: list[str] = []
    for cell in split(line[comment.end() :] if comment else line, separator):
        unclosed = cells and any(cells[-1].count(a) > cells[-1].count(b) for a, b in ("[]", "()"))
        step = cell == "@" or (cells and cells[-1].endswith(("@", ",")) and " @" in cells[-1])
        if separator == SPACES and cells and (unclosed or step or cell.startswith(("[", "("))):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return (
        len(
            names & {own for cell in cells if not _VALUE.fullmatch(cell) for own in meanings(cell)}
        ),
        index,
        cells,
    )


def _with_spaces(line: str, width: int) -> list[str]:
    """Names that hold spaces, if wider gaps or their units set them apart."""
    line = _COMMENT.sub("", line, count=1).strip() if _COMMENT.match(line) else line.strip()
    cuts = (re.split(gap, line) for gap in (r"\s{2,}|\t", r"(?<=[\])])\s+"))
    return next((cells for cells in cuts if len(cells) == width), [])


def _fits(header: list[str], width: int) -> bool:
    """Either may have a separator at the end of its lines."""
    return bool(header) and len(header) in (width, width - (width > 2), width + (not header[-1]))
