"""From the cells of a column to numbers or dates. Nothing that is unclear is guessed."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lcgpc.tables.raw import Raw, Series, shown
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError

NUMBER = r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
ZONE = r"(?:Z| ?[+-]\d\d(?::?\d\d)?)"
DATE = rf"\d{{4}}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?{ZONE}?)?"
_NAN = ("nan", "NaN", "NAN", "Nan", "-nan", "-NaN")
MISSING = frozenset(["", *_NAN, "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL"])
Timestamp: TypeAlias = Any
_GROUPED = r"[+-]?[1-9][0-9]{0,2},[0-9]{3}"


class Cells:
    """It keeps track of the decimal mark, which must be the same in all columns that are used."""

    def __init__(self, raw: Raw) -> None:
        self._raw = raw
        self._marks: dict[str, tuple[int, str]] = {}
        self._only_grouped = True

    def numbers(self, column: int) -> Array:
        cells = self._raw.frame[column]
        if cells.dtype.kind in "iuf":
            values = cells.astype(float).to_numpy()
        else:
            text = self._text(cells)
            if (wrong := ~text.str.fullmatch(NUMBER)).any():
                raise self._not_a_number(column, text[wrong])
            self._note_marks(text)
            plain = text.str.replace(",", ".").str.replace("[dD]", "e", regex=True)
            values = np.full(len(cells), np.nan)
            values[cells.index.get_indexer(text.index)] = plain.to_numpy(object).astype(float)
        if np.isinf(values).any():
            raise self._not_a_number(column, cells[np.isinf(values)])
        return np.asarray(values)

    def labels(self, column: int) -> Any:
        """As they were written, with None for a missing one. 01 and 1 are different labels."""
        cells = self._raw.frame[column]
        if cells.dtype.kind in "iufb" and self._raw.spelled:
            cells = self._raw.spelled()[column].reindex(cells.index)
        if cells.dtype.kind in "iuf":
            return cells.to_numpy()
        return self._text(cells).reindex(cells.index).to_numpy(object, na_value=None)

    def dates(self, column: int) -> Series | None:
        """None unless the column begins with a date."""
        cells = self._raw.frame[column]
        if cells.dtype.kind in "Miufb":
            return cells if cells.dtype.kind == "M" else None
        if not self._text(cells.dropna()[:1]).str.fullmatch(DATE).any():
            return None
        text = self._text(cells)
        zoned = text.str.contains(rf":\d\d(?:[.,]\d+)?{ZONE}$")
        dates = pd.to_datetime(
            text.str.replace(",", "."), format="ISO8601", utc=True, errors="coerce"
        )
        if (wrong := dates.isna() | ~text.str.fullmatch(DATE)).any():
            cause = f"{shown(text[wrong].iloc[0])} in {self._raw.title(column)} is not an ISO date"
            raise self._raw.error(wrong.idxmax(), cause, "Write dates as 2024-03-01T14:30:00.")
        if (other := zoned != zoned.iloc[0]).any():
            cause = "some dates have a time zone and some have none"
            raise self._raw.error(other.idxmax(), cause, "Give every date a zone, or none.")
        return (dates if zoned.iloc[0] else dates.dt.tz_localize(None)).reindex(cells.index)

    def finish(self) -> None:
        if len(self._marks) > 1:
            (row, cell), (other_row, other) = sorted(self._marks.values(), reverse=True)
            raise self._raw.error(
                row,
                f"{shown(cell)} has another decimal mark than {shown(other)} "
                f"in {self._raw.row_word} {other_row}",
                "Use points or commas throughout, and no marks between thousands.",
            )
        if "," in self._marks:
            hint = ", not as marks between thousands" * self._only_grouped
            self._raw.notes.append(f"read commas as decimal marks{hint}")

    def _text(self, cells: Series) -> Series:
        text = cells.dropna().astype(str).str.strip()
        return text[~text.isin(MISSING)]

    def _note_marks(self, text: Series) -> None:
        for mark in ".,":
            if (has := text.str.contains(mark, regex=False)).any():
                self._marks.setdefault(mark, (has.idxmax(), text[has].iloc[0]))
        self._only_grouped &= bool(text[has].str.fullmatch(_GROUPED).all())

    def _not_a_number(self, column: int, cells: Series) -> InputError:
        return self._raw.error(
            cells.index[0],
            f"{shown(cells.iloc[0])} in {self._raw.title(column)} is not a finite number",
            "Write numbers without units or marks between thousands, and nan for a missing value. "
            "A coordinate may hold ISO dates, such as 2024-03-01T14:30:00.",
        )


def seconds(dates: Series, epoch: Timestamp) -> Array:
    return np.asarray((dates - epoch) / pd.Timedelta(seconds=1), float)
