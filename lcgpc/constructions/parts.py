"""What a construction is asked, and what it gives: basis functions with Gaussian weights."""

from dataclasses import dataclass

from lcgpc.algebra.ansatz import Field
from lcgpc.algebra.coefficients import Coefficient
from lcgpc.algebra.export import as_quotient
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.constructions import regions
from lcgpc.constructions.particular import particular_solution
from lcgpc.kernels.base import BaseKernel
from lcgpc.syntax.reader import System
from lcgpc_runtime.native.manifest import FINITE, Slot

AROUND_HOLE = "Around a hole, B may miss solutions, such as a net flux out of it or a circulation."


class Gap(Exception):
    """Why nothing completes B."""


@dataclass(frozen=True)
class FinitePart:
    """Solutions in closed form. Other kinds have none, and describe theirs to the runtime."""

    description: str
    size: int
    fields: tuple[Field, ...] = ()

    @property
    def version(self) -> int:
        """The first format of modules that can describe it."""
        return 1

    def coefficients(self) -> list[Coefficient]:
        """Those that the runtime evaluates, and that may therefore have poles."""
        return []

    def scaled(self, coordinates: tuple[str, ...], alone: bool) -> tuple[str, ...] | None:
        """The coordinates that have a length scale."""
        return None

    def manifest(self, system: System) -> dict[str, object]:
        """For the runtime's basis of that `kind`."""
        return {"kind": "functions", "count": self.size}

    def slots(self, coordinates: tuple[str, ...], alone: bool) -> tuple[Slot, ...]:
        """`alone` says that there are no latents, whose kernel would have the plain names."""
        prefix, labels = "" if alone else f"{FINITE}.", self.scaled(coordinates, alone)
        length = Slot(f"{prefix}lengthscale", FINITE, "lengthscale", "length", labels)
        variance = Slot(f"{prefix}variance", FINITE, "variance", "variance", None)
        return (variance,) if labels is None else (length, variance)


class Construction:
    """A way to cover the solutions that B misses, or to keep those that meet a boundary."""

    name: str
    exact = True
    replaces_B = False
    """Whether the prior does without rker(A)."""

    def obstacle(self, system: System, missed: bool) -> str | None:
        """Why it does not apply. `missed` says that B misses solutions of the equations."""
        if system.boundary:
            return "it is not parametrizable, so it needs a domain, or its boundary as data"
        if system.outputs_use_latents:
            return "an output uses a latent, which the other solutions do not have"
        return None if missed else "B misses nothing"

    def factor(self, system: System, B: OperatorMatrix) -> OperatorMatrix | None:
        """C, if the prior is to have B C in place of B."""
        return None

    def latent_part(self, system: System, found: Parametrization) -> OperatorMatrix:
        """The B of the prior. This and `part` may raise `Gap`."""
        return found.B

    def kernel(self, system: System) -> type[BaseKernel] | None:
        """That of the latents, if it is not for the file to choose."""
        return None

    def part(self, system: System, found: Parametrization) -> FinitePart:
        """What joins that."""
        raise NotImplementedError

    def particular(self, system: System) -> Field:
        """The prior mean of the unknowns. It may raise `NotCoveredError`."""
        return particular_solution(system)


class Parametrized(Construction):
    name = "the parametrization f = B g"

    def obstacle(self, system: System, missed: bool) -> str | None:
        return "B misses solutions" if missed or system.boundary else None

    def part(self, system: System, found: Parametrization) -> FinitePart:
        if not (doubt := around_hole(system, found)):
            return FinitePart("", 0)
        if {"kernel", "latents", "parametrization"}.isdisjoint(system.sections):
            raise Gap("its domain has a hole")
        return FinitePart(doubt, 0)


def around_hole(system: System, found: Parametrization) -> str:
    """What B may miss. If B has a left inverse, the latents follow from f on any domain."""
    units = OperatorMatrix.identity(system.ring, found.B.width).rows
    if not regions.has_hole(system) or RowModule(found.B).contains(units):
        return ""
    return AROUND_HOLE


def declared_outputs(system: System) -> list[object]:
    """Their terms, for a basis that gives derivatives of the unknowns."""
    ring = system.ring
    return [
        (a, j, as_quotient(c), powers, [*map(as_quotient, ring.displacement(shifts))])
        for a, row in enumerate(system.C.rows, len(system.unknowns))
        for j, entry in enumerate(row)
        for p, c in entry.terms()
        for powers, shifts in [ring.split(p)]
    ]
