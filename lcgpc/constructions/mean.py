"""The prior mean in the file, and the constants that may be added to it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import sympy

from lcgpc.algebra import ansatz
from lcgpc.algebra.ansatz import Condition, Field
from lcgpc.algebra.coefficients import Polynomial, Powers, collect, common_denominator
from lcgpc.algebra.functions import Function, apply_row, remainder, written
from lcgpc.algebra.kernels import left_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Vector
from lcgpc.constructions.particular import conditions
from lcgpc.syntax.reader import System


def prior_mean(
    system: System, latents: tuple[str, ...], outputs: OperatorMatrix, particular: Field | None
) -> tuple[Function, ...]:
    """The mean of each output: that of the latents through B, plus that of the unknowns, which
    is a particular solution unless the file gives it."""
    ring, unknowns = system.ring, system.unknowns
    for name, (_, place) in system.mean.items():
        if name not in unknowns + latents:
            raise place.error(
                f"'{name}' is not a scalar unknown or latent",
                f"Give a mean for any of {', '.join(unknowns + latents)}.",
            )
    given = {name: function for name, (function, _) in system.mean.items()}
    f, g = ([given.get(name, sympy.S.Zero) for name in names] for names in (unknowns, latents))
    if particular is not None:
        f = list(particular)
    else:
        places = [*system.equations, *(wall.place for wall in system.boundary)]
        for condition, place in zip(conditions(system), places, strict=True):
            for left in filter(None, map(remainder, condition.remainders(ring, f))):
                raise place.error(
                    f"the mean does not satisfy this: it leaves {written(left)}",
                    "Correct 'mean:', or give it for the latents: B makes a solution of any mean.",
                )
        if system.outputs_use_latents and any(function != 0 for function in f):
            raise system.sections["mean"].error(
                "an output uses a latent, whose mean does not follow from that of the unknowns",
                "Give the mean for the latents.",
            )
    direct = with_outputs(system, f)
    return tuple(m + apply_row(ring, row, g) for m, row in zip(direct, outputs.rows, strict=True))


def with_outputs(system: System, f: Field) -> list[Function]:
    """The unknowns, then the declared outputs that follow from them."""
    return [*f, *(apply_row(system.ring, row[: len(f)], f) for row in system.C.rows)]


def conditions_on_constants(
    system: System, outputs: OperatorMatrix
) -> Iterator[tuple[Vector, list[Polynomial]]]:
    """Equations among the outputs, each with a row that a constant solution is orthogonal to."""
    ring = system.ring
    for row in _relations(system, outputs):
        functions = [ring.on_one(entry) for entry in row]
        below = ring.field(common_denominator(functions))
        by_monomial: defaultdict[Powers, list[Polynomial]]
        by_monomial = defaultdict(lambda: [ring.field.ring.zero] * outputs.height)
        for position, function in enumerate(functions):
            for powers, part in collect((function * below).numer, ring.fixed).items():
                by_monomial[powers][position] = part
        yield from ((row, condition) for condition in by_monomial.values())


def walls_on_constants(system: System) -> Iterator[tuple[Condition, list[Polynomial]]]:
    """Boundary conditions, each with a row that a constant solution is orthogonal to."""
    ring, spare = system.ring, [sympy.S.Zero] * len(system.outputs)
    units = ansatz.unit_fields([sympy.S.One], len(system.unknowns))
    for wall in (own.condition for own in system.boundary):
        for lefts in zip(
            *(wall.remainders(ring, unit, homogeneous=True) for unit in units), strict=True
        ):
            parts = [ansatz.terms(ring, left) for left in lefts]
            for monomial in sorted({m for part in parts for m in part}, key=sympy.default_sort_key):
                row = [
                    *map(
                        ring.element,
                        (*(part.get(monomial, sympy.S.Zero) for part in parts), *spare),
                    )
                ]
                yield wall, [(c * ring.field(common_denominator(row))).numer for c in row]


def _relations(system: System, outputs: OperatorMatrix) -> list[Vector]:
    ring, width = system.ring, len(system.unknowns)
    C = _without(system.C, system.carried)  # The runtime adds their share of a constant.
    if system.outputs_use_latents:
        outputs = _without(outputs, [width + a for a in system.carried])
        divides = ring.has_pole(*outputs.entries()) or ring.covariates_in(*outputs.entries())
        wider = replace(ring, rational=ring.rational or bool(divides))
        return list(left_kernel(replace(outputs, ring=wider)).rows)
    units = OperatorMatrix.identity(ring, len(system.outputs)).rows
    return [row + (ring.zero,) * len(units) for row in system.A.rows] + [
        (*(-entry for entry in row[:width]), *unit) for row, unit in zip(C.rows, units, strict=True)
    ]


def _without(M: OperatorMatrix, rows: list[int]) -> OperatorMatrix:
    zero = (M.ring.zero,) * M.width
    return M.with_rows(zero if a in rows else row for a, row in enumerate(M.rows))
