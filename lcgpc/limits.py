"""How much work one system may ask for, and the timer that enforces it."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from numbers import Real

from lcgpc.errors import LimitError
from lcgpc_runtime.errors import InputError


@dataclass(frozen=True)
class Limits:
    seconds: float = 60.0
    """Time for reading, algebra and code generation together."""
    order: int = 32
    """Order of an operator in the file, and degree of a coefficient."""
    nesting: int = 100
    """Depth of brackets."""

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (isinstance(value, Real) and float(value) > 0):
                raise InputError(f"{_option(name)} must be a positive number, not {value!r}.")


def _option(name: str) -> str:
    return f"--max-{name} (max_{name}= in Python)"


def how_to_raise(name: str) -> str:
    return f"Raise the limit with {_option(name)}."


class _Expired(BaseException):
    """Not an `Exception`, so that no handler inside SymPy swallows it."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Stop the Python code in the block after `seconds`.

    One step inside SymPy, such as a gcd, can take hours, so checks between steps would not do;
    and signals reach only the main thread. CPython can raise an exception in any thread.
    """
    raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
    thread = ctypes.c_ulong(threading.get_ident())
    finished, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        delay = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(delay):
            with lock:
                if not finished.is_set():
                    raise_in(thread, ctypes.py_object(_Expired))
            delay = 1.0  # An exception that lands in a finaliser is dropped; try again.

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watcher.start()
            yield
        finally:
            with lock:
                finished.set()
            watcher.join()
    except RecursionError:
        raise LimitError("an expression is nested too deeply.\nWrite it more simply.") from None
    except _Expired:
        finished.set()
        raise LimitError(
            f"the algebra did not finish within the limit of {seconds:g} s.\n"
            f"{how_to_raise('seconds')} Numbers in place of parameters often make it much faster."
        ) from None
