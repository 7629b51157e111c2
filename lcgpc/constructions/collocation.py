"""Any linear system on a bounded domain, by polynomials that meet it to a small residual."""

from dataclasses import dataclass

import sympy

from lcgpc.algebra.ansatz import Field
from lcgpc.algebra.export import formula_in
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.constructions import regions
from lcgpc.constructions.numerical import NumericalConstruction, conditions
from lcgpc.constructions.parts import FinitePart, declared_outputs
from lcgpc.syntax.reader import System


@dataclass(frozen=True, kw_only=True)
class Polynomials(FinitePart):
    spans: list[int]
    """The axes along which the data set an end."""

    @property
    def version(self) -> int:
        return 2

    def scaled(self, coordinates: tuple[str, ...], alone: bool) -> tuple[str, ...]:
        return coordinates

    def manifest(self, system: System) -> dict[str, object]:
        ring, own = system.ring, conditions(system, not system.has_own_mean)
        shifts = sorted({ring.split(powers)[1] for a in system.C.entries() for powers in a})
        return {
            "kind": "polynomials",
            "unknowns": len(system.unknowns),
            "conditions": own,
            "offset": any(condition["value"] != 0 for condition in own),
            "spans": self.spans,
            "reach": [
                [formula_in(ring, m.as_expr()) for m in ring.displacement(s)] for s in shifts
            ],
            "each": len(ring.coordinates) > 1,
            "outputs": declared_outputs(system),
        }


class Collocation(NumericalConstruction):
    name = "polynomials on the domain"

    def part(self, system: System, found: Parametrization) -> FinitePart:
        ring, bounded = system.ring, regions.bounded_axes(system)
        named = ring.axes(*(own.polynomial for own in system.domain))
        varying = ring.axes(*(c for a in system.A.entries() for c in a.values()))
        if not bounded and (endless := sorted(named & varying)):
            x = ring.coordinates[endless[0]]
            raise system.sections["domain"].error(
                "the domain is not bounded, which this system needs: its coefficients vary along "
                + x,
                f"Give {x} two ends that hold the data and the predictions, as in 1 < {x} < 10.",
            )
        spans = [axis for axis in range(len(ring.coordinates)) if axis not in bounded]
        text = (
            "The prior is a sum of polynomials that are conditioned on the equations"
            f"{' and the boundary' * bool(system.boundary)}. Their number (the option n_basis) is "
            "finite, so they can miss fine detail, kinks and singular corners."
        )
        if spans:
            names = ", ".join(ring.coordinates[axis] for axis in spans)
            text += f" Along {names}, the domain ends a tenth of the data's span beyond the data."
        return Polynomials(text, 1, spans=spans)

    def particular(self, system: System) -> Field:
        """The basis finds it."""
        return [sympy.S.Zero] * len(system.unknowns)
