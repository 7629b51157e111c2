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

    def title(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"column {column + 1}" + (f" ({shown(name)})" if name else "")

    def error(self, row: int, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.file}, {self.row_word} {row}: {cause}.\n{remedy}")


def shown(text: object) -> str:
    """A piece of a user's file, short and without control characters."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
