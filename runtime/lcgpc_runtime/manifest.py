"""`module.json`: the names in a system, and the conditions on its parameters and its mean."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import prod
from typing import TypeAlias

from lcgpc_runtime.errors import BuildError, InputError

FORMAT_VERSION = 1

Polynomial: TypeAlias = list[tuple[int, list[int]]]
"""Terms as (integer, the power of each parameter)."""


@dataclass(frozen=True)
class Exceptional:
    """Parameter values that make all of `vanishing` zero, and at which B does not hold."""

    where: str
    reason: str
    vanishing: list[Polynomial]


@dataclass(frozen=True)
class OnConstants:
    """What an equation asks of a constant vector: (numerator, denominator) for each output."""

    equation: str
    coefficients: list[tuple[Polynomial, Polynomial]]


@dataclass(frozen=True)
class Manifest:
    coordinates: tuple[str, ...]
    outputs: tuple[str, ...]
    latents: tuple[str, ...]
    parameters: dict[str, float]
    exceptional: list[Exceptional]
    on_constants: list[OnConstants]
    fingerprint: int

    @classmethod
    def parse(cls, text: str) -> "Manifest":
        try:
            content = json.loads(text)
            check_format(content["format_version"])
            return cls(
                tuple(content["coordinates"]),
                tuple(content["outputs"]),
                tuple(content["latents"]),
                dict(content["parameters"]),
                [Exceptional(**case) for case in content["exceptional"]],
                [OnConstants(**row) for row in content["on_constants"]],
                content["fingerprint"],
            )
        except (ValueError, KeyError, TypeError) as error:
            raise damaged(f"module.json cannot be read ({error!r})") from None

    def check_parameters(self, values: Sequence[float]) -> None:
        for case in self.exceptional:
            if all(_cancels(_terms(p, values), 1e-14) for p in case.vanishing):
                given = ", ".join(map("{} = {:g}".format, self.parameters, values))
                raise InputError(
                    f"parameters: {given} give {case.where}, where {case.reason}.\n"
                    "Choose other values, or write these into the equations and compile again."
                )

    def check_mean(self, mean: Sequence[float], parameters: Sequence[float]) -> None:
        for row in self.on_constants:
            terms = [
                sum(_terms(top, parameters)) * Fraction(value) / sum(_terms(bottom, parameters))
                for (top, bottom), value in zip(row.coefficients, mean, strict=True)
            ]
            if not _cancels(terms, 1e-12):
                raise InputError(
                    f"mean: the constant {list(mean)} does not satisfy {row.equation}.\n"
                    "Give a constant that solves the equations, or leave `mean` out."
                )


def check_format(version: object) -> None:
    if version != FORMAT_VERSION:
        raise BuildError(
            f"this module has format version {version!r}, and the installed lcgpc reads "
            f"{FORMAT_VERSION}.\nUpgrade lcgpc, or compile the module's system.txt again."
        )


def damaged(cause: str) -> BuildError:
    return BuildError(f"the generated module is damaged: {cause}.\nRun `lcgpc compile` again.")


def _terms(polynomial: Polynomial, values: Sequence[float]) -> list[Fraction]:
    """Exact, so that no power overflows."""
    return [
        prod(
            (Fraction(v) ** p for v, p in zip(values, powers, strict=True)), start=Fraction(number)
        )
        for number, powers in polynomial
    ]


def _cancels(terms: Sequence[Fraction], tolerance: float) -> bool:
    """Whether the sum is zero up to the rounding of the numbers that went into it."""
    total, size = sum(terms, Fraction()), sum((max(t, -t) for t in terms), Fraction())
    return max(total, -total) <= Fraction(tolerance) * size
