"""A table as its file has it, before any column has a meaning."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lcgpc_runtime.errors import InputError

Frame: TypeAlias = Any
"""A pandas data frame."""
Series: TypeAlias = Any
Mask: TypeAlias = NDArray[np.bool_]
_NAN = ("nan", "NaN", "NAN", "Nan", "-nan", "-NaN")
MISSING = frozenset(["", *_NAN, "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL"])


@dataclass
class Raw:
    file: str
    header: list[str] | None
    frame: Frame
    """Its columns are numbered from 0, and its index is each row's line or row in the file."""
    row_word: str = "line"
    zeros_are_masked: bool = False
    notes: list[str] = field(default_factory=list)
    spelled: Callable[[], Frame] | None = None
    """For a text file: the same frame, with every cell as it was written."""
    found: dict[str, int] | None = None
    """The column of each name, if the format had to know that in order to make rows."""
    aliases: dict[str, int] = field(default_factory=dict)
    """The columns that the format gives a further name, in lower case."""
    fills: dict[int, tuple[float, ...]] = field(default_factory=dict)
    """What the format writes in a column for a missing value."""
    derived: set[int] = field(default_factory=set)
    """The columns that the file implies, and does not hold."""
    merged: set[int] = field(default_factory=set)
    """Those that went into a derived time."""
    may_be_openpiv: bool = True
    utc: bool = False
    """Whether dates without a zone are known to be in UTC."""

    @property
    def width(self) -> int:
        return len(self.header) if self.header else int(self.frame.shape[1])

    def derive(self, name: str, values: Any) -> None:
        """Add a column."""
        self.derived.add(self.width)
        self.frame[self.width] = values
        self.header = [*(self.header or ()), name]

    def title(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        if column in self.derived:
            return f"the derived column {shown(name)}"
        return f"column {column + 1}" + (f" ({shown(name)})" if name else "")

    def error(self, row: int, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.file}, {self.row_word} {row}: {cause}.\n{remedy}")


def from_frame(frame: Frame, file: str) -> Raw:
    unnamed = [*map(str, frame.columns)] == [*map(str, range(frame.shape[1]))]
    header = None if unnamed else [*map(str, frame.columns)]
    frame = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Raw(file, header, frame, "row")


def written(cells: Series) -> Series:
    """As text, without those that are missing."""
    text = cells.dropna().astype(str).str.strip()
    return text[~text.isin(MISSING)]


def shown(text: object) -> str:
    """A piece of a user's file, short and without control characters."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
