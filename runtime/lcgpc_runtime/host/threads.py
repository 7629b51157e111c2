"""NumPy's BLAS, SciPy's BLAS and OpenMP are three pools of threads. Each spins for a while after
its work, so a quick alternation between them is slower than a single thread."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_own = threading.local()


_BLAS_PAYS = 1200  # the order of matrix from which threads are worth their spinning
_OPENMP_PAYS = 4000


def suited_to(order: int) -> AbstractContextManager[object]:
    """For a loop that assembles and factors many matrices of this order."""
    pools = (("blas", _BLAS_PAYS), ("openmp", _OPENMP_PAYS))
    return _single([pool for pool, least in pools if order < least])


def one_blas() -> AbstractContextManager[object]:
    """For a loop that spends its time in the generated C."""
    return _single(["blas"])


def results(
    function: Callable[[_Item], _Result], items: Sequence[_Item], count: int
) -> Iterator[_Result]:
    """In order, from `count` threads. The caller limits BLAS to one."""
    if min(count, len(items)) < 2:
        yield from map(function, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    context, pool = copy_context(), ThreadPoolExecutor(count, initializer=_mark)
    try:  # The context holds NumPy's handling of errors.
        yield from pool.map(lambda item: context.copy().run(function, item), items)
    finally:
        pool.shutdown(cancel_futures=True)


def mapped(
    function: Callable[[_Item], _Result], items: Sequence[_Item], count: int
) -> list[_Result]:
    return list(results(function, items, count))


def in_pool() -> bool:
    """Whether this is one of those threads, which must start none of its own."""
    return hasattr(_own, "marked")


def _mark() -> None:
    _own.marked = True


@contextmanager
def _single(pools: list[str]) -> Iterator[None]:
    from threadpoolctl import ThreadpoolController

    with ExitStack() as own:
        controller = ThreadpoolController()
        if "openmp" in pools:
            own.enter_context(controller.select(user_api="openmp").limit(limits=1))
        if "blas" in pools:
            own.enter_context(_BLAS.limited(controller.select(user_api="blas")))
        yield


class _Shared:
    """A limit on BLAS holds for the whole process, so only the last thread to leave may lift it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()

    @contextmanager
    def limited(self, libraries: Any) -> Iterator[None]:
        with self._lock:
            self._limits.enter_context(libraries.limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limits.close()


_BLAS = _Shared()
