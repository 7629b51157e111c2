"""How many threads this process should run."""

import os
import sys
from contextlib import suppress
from functools import cache

from lcgpc_runtime.host import cgroups


def count() -> int:
    """What OpenMP would take, which knows of no quota."""
    if asked := _asked():
        return asked
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def quota() -> int | None:
    """The container's CPU time, rounded up to whole cores. None if it does not bind, or if
    OMP_NUM_THREADS overrules it."""
    allowed = _allowed()
    return allowed if allowed and not _asked() and allowed < count() else None


def _asked() -> int:
    """0 for a value that OpenMP ignores too. A list names the counts of nested levels."""
    first = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else 0


@cache
def _allowed() -> int | None:
    found = []
    for version, folder in cgroups.folders("cpu"):
        files = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with suppress(OSError, ValueError):  # absent, or "max"
            time, period = map(int, " ".join((folder / f).read_text() for f in files).split())
            if time > 0 and period > 0:
                found.append(-(-time // period))
    return min(found, default=None)
