"""From the cells of a column to numbers or labels. Nothing that is unclear is guessed."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.tables.raw import Raw, Series, shown, written
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError

NUMBER = r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_LEAD, _THREE = "[+-]?[1-9][0-9]{0,2}", "[0-9]{3}"
_GROUPED = f"{_LEAD},{_THREE}"
# By the mark between thousands: numbers in which it cannot be a decimal mark.
_THOUSANDS = {
    ",": rf"{_LEAD}(?:,{_THREE})+(?:\.[0-9]+|,{_THREE})",
    ".": rf"{_LEAD}(?:\.{_THREE})+(?:,[0-9]+|\.{_THREE})",
    **{mark: rf"{_LEAD}(?:{mark}{_THREE})+(?:[.,][0-9]+)?" for mark in " '"},
}
WITH_THOUSANDS = "|".join(_THOUSANDS.values())
NEGATIVE = r"\([0-9][0-9., ']*\)|[0-9][0-9., ']*-"
"""As accountants write it."""


class Cells:
    """It keeps track of the decimal mark, which must be the same in all columns that are used."""

    def __init__(self, raw: Raw) -> None:
        self._raw = raw
        self._marks: dict[str, tuple[int, str]] = {}
        self._only_grouped = True

    def numbers(self, column: int, fills: Collection[str] = ()) -> Array:
        """`fills` are further words for a missing value."""
        cells = self._raw.frame[column]
        if cells.dtype.kind in "iuf":
            values = cells.astype(float).to_numpy()
        elif cells.dtype.kind == "m":
            values = cells.dt.total_seconds().to_numpy()
            self._raw.notes.append(f"read {self._raw.title(column)} as seconds")
        elif cells.dtype.kind == "c":
            cause = f"{shown(cells.iloc[0])} in {self._raw.title(column)} is complex"
            raise self._raw.error(cells.index[0], cause, "Save the real and imaginary parts apart.")
        else:
            text = written(cells)
            text = text[~text.isin(fills)]
            if not text.str.fullmatch(NUMBER).all():
                text = self._unformatted(column, text)
            self._note_marks(text)
            plain = text.str.replace(",", ".").str.replace("[dD]", "e", regex=True)
            values = np.full(len(cells), np.nan)
            values[cells.index.get_indexer(text.index)] = plain.to_numpy(object).astype(float)
        if np.isinf(values).any():
            raise self._not_a_number(column, cells[np.isinf(values)])
        return np.asarray(values)

    def flags(self, column: int) -> Array | None:
        """None if the column holds words, and so is not what its header suggests."""
        cells = self._raw.frame[column]
        if cells.dtype.kind in "iufb":
            return np.asarray(cells.astype(float))
        text = written(cells)
        numbers = text[text.str.fullmatch(NUMBER)].str.replace(",", ".")
        if 2 * len(numbers) <= len(text):
            return None
        return np.asarray(pd.to_numeric(numbers, errors="coerce").reindex(cells.index), float)

    def labels(self, column: int) -> Any:
        """As they were written, with None for a missing one. 01 and 1 are different labels."""
        cells = self._raw.frame[column]
        if cells.dtype.kind in "iufb" and self._raw.spelled:
            cells = self._raw.spelled()[column].reindex(cells.index)
        if cells.dtype.kind in "iuf":
            return cells.to_numpy()
        return written(cells).reindex(cells.index).to_numpy(object, na_value=None)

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

    def _unformatted(self, column: int, cells: Series) -> Series:
        """Numbers as a spreadsheet shows them, where they have only one meaning."""
        negative = cells.str.fullmatch(NEGATIVE)
        text = cells.where(~negative, "-" + cells.str.strip("()-"))
        if negative.any():
            self._raw.notes.append(f"read {shown(cells[negative].iloc[0])} as a negative number")
        for mark, form in _THOUSANDS.items():
            if (sure := text.str.fullmatch(form)).any():
                example = sure.idxmax(), cells[sure].iloc[0]
                self._raw.notes.append(f"read {mark!r} as a mark between thousands")
                if mark in ".,":
                    self._marks.setdefault(".,".replace(mark, ""), example)
                grouped = sure | text.str.fullmatch(f"{_LEAD}[{mark}]{_THREE}")
                text = text.where(~grouped, text.str.replace(mark, "", regex=False))
        if (wrong := ~text.str.fullmatch(NUMBER)).any():
            raise self._not_a_number(column, cells[wrong])
        return text

    def _note_marks(self, text: Series) -> None:
        for mark in ".,":
            if (has := text.str.contains(mark, regex=False)).any():
                self._marks.setdefault(mark, (has.idxmax(), text[has].iloc[0]))
        self._only_grouped &= bool(text[has].str.fullmatch(_GROUPED).all())

    def _not_a_number(self, column: int, cells: Series) -> InputError:
        return self._raw.error(
            cells.index[0],
            f"{shown(cells.iloc[0])} in {self._raw.title(column)} is not a finite number",
            "Write numbers without units. For a missing value write nan, or name the file's own "
            "mark with --missing. A coordinate may hold ISO dates, such as 2024-03-01T14:30:00.",
        )
