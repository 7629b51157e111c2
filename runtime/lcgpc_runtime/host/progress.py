"""A progress bar on standard error, if that is a terminal and the work lasts."""

import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

_PATIENCE = 1.0  # seconds
_Item = TypeVar("_Item")
Report: TypeAlias = Callable[[float | None], None]
"""Takes the share that is done, or None if that is not known."""
_busy = threading.Lock()  # Only the outermost task has a bar.


@contextmanager
def task(description: str) -> Iterator[Report]:
    if not (sys.stderr and sys.stderr.isatty() and _busy.acquire(blocking=False)):
        yield lambda share: None
        return
    start, bar = time.monotonic(), None

    def report(share: float | None) -> None:
        nonlocal bar
        if bar is None and time.monotonic() - start > _PATIENCE:
            bar = _bar(description, None if share is None else 1.0)
        if bar and share is not None:
            bar.update(bar.task_ids[0], completed=min(max(share, 0.0), 1.0))

    try:
        yield report
    finally:
        _busy.release()
        if bar:
            bar.stop()


def each(items: Collection[_Item], description: str) -> Iterator[_Item]:
    if len(items) < 2:
        yield from items
        return
    with task(description) as report:
        for number, item in enumerate(items):
            report(number / len(items))
            yield item


def arriving(results: Iterator[_Item], count: int, description: str) -> Iterator[_Item]:
    """For so many results that take their time to come."""
    return (next(results) for _ in each(range(count), description))


def _bar(description: str, total: float | None) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task(description, total=total)
    bar.start()
    return bar
