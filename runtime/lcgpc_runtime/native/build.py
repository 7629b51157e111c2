"""Finds or builds the binary for a kernel's C source, and loads it.

A binary is called `_kernel_<key>.<checksum>.so`. The key covers the source and the machine. The
checksum is verified first, because loading a truncated library kills the process.
"""

import hashlib
import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from lcgpc_runtime.errors import BuildError
from lcgpc_runtime.host.storage import cache_folder, writing_to
from lcgpc_runtime.native import toolchain
from lcgpc_runtime.native.binding import Extension, open_library, write_binding


def load_extension(sources: Mapping[str, str], home: Path | None) -> Extension:
    """The library for `sources`, kept in `home` if that is writable, else in the cache."""
    source_key = _digest(json.dumps(sorted(sources.items())).encode())
    name = f"_kernel_{source_key}_{_digest(json.dumps(toolchain.identity()).encode())}"
    for folder in _folders(home):
        if extension := _load_any(name, folder):
            return extension
    folder = home if home and _writable(home) else cache_folder("binaries")
    from filelock import FileLock

    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".build.lock"):
            if extension := _load_any(name, folder):  # Another process has just built it.
                return extension
            binary = _build(name, sources, folder)
            for other in folder.glob("_kernel_*.so"):
                outdated = folder == home and source_key not in other.name
                if other != binary and (outdated or other.name.startswith(name)):
                    with suppress(OSError):  # Windows keeps one that is loaded.
                        other.unlink()
    try:
        return open_library(binary)
    except OSError as error:
        raise BuildError(
            f"the kernel was built, but does not load: {error}.\n"
            "Use a folder that allows execution. If an OpenMP library is missing, install it, or "
            "set LCGPC_CFLAGS=-fno-openmp."
        ) from None


@cache
def own_extension(beside: str, sizes: str = "") -> Extension:
    """For the runtime's own `kernel.c` and headers beside that file. `sizes` is `sizes.h`."""
    sources = {
        own.name: own.read_text("utf-8") for own in sorted(Path(beside).parent.glob("*.[ch]"))
    }
    return load_extension(sources | {"sizes.h": sizes}, None)


def _folders(home: Path | None) -> Iterator[Path]:
    if home:
        yield home
    yield cache_folder("binaries")


def _writable(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def _load_any(name: str, folder: Path) -> Extension | None:
    for path in folder.glob(f"{name}.*.so"):
        try:
            if path == _published(name, path, folder):
                return open_library(path)
        except OSError:  # Say its OpenMP library has gone: build it anew.
            continue
    return None


def _build(name: str, sources: Mapping[str, str], folder: Path) -> Path:
    with tempfile.TemporaryDirectory(prefix=".build-", dir=folder) as temporary:
        scratch = Path(temporary).absolute()
        for file, text in sources.items():
            (scratch / file).write_text(text, encoding="utf-8")
        binary = scratch / "kernel.so"
        toolchain.link([scratch / "kernel.c", write_binding(sources["kernel.h"], scratch)], binary)
        return binary.replace(_published(name, binary, folder))


def _published(name: str, binary: Path, folder: Path) -> Path:
    return folder / f"{name}.{_digest(binary.read_bytes())}.so"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
