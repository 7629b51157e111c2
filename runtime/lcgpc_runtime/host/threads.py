"""NumPy's BLAS, SciPy's BLAS and OpenMP are three pools of threads. Each spins for a while after
its work, so a quick alternation between them is slower than a single thread."""

import importlib
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import copy_context
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from lcgpc_runtime.host import cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])
_own = threading.local()

_BLAS_PAYS = 1200  # the order of matrix from which threads are worth their spinning
_KERNEL_PAYS = 4000
_AHEAD = 8  # tasks for each thread that may be ahead of the caller


def suited_to(order: int) -> AbstractContextManager[object]:
    """For a loop that assembles and factors many matrices of this order."""
    pools = (("blas", _BLAS_PAYS), ("kernel", _KERNEL_PAYS))
    return _single([pool for pool, least in pools if order < least])


def one_blas() -> AbstractContextManager[object]:
    """For a loop that spends its time in the generated C."""
    return _single(["blas"])


def within_quota(scipy: bool = True) -> Callable[[_Function], _Function]:
    """A decorator that holds BLAS to the container's CPU quota. A limit reaches only libraries
    that are loaded, so `scipy` says whether the function may be the first to use SciPy's."""

    def decorated(function: _Function) -> _Function:
        @wraps(function)
        def limited(*arguments: Any, **keywords: Any) -> Any:
            if not (most := cores.quota()):
                return function(*arguments, **keywords)
            if scipy:
                importlib.import_module("scipy.linalg")
            with _BLAS.limited(most):
                return function(*arguments, **keywords)

        return cast(_Function, limited)

    return decorated


def results(
    function: Callable[[_Item], _Result], items: Sequence[_Item], count: int
) -> Iterator[_Result]:
    """In order, from `count` threads. The caller limits BLAS to one."""
    if min(count, len(items)) < 2:
        yield from map(function, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    pool, begun = ThreadPoolExecutor(count, initializer=_mark), deque[Future[_Result]]()
    try:
        for item in items:  # The context holds NumPy's handling of errors.
            begun.append(pool.submit(copy_context().run, function, item))
            # After Ctrl-C in the caller's loop, the pool still does all that it was given.
            if len(begun) >= _AHEAD * count:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def mapped(
    function: Callable[[_Item], _Result], items: Sequence[_Item], count: int
) -> list[_Result]:
    return list(results(function, items, count))


def is_alone() -> bool:
    """Whether this thread must start no others: it is one of a pool, or its work is small."""
    return getattr(_own, "alone", False)


def _mark(alone: bool = True) -> None:
    _own.alone = alone


@contextmanager
def _single(pools: list[str]) -> Iterator[None]:
    with ExitStack() as own:
        if "kernel" in pools:
            own.callback(_mark, is_alone())
            _mark()
        if "blas" in pools:
            own.enter_context(_BLAS.limited(1))
        yield


@lru_cache(1)
def _libraries(modules: int) -> list[Any]:
    """Each BLAS in the process. The search is slow, so only an import makes it run again."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Shared:
    """A limit on BLAS holds for the whole process, so the lowest of those in force applies."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._limits: list[int] = []
        self._before: dict[str, tuple[Any, int]] = {}

    @contextmanager
    def limited(self, most: int) -> Iterator[None]:
        libraries = _libraries(len(sys.modules))
        with self._lock:
            for library in libraries:
                self._before.setdefault(library.filepath, (library, library.num_threads or 1))
            self._limits.append(most)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                self._limits.remove(most)
                self._apply()
                if not self._limits:
                    self._before.clear()

    def _apply(self) -> None:
        for library, count in self._before.values():
            library.set_num_threads(min([count, *self._limits]))


_BLAS = _Shared()
