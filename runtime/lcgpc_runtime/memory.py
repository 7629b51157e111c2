"""Refuses what will not fit in memory, before it is allocated."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lcgpc_runtime.errors import TooLargeError

_ALWAYS_FITS = 2**26  # Below this, asking would cost more than the work.
_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def require(doubles: int, what: str, remedy: str) -> None:
    needed = 8 * doubles
    if needed > _ALWAYS_FITS and needed > (free := available()):
        raise TooLargeError(
            f"{what} needs {_size(needed)} of memory, and {_size(free)} is available.\n{remedy}"
        )


def available() -> int:
    """Bytes that this process can still use, under `ulimit -v` and a container's limit too."""
    import psutil

    room = [psutil.virtual_memory().available, *_cgroup_room()]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - psutil.Process().memory_info().vms)
    return max(0, int(min(room)))


def _cgroup_room() -> Iterator[int]:
    """The room in each control group that holds this process. File caches give way on demand."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        if not controllers:
            root, limit_file, in_use = _CGROUP, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            root, limit_file, in_use = _CGROUP / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (root / level for level in (group, *group.parents)):
            with suppress(OSError, ValueError, KeyError):  # absent, or "max"
                use = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield int((folder / limit_file).read_text()) - int(use[in_use])


def _size(count: int) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e6:.0f} MB"
