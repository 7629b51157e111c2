"""Work on a Dask cluster. A worker gets C source, and builds it for its own processor."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any, TypeVar

import numpy as np

from lcgpc_runtime.arrays import Array, runs
from lcgpc_runtime.errors import ClusterError, Error, InputError, warn
from lcgpc_runtime.host import progress
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.prior import Prior

_Result = TypeVar("_Result")
_ATTEMPTS = 3
_PATIENCE = 60.0  # seconds without a worker, before a warning
_PAIRS_PER_TASK = 2**32  # some seconds
_priors: dict[tuple[str, ...], Prior] = {}
_building = threading.Lock()


@dataclass(frozen=True)
class PortableKernel:
    """A kernel as text and numbers."""

    files: Mapping[str, str]
    settings: Hyper

    def prior(self) -> Prior:
        with _building:
            if (key := tuple(self.files.values())) not in _priors:
                _priors[key] = Prior(self.files, None)
            return _priors[key]

    def kernel(self) -> Kernel:
        return self.prior().kernel(self.settings)


def check_client(client: Any) -> None:
    if client is not None and not all(hasattr(client, name) for name in ("scatter", "submit")):
        raise InputError(f"client is a {type(client).__name__}.\nGive a dask.distributed.Client.")
    if client is not None and not is_running(client):
        raise InputError("the Dask client is closed.\nGive an open one, or set client=None.")


def is_running(client: Any) -> bool:
    return client is not None and client.status == "running"


@contextmanager
def reported() -> Iterator[None]:
    """The loss of workers beyond what Dask repairs, as our own error."""
    try:
        yield
    except Exception as error:
        if isinstance(error, Error) or not _is_loss(error):
            raise
        raise ClusterError(
            f"the Dask cluster lost the work: {type(error).__name__}: {error}\n"
            "Check the workers' logs. If they ran out of memory, use smaller partitions."
        ) from error


def awaited(client: Any, future: Any, what: str) -> Any:
    """Its result. A batch queue may take long to start a worker, so that is only a warning."""
    deadline = time.monotonic() + _PATIENCE
    with cancelling(client, [future]), progress.task(what) as report:
        while not future.done():
            report(None)
            with suppress(TimeoutError):
                return future.result(timeout=0.5)
            if time.monotonic() > deadline:
                deadline = inf
                if not client.nthreads():
                    warn("the Dask cluster still has no worker. Start one, or let it adapt.")
        return future.result()


def _scatter(client: Any, items: Sequence[object]) -> list[Any]:
    if not client.nthreads():  # An adaptive cluster starts workers for tasks, but not for data.
        awaited(client, client.submit(int, pure=False), "Waiting for a worker")
    # Workers copy what they need from one another; a broadcast would fail if one of them died.
    return list(client.scatter(list(items), hash=False))


class RemoteProducts:
    """K(X, points) W, split by the rows of X. The points travel to the workers once."""

    def __init__(self, client: Any, kernel: Kernel, points: Array) -> None:
        self.client, self._load = client, (PortableKernel(kernel.files, kernel.settings), points)
        self._sent: list[Any] = []

    @property
    def is_running(self) -> bool:
        return is_running(self.client)

    def __call__(self, X: Array | None, W: Array, decay: Array | None) -> Array:
        """`X=None` means the points themselves."""
        return _persisting(lambda: self._attempt(X, W, decay), lambda: self._sent.clear())

    def _attempt(self, X: Array | None, W: Array, decay: Array | None) -> Array:
        client, count = self.client, len(self._load[1] if X is None else X)
        if not (self._sent and all(sent.status == "finished" for sent in self._sent)):
            self._sent = _scatter(client, self._load)  # An idle cluster may have shrunk to nothing.
        (weights,) = _scatter(client, [W])
        # An adaptive cluster grows only while tasks wait, so long work has many.
        tasks = max(1, 2 * sum(client.nthreads().values()), count * W.size // _PAIRS_PER_TASK)
        step = max(256, -(-count // tasks))
        parts = [run if X is None else X[run] for run in runs(count, step)]
        submit = partial(client.submit, _product, *self._sent, pure=False)
        futures = [submit(part, weights, decay) for part in parts]
        with cancelling(client, futures):
            return np.concatenate([future.result() for future in futures], axis=-2)


def mapped(
    client: Any, kernel: Kernel, function: Callable[[Kernel, Data], _Result], parts: Sequence[Data]
) -> list[_Result]:
    """`function` of each part, on the workers."""
    portable = PortableKernel(kernel.files, kernel.settings)

    def attempt() -> list[_Result]:
        sent = _scatter(client, parts)
        futures = [client.submit(_call, function, portable, part, pure=False) for part in sent]
        with cancelling(client, futures):
            return [future.result() for future in futures]

    return _persisting(attempt, lambda: None)


def _persisting(attempt: Callable[[], _Result], forget: Callable[[], object]) -> _Result:
    """Dask repeats a lost task, but cannot restore data that were sent to a lost worker."""
    with reported():
        for _ in range(_ATTEMPTS - 1):
            try:
                return attempt()
            except Exception as error:
                if not _is_loss(error):
                    raise
                forget()
        return attempt()


def _call(
    function: Callable[[Kernel, Data], _Result], portable: PortableKernel, data: Data
) -> _Result:
    return function(portable.kernel(), data)


@contextmanager
def cancelling(client: Any, futures: Sequence[Any]) -> Iterator[None]:
    """After Ctrl-C or an error, the workers stop too."""
    try:
        yield
    except BaseException:
        if is_running(client):
            client.cancel([*futures])
        raise


def _product(
    portable: PortableKernel, points: Array, X: Array | slice, W: Array, decay: Array | None
) -> Array:
    return portable.kernel().product(points[X] if isinstance(X, slice) else X, points, W, decay)


def _is_loss(error: Exception) -> bool:
    from_dask = type(error).__module__.startswith("distributed")
    return from_dask or isinstance(error, CancelledError | OSError)
