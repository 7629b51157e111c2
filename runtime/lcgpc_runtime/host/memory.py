"""Large arrays: allocating them, and refusing beforehand what will not fit."""

import sys
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import TooLargeError
from lcgpc_runtime.host import cgroups

_ALWAYS_FITS = 2**28  # bytes; asking the system would be a noticeable part of smaller jobs
_HUGE_PAGE = 2**18  # doubles


def require(doubles: int, what: str, remedy: str) -> None:
    needed = 8 * doubles
    if needed > _ALWAYS_FITS and needed > (free := available()):
        raise TooLargeError(
            f"{what} needs {_size(needed)} of memory, and {_size(free)} is available.\n{remedy}"
        )


def empty_matrix(rows: int, columns: int) -> Array:
    """Like `np.empty`, but a large one starts and ends inside whole huge pages.

    Faulting pages in is most of the time of Gram assembly, and unaligned ends would be served in
    hundreds of small pages. The padding is address space: what is not touched takes no memory.
    Staging, prefetching, touching the pages first and non-temporal stores gain nothing.
    """
    size = rows * columns
    if size < 8 * _HUGE_PAGE:
        return np.empty((rows, columns))
    padded = np.empty(size + 2 * _HUGE_PAGE)
    start = -(padded.ctypes.data // 8) % _HUGE_PAGE
    return padded[start : start + size].reshape(rows, columns)


def available() -> int:
    """Bytes that this process can still use, under `ulimit -v` and a container's limit too."""
    import psutil

    room = [psutil.virtual_memory().available, *_cgroup_room()]
    if sys.platform != "win32":
        import resource

        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            room.append(address_space - psutil.Process().memory_info().vms)
    return max(0, int(min(room)))


def _cgroup_room() -> Iterator[int]:
    """The room in each control group that holds this process. File caches give way on demand."""
    names = {1: ("memory.limit_in_bytes", "total_rss"), 2: ("memory.max", "anon")}
    for version, folder in cgroups.folders("memory"):
        limit_file, in_use = names[version]
        with suppress(OSError, ValueError, KeyError):  # absent, or "max"
            use = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            yield int((folder / limit_file).read_text()) - int(use[in_use])


def _size(count: int) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e6:.0f} MB"
