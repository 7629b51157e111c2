"""The text of a system file, places in it, and errors that point at them."""

import codecs
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

from lcgpc_runtime.errors import InputError

MAX_BYTES = 2**20
_SHOWN = 100  # characters of a long line that an error shows

_MARKS = (  # UTF-32 comes first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Source:
    name: str
    text: str

    @classmethod
    def from_file(cls, path: Path) -> "Source":
        try:
            with path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"cannot read {str(path)!r}: {cause}.\n"
                "Give the path of a system file; `lcgpc example` lists some to start from."
            ) from None
        if len(content) > MAX_BYTES:
            raise InputError(
                f"{path}: a system file may have at most 1 MiB.\n"
                "Check that this is the file with the equations, not the data."
            )
        # Bytes that are not valid become U+FFFD: harmless in a comment, an error elsewhere.
        return cls.from_text(content.decode(unicode_encoding(content), errors="replace"), str(path))

    @classmethod
    def from_text(cls, text: str, name: str = "<system>") -> "Source":
        text = re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
        text = re.sub(r"\x1b\[[0-9;]*m", "", text)  # colours, copied from a terminal
        return cls(name, unicodedata.normalize("NFC", re.sub("[\ud800-\udfff]", "\ufffd", text)))

    def lines(self) -> list["Place"]:
        lines = enumerate(self.text.split("\n"), 1)
        return [Place(self.name, number, line, 0) for number, line in lines]


def unicode_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 8:  # UTF-16 without a mark: ASCII has a zero byte
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


@dataclass(frozen=True)
class Place:
    """A position in a line; `column` counts characters from 0."""

    file: str
    number: int
    line: str
    column: int

    def moved(self, columns: int) -> "Place":
        return replace(self, column=self.column + columns)

    def error(self, cause: str, remedy: str, kind: type[InputError] = InputError) -> InputError:
        start = max(0, self.column - _SHOWN // 2) if len(self.line) > _SHOWN else 0
        shown = "".join(c if c.isprintable() else " " for c in self.line[start : start + _SHOWN])
        before = shown[: self.column - start]
        width = len(before) + sum(unicodedata.east_asian_width(c) in "WF" for c in before)
        return kind(
            f"{self.file}:{self.number}:{self.column + 1}: {cause}\n"
            f"{shown.rstrip()}\n{' ' * width}^\n{remedy}"
        )

    def listed_twice(self, name: str) -> InputError:
        return self.error(f"'{name}' is listed twice", "Remove one of the two.")
