"""Timing that is fair on a noisy machine, and a description of that machine."""

import multiprocessing
import platform
import resource
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import TypeVar

_Result = TypeVar("_Result")
_SETTLE = 0.25  # seconds for the last contender's threads to stop spinning
_TURN = 0.5  # seconds for which a fast contender repeats in one round


def best_times(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The shortest time of each. They take turns, so a slow spell of the machine hits them all."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, run in contenders.items():
            time.sleep(_SETTLE)
            end = time.perf_counter() + _TURN
            while (start := time.perf_counter()) < end:
                result = run()
                best[name] = min(best[name], time.perf_counter() - start)
                del result
    return best


def alone(run: Callable[..., _Result], *arguments: object) -> _Result:
    """In a new process, so that the peak of memory is its own and a crash is reported."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(run, *arguments).result()


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024)


def machine(module: ModuleType) -> str:
    info, cpu = module.build_info(), platform.processor()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        names = (line for line in cpuinfo.read_text().splitlines() if line.startswith("model name"))
        cpu = next(names, f": {cpu}").partition(": ")[2]
    return f"{cpu}; vectors of {info['vector_width']} doubles; {info['threads']} threads"


def against(value: float, target: float | None, at_least: bool = True) -> str:
    if target is None:
        return ""
    met = value >= target if at_least else value <= target
    return f"target {'>=' if at_least else '<='} {target:g}: {'met' if met else 'MISSED'}"
