"""A system with everything that the algebra says about it."""

from dataclasses import dataclass, replace
from itertools import count

from lcgpc.algebra.coefficients import Polynomial
from lcgpc.algebra.exceptional import Claim, Exceptional, adds_nothing, exceptional_values
from lcgpc.algebra.functions import Function
from lcgpc.algebra.kernels import left_kernel
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.parametrize import Parametrization, generates_kernel, judge, parametrize
from lcgpc.algebra.tidy import tidy_rows
from lcgpc.covariance.structure import Structure, structure
from lcgpc.mean import prior_mean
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

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.system.unknowns + self.system.outputs


def analyse_system(system: System) -> Analysis:
    A, ring, doubtful = system.A, system.ring, False
    claim: Claim | None = None
    if system.B is None:
        found = parametrize(A)
        parametrizable = found.complete
        claim = adds_nothing if found.complete else generates_kernel
    elif system.has_equations:
        _check_solves(system, system.B)
        found = judge(A, system.B)
        parametrizable = found.complete or parametrize(A).complete
        claim = adds_nothing if found.complete else None
        # With constant coefficients A' alone decides (Oberst); otherwise, t psi misses f(0) = 1.
        plain = ring.is_constant(*A.entries(), *found.B.entries())
        doubtful = found.complete and not plain and not generates_kernel(A, found.B)
    else:
        A = tidy_rows(left_kernel(system.B))
        found, parametrizable = Parametrization(system.B, A, A.with_rows([])), True
        system = replace(system, A=A, equations=(system.sections["parametrization"],) * A.height)
    B, latents = found.B, _latents(system, found.B.width)
    own = OperatorMatrix.identity(ring, B.width).rows if system.latents else ()
    outputs = B.with_rows(B.rows + (system.C @ B.with_rows(B.rows + own)).rows)
    denominators = tuple(
        dict.fromkeys(c.denom for M in (outputs, A) for a in M.entries() for _, c in a.terms())
    )
    return Analysis(
        system,
        found,
        parametrizable,
        doubtful,
        latents,
        outputs,
        structure(system.kernels, latents, outputs),
        prior_mean(system, latents, outputs),
        denominators,
        exceptional_values(A, B, claim, denominators),
    )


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
    if not system.latents:
        suffixes = [""] if width == 1 else [str(i + 1) for i in range(width)]
        choices = (tuple(f"psi{'_' * n}{suffix}" for suffix in suffixes) for n in count())
        return next(names for names in choices if system.names.isdisjoint(names))
    if len(system.latents) != width:
        raise system.sections["latents"].error(
            f"the equations need {width} latent{'s' * (width != 1)}, not {len(system.latents)}",
            "Give as many names, or add your own 'parametrization:'.",
        )
    return system.latents
