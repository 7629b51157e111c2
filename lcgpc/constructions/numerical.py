"""What the constructions share whose basis the runtime finds numerically."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import sympy

from lcgpc.algebra.ansatz import Condition
from lcgpc.algebra.coefficients import common_denominator, factors
from lcgpc.algebra.export import as_operator, as_shape, formula_in
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.algebra.ring import Ring
from lcgpc.constructions.parts import Construction
from lcgpc.syntax.reader import System


class NumericalConstruction(Construction):
    exact, replaces_B = False, True

    def obstacle(self, system: System, missed: bool) -> str | None:
        if system.B and not system.pinned:
            return "a 'parametrization:' of your own cannot meet these conditions, so leave it out"
        if system.outputs_use_latents:
            return "an output uses a latent, and a numerical basis has none"
        return None

    def latent_part(self, system: System, found: Parametrization) -> OperatorMatrix:
        return OperatorMatrix(system.ring, ((),) * len(system.unknowns), 0)


def conditions(system: System, with_values: bool) -> list[dict[str, object]]:
    """The equations and then the walls, as the runtime's `Condition` reads them."""
    equations = zip(system.A.rows, system.g, system.equations, strict=True)
    found = [
        _written(system.ring, Condition(row, g * int(with_values)), place.number)
        for row, g, place in equations
        if any(row)
    ]
    return [
        *found,
        *walls(system, [wall.condition.value * int(with_values) for wall in system.boundary]),
    ]


def walls(system: System, values: list[object]) -> Iterator[dict[str, object]]:
    """One for each surface of each boundary condition, which has that value."""
    ring = system.ring
    for wall, value in zip(system.boundary, values, strict=True):
        if any(wall.condition.row):
            own = _written(ring, replace(wall.condition, value=value), wall.place.number)
            own["segment"] = [as_shape(ring, side.polynomial) for side in wall.segment]
            for surface in factors([wall.condition.surface]):
                yield own | {"wall": as_shape(ring, ring.field(surface))}


def _written(ring: Ring, condition: Condition, line: int) -> dict[str, object]:
    """Times its denominators, so that a pole on the edge does no harm."""
    below = common_denominator([c for a in condition.row for c in a.values()]).factor_list()[1]
    factor = ring.field(prod(f**power for f, power in below if ring.varies(f)))
    terms = as_operator(ring, tuple(a.mul_ground(factor) for a in condition.row))
    value = formula_in(ring, sympy.S.One * condition.value * factor.as_expr())
    return {"terms": terms, "value": value, "line": line}
