"""The control groups through which Linux limits a container."""

from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def folders(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and the folder of each group that may hold this process. Some do not exist."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        if not controllers or controller in controllers.split(","):
            version, root = (1, _ROOT / controller) if controllers else (2, _ROOT)
            group = Path(path.lstrip("/"))
            yield from ((version, root / level) for level in (group, *group.parents))
