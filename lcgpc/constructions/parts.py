"""What a construction is asked, and what it gives: basis functions with Gaussian weights."""

from dataclasses import dataclass

from lcgpc.algebra.ansatz import Field
from lcgpc.algebra.coefficients import Coefficient, as_quotient
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.syntax.reader import System
from lcgpc_runtime.native.manifest import FINITE, Slot


class Gap(Exception):
    """Why nothing completes B."""


@dataclass(frozen=True)
class FinitePart:
    """Solutions in closed form. Other kinds have none, and describe theirs to the runtime."""

    description: str
    size: int
    fields: tuple[Field, ...] = ()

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

    def obstacle(self, system: System, missed: bool) -> str | None:
        """Why it does not apply. `missed` says that B misses solutions of the equations."""
        if system.boundary:
            return "'boundary:' needs a parametrizable system, so give the boundary as data"
        if system.outputs_use_latents:
            return "an output uses a latent, which the other solutions do not have"
        return None

    def factor(self, system: System, B: OperatorMatrix) -> OperatorMatrix | None:
        """C, if the prior is to have B C in place of B."""
        return None

    def part(self, system: System, found: Parametrization) -> FinitePart:
        """What joins that. It may raise `Gap`."""
        raise NotImplementedError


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
