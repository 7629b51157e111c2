"""The stages of the compiler, in order."""

from dataclasses import dataclass

from lcgpc.analysis import Analysis, analyse_system
from lcgpc.codegen.files import module_files
from lcgpc.codegen.lower import Program, lower
from lcgpc.covariance.pushforward import push_forward
from lcgpc.covariance.structure import check_smoothness
from lcgpc.errors import NotCoveredError
from lcgpc.limits import Limits, time_limit
from lcgpc.report import refusal
from lcgpc.syntax.reader import read
from lcgpc.syntax.source import Source


@dataclass(frozen=True)
class Translation:
    analysis: Analysis
    program: Program
    files: dict[str, str]


def analyse(source: Source, limits: Limits) -> Analysis:
    """The algebra alone."""
    with time_limit(limits.seconds):
        return analyse_system(read(source, limits))


def translate(
    source: Source, limits: Limits, parametrizable_part: bool = False, pinned: str = ""
) -> Translation:
    """Everything up to the text of the module's files, which the runtime then builds."""
    with time_limit(limits.seconds):
        analysis = analyse_system(read(source, limits, pinned), parametrizable_part)
        if analysis.gap:
            raise NotCoveredError(refusal(analysis))
        check_smoothness(analysis.kernel, analysis.output_names)
        covariance = push_forward(analysis.kernel, analysis.mean, analysis.closed_forms())
        program = lower(covariance)
        return Translation(analysis, program, module_files(analysis, program))
