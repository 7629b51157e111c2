"""The user's cache, and writing files so that a reader never sees half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lcgpc_runtime.errors import BuildError


def cache_folder(kind: str) -> Path:
    if chosen := os.environ.get("LCGPC_CACHE_DIR"):
        return Path(chosen).expanduser().absolute() / kind
    import platformdirs

    return platformdirs.user_cache_path("lcgpc") / kind


def write_atomically(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{path.name}.{os.urandom(8).hex()}")
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Report a failure of the file system as our own error."""
    try:
        yield
    except OSError as error:
        raise BuildError(
            f"cannot write to {folder}: {error.strerror or error}.\n"
            "Make room or give permission, or choose another folder: -o for `lcgpc compile`, "
            "LCGPC_CACHE_DIR for the cache."
        ) from None
