"""The bytes of an input file, unpacked if it is compressed, within a limit on their size."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from lcgpc_runtime.errors import InputError, TooLargeError
from lcgpc_runtime.host import memory

HEAD = 2**18  # bytes that show the format
_PIECE = 2**22
_KEPT = 2**27  # Longer content is measured first, and expanded again if it is within the limit.
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}


class Source:
    def __init__(self, name: str, place: Path | bytes, max_size: int | None) -> None:
        self.name, self._place, self._max_size = name, place, max_size
        self.path = place if isinstance(place, Path) else None
        """None for what was unpacked, or came through a pipe."""

    @classmethod
    def open(cls, path: Path, max_size: int | None) -> "Source":
        try:
            lasting = path.is_file() or path.is_dir()
            source = cls(str(path), path if lasting else path.read_bytes(), max_size)
            for mark, opener in _COMPRESSED.items():
                if re.match(mark, source.head):
                    return source._expanded(opener)
        except (OSError, ValueError, EOFError, zlib.error, lzma.LZMAError) as error:
            if isinstance(error, TooLargeError):
                raise
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {path}: {cause}.\nGive the path of a table.") from None
        return source

    @cached_property
    def head(self) -> bytes:
        """Empty for a folder."""
        if self.path and self.path.is_dir():
            return b""
        with self.stream() as file:
            return file.read(HEAD)

    @cached_property
    def members(self) -> dict[str, int]:
        """The expanded size of each file in a zip archive; empty for anything else."""
        if not self.head.startswith(b"PK\x03\x04"):
            return {}
        with self.stream() as file, zipfile.ZipFile(file) as archive:
            return {own.filename: own.file_size for own in archive.infolist()}

    def content(self) -> bytes:
        return self._place.read_bytes() if isinstance(self._place, Path) else self._place

    def stream(self) -> IO[bytes]:
        return self._place.open("rb") if isinstance(self._place, Path) else io.BytesIO(self._place)

    def holding(self, content: bytes) -> "Source":
        return Source(self.name, content, self._max_size)

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """For libraries that take only a path. It is absolute, so none takes it for an address."""
        if self.path:
            yield self.path.absolute()
            return
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "content")).write_bytes(self.content())
            yield path

    @cached_property
    def _limit(self) -> int:
        """Reading takes at least twice the expanded size, so more than this could never be held."""
        return self._max_size or memory.available() // 2

    def require(self, size: float, qualifier: str = "") -> None:
        """Before anything of `size` bytes is unpacked."""
        if (self._max_size or size > _PIECE) and size > self._limit:
            why = "" if self._max_size else ", which is half of the free memory"
            raise TooLargeError(
                f"{self.name} is too large: it expands to {qualifier}{_amount(size)}, and the "
                f"limit is {_amount(self._limit)}{why}.\n"
                "Use a part of the data, or raise the limit with --max-size, as in --max-size 8GB."
            )

    def _expanded(self, opener: Callable[[IO[bytes]], Any]) -> "Source":
        pieces, size = [], 0
        with self.stream() as packed:
            length = packed.seek(0, io.SEEK_END)
            packed.seek(0)
            with opener(packed) as file:
                while piece := file.read(_PIECE):
                    size += len(piece)
                    self.require(size, "at least ")
                    if size <= _KEPT:
                        pieces.append(piece)
                    # At this rate the whole would be far past the limit, so do not wait for it.
                    elif (whole := size * length / packed.tell()) > 2 * self._limit:
                        self.require(whole, "about ")
                if size > _KEPT:
                    file.seek(0)
                    pieces = [file.read(size)]
        return self.holding(b"".join(pieces))


def _amount(size: float) -> str:
    unit, scale = next(
        own for own in (("GB", 1e9), ("MB", 1e6), ("bytes", 1)) if size + 1 >= own[1]
    )
    return f"{size / scale:,.{int(scale > 1)}f} {unit}"
