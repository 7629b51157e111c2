"""From the bytes of a text file to UTF-8 with plain line ends."""

import re
from collections.abc import Collection
from contextlib import suppress

from lcgpc.syntax.source import unicode_encoding
from lcgpc_runtime.errors import InputError

_WINDOWS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949")
_CODE_PAGES = (*_WINDOWS, "cp437", "mac_roman")
_PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width ASCII
_BREAKS = re.compile("[\x85\u2028\u2029]")


def as_utf8(content: bytes, file: str, names: Collection[str]) -> bytes:
    encoding = unicode_encoding(content[:4096])
    if encoding != "utf-8" or not content.isascii():
        text = _decoded(content, encoding, file, names)
        content = _BREAKS.sub("\n", text).translate(_PLAIN).encode()
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1b" in content:  # colours, copied from a terminal
        content = re.sub(rb"\x1b\[[0-9;]*m", b"", content)
    content = content.rstrip(b"\x1a")
    if (at := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, at) + 1
        raise InputError(
            f"{file}, line {line}: this is binary data, not text.\n"
            "If it is a text table, the file is damaged: copy it again. Otherwise export it as CSV."
        )
    return content


def _decoded(content: bytes, encoding: str, file: str, names: Collection[str]) -> str:
    """Digits are the same in every code page, so only the names that are wanted can tell."""
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{file} is not valid {encoding.upper()}: {error.reason}.\nSave it again as UTF-8."
            ) from None
    content = content.removeprefix(b"\xef\xbb\xbf")

    def found(page: str) -> int:
        head = content[: 2**16].decode(page, errors="replace").casefold()
        return sum(name.casefold() in head for name in names)

    with suppress(UnicodeDecodeError):
        return content.decode(max(_CODE_PAGES, key=found))
    return content.decode(max(_CODE_PAGES, key=found), errors="replace")
