"""A system with everything that the algebra says about it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import sympy

from lcgpc.algebra.coefficients import Polynomial
from lcgpc.algebra.exceptional import (
    Claim,
    Exceptional,
    adds_nothing,
    divides_by_identity,
    exceptional_values,
)
from lcgpc.algebra.functions import Function
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.kernels import left_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.parametrize import Parametrization, generates_kernel, judge, parametrize
from lcgpc.algebra.tidy import tidy_rows
from lcgpc.constructions.mean import prior_mean, with_outputs
from lcgpc.constructions.particular import check_compatible
from lcgpc.constructions.parts import Construction, FinitePart, Gap, Parametrized
from lcgpc.constructions.regions import check_domain
from lcgpc.constructions.registry import Cover, cover
from lcgpc.covariance.structure import Structure, structure
from lcgpc.syntax.kernels import KernelLine
from lcgpc.syntax.reader import System
from lcgpc_runtime.native.manifest import NOISE, Slot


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
    method: Construction

    @property
    def exact(self) -> bool:
        return self.method.exact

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
    if system.domain:
        check_domain(system)
    system, found, parametrizable, doubtful, claim = _parametrized(system)
    own_B = system.B is not None and not system.pinned
    missed = not (found.complete or part_only or (own_B and not _is_whole_part(system.A, found)))
    trusted = not (
        system.ring.functions and claim and divides_by_identity(system.A, found.B, claim)
    )
    before, gap = found.B, ""
    try:
        chosen = _covered(system, found, missed, trusted)
    except Gap as error:
        gap, chosen = str(error), Cover(Parametrized(), None, before, FinitePart("", 0), None)
    method, extra = chosen.construction, chosen.part
    if method.replaces_B:
        claim = None
    else:
        found = replace(found, B=chosen.B)
    ring, B, latents = system.ring, chosen.B, _latents(system, chosen.B.width)
    own = B.with_rows([ring.zero] * B.width for _ in system.latents)
    own = OperatorMatrix.identity(ring, B.width) if system.outputs_use_latents else own
    outputs = B.with_rows(B.rows + (system.C @ B.with_rows(B.rows + own.rows)).rows)
    part = extra if extra.size else None
    matrices = (outputs, system.A, *[system.C] * bool(part))
    coefficients = [c for M in matrices for a in M.entries() for _, c in a.terms()]
    denominators = tuple(dict.fromkeys(c.denom for c in coefficients + extra.coefficients()))
    # A numerical basis has the equations multiplied by their denominators.
    poles = tuple(dict.fromkeys(c.denom for a in system.C.entries() for c in a.values()))
    own_slots = part.slots(ring.coordinates, alone=not latents) if part else ()
    kernels = _kernels(system, method, bool(part) and not latents)
    return Analysis(
        system,
        found,
        parametrizable,
        doubtful,
        latents,
        outputs,
        _with_noise(system, structure(kernels, latents, outputs, own_slots)),
        prior_mean(system, latents, outputs, chosen.particular) if not gap else (),
        denominators if method.exact else poles,
        exceptional_values(system.A, before, claim, denominators),
        chosen.C,
        part,
        extra.description,
        gap,
        part_only and not found.complete,
        method,
    )


def _with_noise(system: System, kernel: Structure) -> Structure:
    slots = [
        Slot(f"{use.name}.{key}", use.name, key, NOISE, None)
        for use in system.noise
        for key in use.term.settings
    ]
    if clash := {slot.factor for slot in slots} & {slot.factor for slot in kernel.slots}:
        raise system.sections["noise"].error(
            f"'{min(clash)}' names both a kernel and a term of the noise", "Rename the latent."
        )
    return replace(kernel, slots=(*kernel.slots, *slots))


def _covered(system: System, found: Parametrization, missed: bool, trusted: bool) -> Cover:
    """A B of the file's own is compiled even if it misses solutions, with a warning. Without a
    domain, only the plain bases of version 1 complete it: its saved models have no others."""
    if not system.B or system.pinned or system.boundary:
        return cover(system, found, missed, trusted)
    with suppress(Gap):
        chosen = cover(system, found, missed, trusted)
        if system.domain or chosen.part.version == 1:
            return chosen
    return cover(system, found, False, True)


def _kernels(system: System, method: Construction, alone: bool) -> tuple[KernelLine, ...]:
    """`alone` says that the prior is a finite part, and no more."""
    base = method.kernel(system)
    if "kernel" in system.sections and (alone or base):
        cause = "B is zero, so there is no latent for this kernel"
        if method.replaces_B:
            cause = f"this prior is built as {method.name}, and has no latent for this kernel"
        raise system.sections["kernel"].error(cause, "Remove the section.")
    if not base:
        return system.kernels
    if given := [place for name, (_, place) in system.mean.items() if name not in system.unknowns]:
        raise given[0].error("a harmonic latent takes no mean", "Give the mean for the unknowns.")
    (line,) = system.kernels
    factor = replace(line.factors[0], kind="harmonic", name="harmonic", base=base)
    return (replace(line, factors=(factor,), terms=((factor,),)),)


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
            "Give as many names, or add your own 'parametrization:'."
            if width
            else "Remove the section.",
        )
    return system.latents
