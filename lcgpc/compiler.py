"""The stages of the compiler, in order."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from lcgpc.algebra.adjoined import Unadjoined
from lcgpc.algebra.functions import Function
from lcgpc.analysis import Analysis, analyse_system
from lcgpc.codegen.files import module_files
from lcgpc.codegen.lower import Program, lower
from lcgpc.covariance.pushforward import push_forward
from lcgpc.covariance.structure import check_smoothness
from lcgpc.errors import NotCoveredError
from lcgpc.limits import Limits, time_limit
from lcgpc.report import refusal
from lcgpc.syntax.reader import System, read
from lcgpc.syntax.source import Source

_T = TypeVar("_T")


@dataclass(frozen=True)
class Translation:
    analysis: Analysis
    program: Program
    files: dict[str, str]


def analyse(source: Source, limits: Limits) -> Analysis:
    """The algebra alone."""
    return _adjoining(source, limits, "", analyse_system)


def translate(
    source: Source, limits: Limits, parametrizable_part: bool = False, pinned: str = ""
) -> Translation:
    """Everything up to the text of the module's files, which the runtime then builds."""

    def stages(system: System) -> Translation:
        analysis = analyse_system(system, parametrizable_part)
        if analysis.gap:
            raise NotCoveredError(refusal(analysis))
        check_smoothness(analysis.kernel, analysis.output_names)
        covariance = push_forward(
            analysis.kernel, analysis.mean, analysis.closed_forms(), system.width
        )
        program = lower(covariance)
        return Translation(analysis, program, module_files(analysis, program))

    return _adjoining(source, limits, pinned, stages)


@contextmanager
def _seldom_collected() -> Iterator[None]:
    """The algebra makes millions of small objects and few cycles. At Python's usual rate, the
    search for cycles takes a quarter of its time."""
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], 100_000) if usual[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _adjoining(source: Source, limits: Limits, pinned: str, stages: Callable[[System], _T]) -> _T:
    """The stages begin again whenever they meet a function that the ring lacks."""
    functions: tuple[Function, ...] = ()
    with time_limit(limits.seconds), _seldom_collected():
        while True:
            try:
                return stages(read(source, limits, pinned, functions))
            except Unadjoined as wider:
                functions = wider.functions
