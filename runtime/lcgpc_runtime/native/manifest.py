"""`module.json`: the names in a system, and the conditions on parameters, points and the mean."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import prod
from typing import Any, TypeAlias

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import BuildError, InputError
from lcgpc_runtime.native import formulas
from lcgpc_runtime.noise.term import Correlated, Scatter
from lcgpc_runtime.noise.uses import Use, of_kind
from lcgpc_runtime.observations.columns import Columns

FORMAT_VERSION = 2
"""The newest. A module that needs nothing beyond version 1 is written as that."""
FINITE = "finite"
"""The factor in the slots of the finite part."""
NOISE = "noise"
"""The unit in the slots of the terms of `noise:`."""

Polynomial: TypeAlias = list[tuple[formulas.Formula, list[int]]]
"""Terms as (factor, the power of each parameter, coordinate and covariate). The factor is an
integer, unless the system has functions such as pi or cos(x) in its coefficients."""
Quotient: TypeAlias = tuple[Polynomial, Polynomial]


@dataclass(frozen=True)
class Slot:
    """One hyperparameter of one base kernel, or of one term of the noise."""

    name: str
    """What users see: `key` alone if the kernel has one factor, else `qualified`."""
    factor: str
    key: str
    unit: str
    """'length', 'period' or 'number'. For a variance: 'variance' if it scales a term, 'redundant'
    if it only repeats such a scale in a product, and 'ratio' if it is relative to one of those."""
    labels: Sequence[str] | None
    """The coordinates or latents that may each have a value of their own."""

    @property
    def qualified(self) -> str:
        return f"{self.factor}.{self.key}"

    @property
    def is_scale(self) -> bool:
        """Whether a term of the kernel or of the noise is in proportion to it."""
        return self.unit == "variance" or (self.unit, self.key) == (NOISE, "variance")

    @property
    def is_plain(self) -> bool:
        """Whether its key alone reaches it. That leaves out the variances of later factors in a
        product, so that it scales each term once; a finite part beside the latents; and the noise.
        """
        return self.unit not in ("ratio", "redundant", NOISE) and self.factor != FINITE

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)


@dataclass(frozen=True)
class Factor:
    name: str
    kind: str
    axes: list[int]
    order: int
    """The most derivatives that B takes along those axes."""


@dataclass(frozen=True)
class Term:
    """One of the independent parts of the prior: a product of base kernels, through a B."""

    factors: list[Factor]
    latents: list[str]
    """One for each column."""
    moves: list[list[Quotient]]
    """How far each shift in B moves each coordinate."""
    symbol: list[tuple[int, int, Quotient, list[int], int]]
    """Unless B varies, its terms: (output, column, coefficient, derivatives, number of move)."""

    @property
    def is_harmonic(self) -> bool:
        """Whether it is the kernel of a half space."""
        return any(factor.kind == "harmonic" for factor in self.factors)


@dataclass(frozen=True)
class Exceptional:
    """Parameter values that make all of `vanishing` zero, and at which B does not hold."""

    where: str
    reason: str
    vanishing: list[Polynomial]


@dataclass(frozen=True)
class OnConstants:
    """What an equation asks of a constant vector: to be orthogonal to `coefficients`."""

    equation: str
    coefficients: list[Polynomial]


@dataclass(frozen=True)
class Pole:
    denominator: str
    factor: Polynomial


@dataclass(frozen=True)
class Manifest:
    sources: list[str]
    coordinates: tuple[str, ...]
    outputs: tuple[str, ...]
    unknowns: int
    """How many of the outputs, from the first, are unknowns."""
    latents: tuple[str, ...]
    parameters: dict[str, float]
    slots: list[Slot]
    terms: list[Term]
    finite: dict[str, Any] | None
    """The finite part, as `lcgpc_runtime.priors.bases.basis` reads it."""
    parametrization: str
    """B, as sections of a system file."""
    additions: dict[str, Any]
    """What else the compiler chose: the mean and the finite part. A saved model records it."""
    latex: list[str]
    """The equations and B, as lines of an `aligned` environment."""
    exceptional: list[Exceptional]
    on_constants: list[OnConstants]
    varying: bool
    poles: list[Pole]
    fingerprint: int
    version: int
    domain: list[dict[str, Any]]
    """The `text` of each inequality, and the `terms` of a polynomial that it makes positive."""
    movable: bool
    """Whether a finite part in closed form stays a solution when it is moved."""
    columns: Columns
    carried: list[tuple[int, int, Quotient]]
    """What a constant field adds to outputs with covariates: (output, unknown, coefficient)."""

    @cached_property
    def correlated(self) -> list[Use]:
        return of_kind(self.columns.noise, Correlated)

    @cached_property
    def scatter(self) -> list[Use]:
        return of_kind(self.columns.noise, Scatter)

    @cached_property
    def sequence(self) -> int | None:
        """The column of a point along which noise wanders, if it does."""
        return next((use.columns[0] for use in self.correlated if use.term.sequential), None)

    @cached_property
    def white(self) -> Array:
        """For each output, 1 if `noise_variance` applies to it, and else 0."""
        own = {a for use in self.columns.noise if use.term.white for a in use.outputs}
        return np.array(
            [a in own or not self.columns.noise for a in range(len(self.outputs))], float
        )

    @property
    def is_dense(self) -> bool:
        """Whether readings have a covariance beyond that of a finite part and a diagonal."""
        return bool(self.latents or self.correlated)

    @property
    def has_offset(self) -> bool:
        """Whether the basis adds a solution to the prior mean."""
        return bool((self.finite or {}).get("offset"))

    @property
    def spans(self) -> list[int]:
        """The axes along which the basis must be told where the data lie."""
        return list((self.finite or {}).get("spans", ()))

    @classmethod
    def parse(cls, text: str) -> "Manifest":
        try:
            content = json.loads(text)
            check_format(content["format_version"])
            noise = [Use(**use) for use in content.get("noise", ())]
            names = tuple(content["coordinates"]), tuple(content["outputs"])
            return cls(
                content["sources"],
                *names,
                content["unknowns"],
                tuple(content["latents"]),
                dict(content["parameters"]),
                [Slot(**slot) for slot in content["hyperparameters"]],
                [
                    Term(**t | {"factors": [Factor(**f) for f in t["factors"]]})
                    for t in content["terms"]
                ],
                content["finite"],
                content["parametrization"],
                content["additions"],
                content["latex"],
                [Exceptional(**case) for case in content["exceptional"]],
                [OnConstants(**row) for row in content["on_constants"]],
                content["varying"],
                [Pole(**pole) for pole in content["poles"]],
                content["fingerprint"],
                content["format_version"],
                content.get("domain", []),
                content.get("movable", False),
                Columns(*names, noise, **content.get("covariates", {})),
                content.get("carried", []),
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

    def check_poles(self, points: Array, name: str, parameters: Sequence[float]) -> None:
        for pole in self.poles:
            with np.errstate(all="ignore"):  # Overflow has a check of its own.
                terms = at_points(pole.factor, parameters, points)
                size = np.abs(terms).sum(axis=0)
                zero = (np.abs(np.sum(terms, axis=0)) <= 1e-14 * size) & np.isfinite(size)
                if _has_formulas(pole.factor):  # cos(x) is not 0 at the double nearest to pi/2.
                    near = at_points(pole.factor, parameters, points * (1 + 1e-14))
                    zero |= np.abs(terms.sum(axis=0)) < np.abs((near - terms).sum(axis=0))
            if zero.any():
                raise InputError(
                    f"{self.describe(points, name, int(zero.argmax()))}, where the denominator "
                    f"{pole.denominator} vanishes.\nLeave out such points, or write the system "
                    "without dividing by coordinates and compile it with 'ring: polynomial'."
                )

    def place(self, point: Array) -> str:
        return ", ".join(map("{} = {:g}".format, self.coordinates, point))

    def describe(self, points: Array, name: str, row: int) -> str:
        columns, point = self.columns, points[row]
        used = sorted({len(self.coordinates) + i for own in columns.needs for i in own})
        more = "".join(f", {columns.names[i]} = {point[i]:g}" for i in used if i < len(point))
        return f"{name} has {self.place(point)}{more} in row {row} (counting from 0)"

    def constant_conditions(self, parameters: Sequence[float], along: int | None = None) -> Array:
        """Rows, each with largest entry 1 or all zero, that a constant mean is orthogonal to; or
        their derivative along one parameter, at that same scale."""
        rows = []
        for condition in self.on_constants:
            row = [sum(_terms(p, parameters), Fraction()) for p in condition.coefficients]
            scale = max(*row, *(-c for c in row)) or 1
            if along is not None:
                row = [_slope(p, parameters, along) for p in condition.coefficients]
            rows.append([float(c / scale) for c in row])
        return np.array(rows).reshape(-1, len(self.outputs))

    def check_mean(self, mean: Sequence[float], parameters: Sequence[float]) -> None:
        for row in self.on_constants:
            pairs = zip(row.coefficients, mean, strict=True)
            terms = [t * Fraction(value) for p, value in pairs for t in _terms(p, parameters)]
            if not _cancels(terms, 1e-12):
                raise InputError(
                    f"mean: the constant {list(mean)} does not satisfy {row.equation}.\n"
                    "Give a constant that solves the equations, or leave `mean` out."
                )


def check_format(version: object) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise BuildError(
            f"this module has format version {version!r}, and the installed lcgpc reads up to "
            f"{FORMAT_VERSION}.\nUpgrade lcgpc, or compile the module's system.txt again."
        )


def damaged(cause: str) -> BuildError:
    return BuildError(f"the generated module is damaged: {cause}.\nRun `lcgpc compile` again.")


def at_points(polynomial: Polynomial, parameters: Sequence[float], points: Array) -> Array:
    """Each term at each point."""
    if _has_formulas(polynomial):
        factors = [formulas.evaluate(factor, parameters, points) for factor, _ in polynomial]
        return np.asarray(factors * at_points([(1, p) for _, p in polynomial], parameters, points))
    powers = np.array([p[len(parameters) :] for _, p in polynomial])
    pairs = zip(_terms(polynomial, parameters), powers, strict=True)
    return np.array([float(c) * (points[:, : len(p)] ** p).prod(axis=1) for c, p in pairs])


def quotient_at(quotient: Quotient, parameters: Sequence[float], points: Array) -> Array:
    return np.asarray(np.divide(*(at_points(p, parameters, points).sum(axis=0) for p in quotient)))


def value_of(quotient: Quotient, parameters: Sequence[float]) -> float:
    above, below = (sum(_terms(polynomial, parameters), Fraction()) for polynomial in quotient)
    if not below or abs(above) > 10**300 * abs(below):
        raise InputError("a coefficient overflows at these parameters.\nChoose other values.")
    return float(above / below)


def _terms(polynomial: Polynomial, values: Sequence[float]) -> list[Fraction]:
    """The terms without their coordinates. Exact, so that no power overflows."""
    exact = [*map(Fraction, values)]
    factors = (n if isinstance(n, int) else formulas.constant(n, values) for n, _ in polynomial)
    pairs = zip(factors, polynomial, strict=True)
    return [prod(map(pow, exact, powers), start=Fraction(n)) for n, (_, powers) in pairs]


def _has_formulas(polynomial: Polynomial) -> bool:
    return any(isinstance(factor, list) for factor, _ in polynomial)


def _slope(polynomial: Polynomial, values: Sequence[float], along: int) -> Fraction:
    if _has_formulas(polynomial):
        step = 1e-6 * (abs(values[along]) or 1) * np.eye(len(values))[along]
        above, below = (sum(_terms(polynomial, (values + s).tolist())) for s in (step, -step))
        return (above - below) / Fraction(2 * step[along])
    derived = [
        (number * powers[along], [p - (i == along) for i, p in enumerate(powers)])
        for number, powers in polynomial
        if powers[along]
    ]
    return sum(_terms(derived, values), Fraction())


def _cancels(terms: Sequence[Fraction], tolerance: float) -> bool:
    """Whether the sum is zero up to the rounding of the numbers that went into it."""
    total, size = sum(terms, Fraction()), sum((max(t, -t) for t in terms), Fraction())
    return max(total, -total) <= Fraction(tolerance) * size
