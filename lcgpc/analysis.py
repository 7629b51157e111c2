"""A system with everything that the algebra says about it."""

from dataclasses import dataclass, replace
from itertools import count

import sympy

from lcgpc.algebra.coefficients import Polynomial
from lcgpc.algebra.exceptional import Claim, Exceptional, adds_nothing, exceptional_values
from lcgpc.algebra.functions import Function
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.kernels import left_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.parametrize import Parametrization, generates_kernel, judge, parametrize
from lcgpc.algebra.tidy import tidy_rows
from lcgpc.constructions.mean import prior_mean, with_outputs
from lcgpc.constructions.particular import check_compatible
from lcgpc.constructions.parts import FinitePart, Gap
from lcgpc.constructions.registry import choose
from lcgpc.covariance.structure import Structure, structure
from lcgpc.syntax.reader import System


@dataclass(frozen=True)
class Analysis:
    system: System
    parametrization: Parametrization
    parametrizable: bool
    """The verdict on the equations. The file's own B may fall short of it."""
    doubtful: bool
    """The file's own B adds no equation, but is less than rker(A) in a ring where that matters."""
    latents: tuple[str, ...]
    outputs: OperatorMatrix
    """B, and below it a row for each declared output."""
    kernel: Structure
    mean: tuple[Function, ...]
    """One for each row of `outputs`."""
    denominators: tuple[Polynomial, ...]
    exceptional: tuple[Exceptional, ...]
    C: OperatorMatrix | None
    """With a boundary, B is the system's own times this."""
    finite: FinitePart | None
    construction: str
    """What was added to B, and what may still be missing."""
    gap: str
    """Why nothing covers the system, if so."""
    part_only: bool

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.system.unknowns + self.system.outputs

    def closed_forms(self) -> list[Function]:
        """Each output of each basis function that has one; the functions run fastest."""
        fields = self.finite.fields if self.finite else ()
        rows = zip(*(with_outputs(self.system, field) for field in fields), strict=True)
        return [f for row in rows for f in row]


def analyse_system(system: System, part_only: bool = False) -> Analysis:
    """`part_only` leaves out the solutions that rker(A) misses."""
    check_compatible(system)
    system, found, parametrizable, doubtful, claim = _parametrized(system)
    extra: FinitePart | None = None
    C, gap = None, ""
    own_B = system.B is not None and not system.pinned
    missed = not (found.complete or part_only or (own_B and not _is_whole_part(system.A, found)))
    before = found.B
    if missed or system.boundary:
        try:  # A B of the file's own is compiled even if it misses solutions, with a warning.
            method = choose(system, missed and not own_B)
            if (C := method.factor(system, found.B)) is not None:
                found = replace(found, B=found.B @ C)
            extra = method.part(system, found)
        except Gap as error:
            gap = "" if own_B else str(error)
    ring, B, latents = system.ring, found.B, _latents(system, found.B.width)
    own = B.with_rows([ring.zero] * B.width for _ in system.latents)
    own = OperatorMatrix.identity(ring, B.width) if system.outputs_use_latents else own
    outputs = B.with_rows(B.rows + (system.C @ B.with_rows(B.rows + own.rows)).rows)
    construction = extra.description if extra else ""
    extra = extra if extra and extra.size else None
    matrices = (outputs, system.A, *[system.C] * bool(extra))
    coefficients = [c for M in matrices for a in M.entries() for _, c in a.terms()]
    coefficients += extra.coefficients() if extra else []
    denominators = tuple(dict.fromkeys(c.denom for c in coefficients))
    own_slots = extra.slots(ring.coordinates, alone=not latents) if extra else ()
    if extra and not latents and "kernel" in system.sections:
        raise system.sections["kernel"].error(
            "B is zero, so there is no latent for this kernel", "Remove the section."
        )
    return Analysis(
        system,
        found,
        parametrizable,
        doubtful,
        latents,
        outputs,
        structure(system.kernels, latents, outputs, own_slots),
        prior_mean(system, latents, outputs) if not gap else (),
        denominators,
        exceptional_values(system.A, before, claim, denominators),
        C,
        extra,
        construction,
        gap,
        part_only and not found.complete,
    )


def _parametrized(system: System) -> tuple[System, Parametrization, bool, bool, Claim | None]:
    """The system with its A; B; the verdict; whether B is doubtful; what is claimed of B."""
    A, B = system.A, system.B
    if B is not None and not system.has_equations:
        A = tidy_rows(left_kernel(B))
        places = (system.sections["parametrization"],) * A.height
        system = replace(system, A=A, equations=places, g=(sympy.S.Zero,) * A.height)
        return system, Parametrization(B, A, A.with_rows([])), True, False, None
    if B is not None:
        _check_solves(system, B)
    if B is None or system.pinned:
        found = parametrize(A) if B is None else judge(A, B)
        claim: Claim | None = adds_nothing if found.complete else generates_kernel
        claim = None if system.pinned and system.boundary else claim
        return system, found, found.complete, False, claim
    found = judge(A, B)
    # With constant coefficients A' alone decides (Oberst); otherwise, t psi misses f(0) = 1.
    plain = system.ring.is_constant(*A.entries(), *B.entries())
    doubtful = found.complete and not (plain or system.boundary) and not generates_kernel(A, B)
    parametrizable = found.complete or parametrize(A).complete
    return system, found, parametrizable, doubtful, adds_nothing if found.complete else None


def _is_whole_part(A: OperatorMatrix, found: Parametrization) -> bool:
    """Whether B adds no more equations than rker(A) does."""
    return RowModule(parametrize(A).A_prime).contains(found.A_prime.rows)


def _check_solves(system: System, B: OperatorMatrix) -> None:
    for row, place in zip((system.A @ B).rows, system.equations, strict=True):
        if any(row):
            raise place.error(
                "the parametrization does not satisfy this equation: it leaves "
                + Notation(system.ring).applied(row, system.latents),
                "Correct it, or remove 'parametrization:' and let lcgpc find one.",
            )


def _latents(system: System, width: int) -> tuple[str, ...]:
    """The file's names for the columns of B, or else names that it does not use."""
    if not system.latents or (system.B and system.B.width != width):
        suffixes = [""] if width == 1 else [str(i + 1) for i in range(width)]
        choices = (tuple(f"psi{'_' * n}{suffix}" for suffix in suffixes) for n in count())
        return next(names for names in choices if system.names.isdisjoint(names))
    if len(system.latents) != width:
        raise system.sections["latents"].error(
            f"the equations need {width} latent{'s' * (width != 1)}, not {len(system.latents)}",
            "Give as many names, or add your own 'parametrization:'.",
        )
    return system.latents
