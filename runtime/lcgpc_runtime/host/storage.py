"""The user's cache, and writing files so that a reader never sees half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lcgpc_runtime.errors import BuildError, InputError, WriteError


def cache_folder(kind: str) -> Path:
    if chosen := os.environ.get("LCGPC_CACHE_DIR"):
        return Path(chosen).expanduser().absolute() / kind
    import platformdirs

    return platformdirs.user_cache_path("lcgpc") / kind


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` if the block succeeds."""
    temporary = path.with_name(f".{os.urandom(8).hex()}{path.suffix[:16]}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def saving(path: Path) -> Iterator[Path]:
    """`replacing` for a user's result, which reaches the disk before the earlier one is gone."""
    check_writable(path)
    with _writing(path), replacing(Path(os.path.realpath(path))) as temporary:
        yield temporary
        with temporary.open("r+b") as file:  # Windows flushes only what it may write.
            os.fsync(file.fileno())
        if path.exists():
            temporary.chmod(path.stat().st_mode)


def check_writable(path: Path) -> None:
    with _writing(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file.\nGive the name of a file to write.")
        probe = Path(os.path.realpath(path)).with_name(f".{os.urandom(8).hex()}")
        probe.touch()
        probe.unlink()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        absent = isinstance(error, FileNotFoundError | NotADirectoryError)
        kind = InputError if absent else WriteError
        raise kind(
            f"cannot write {path}: {error.strerror or error}. Any earlier file is unchanged.\n"
            "Choose a folder that exists, may be written to and has room."
        ) from None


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
