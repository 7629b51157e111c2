"""Strips: a bounded cross-section, and axes along which nothing changes, such as time."""

from dataclasses import dataclass

import numpy as np

from lcgpc.algebra.parametrize import Parametrization
from lcgpc.constructions import regions
from lcgpc.constructions.numerical import NumericalConstruction, conditions
from lcgpc.constructions.parts import FinitePart, Gap, declared_outputs
from lcgpc.syntax.reader import System

_FEWEST_MODES = 6  # With fewer, the polynomials do not resolve the cross-section.


@dataclass(frozen=True, kw_only=True)
class Modes(FinitePart):
    exact: list[int]
    continuous: bool
    """Whether every frequency has solutions. If not, that along the last axis is an eigenvalue."""
    spans: list[int]

    @property
    def version(self) -> int:
        return 2

    def scaled(self, coordinates: tuple[str, ...], alone: bool) -> tuple[str, ...]:
        return tuple(x for i, x in enumerate(coordinates) if self.continuous or i != self.exact[-1])

    def manifest(self, system: System) -> dict[str, object]:
        each = len(self.scaled(system.ring.coordinates, True)) > 1
        own = {"continuous": self.continuous, "spans": self.spans, "each": each}
        return _spec(system, self.exact) | own | {"outputs": declared_outputs(system)}


class Strips(NumericalConstruction):
    name = "modes of a strip"

    def obstacle(self, system: System, missed: bool) -> str | None:
        ring, across = system.ring, regions.bounded_axes(system)
        rows = [*system.A.rows, *(wall.condition.row for wall in system.boundary)]
        shapes = [own.polynomial for own in system.domain if len(ring.axes(own.polynomial)) > 1]
        for wall in system.boundary:
            shapes += [
                ring.field(wall.condition.surface),
                *(own.polynomial for own in wall.segment),
            ]
        changing = ring.axes(*shapes, *(c for row in rows for a in row for c in a.values()))
        if (
            len(across) not in (1, 2)
            or len(across) == len(ring.coordinates)
            or changing - {*across}
        ):
            return "its domain is no strip along which nothing changes"
        if ring.shifted(*system.A.entries()) or ring.shifted(*system.C.entries()) & {*across}:
            return "it has shifts"
        return super().obstacle(system, missed)

    def part(self, system: System, found: Parametrization) -> FinitePart:
        from lcgpc_runtime.priors.discrete import modes

        names = system.ring.coordinates
        across = regions.bounded_axes(system)
        domain = regions.domain_of(system)
        exact = sorted({*range(len(names))} - {*across}, key=lambda i: (names[i] == "t", i))
        size = modes.default_size(len(across), len(system.unknowns), len(exact) > 1)
        section = modes.section(_spec(system, exact), [*system.defaults.values()], domain, size)
        continuous, spans = section.nullity > 0, []
        if len(across) > 1 and (continuous or len(exact) > 1):
            raise Gap("its cross-section has too many modes")
        if not continuous:
            z = section.discrete(np.full((1, len(exact) - 1), 0.5)).z[:, -1]
            if len(z) < _FEWEST_MODES:
                raise Gap("its cross-section has too few smooth modes")
            ends = domain.box[(z.real > 0).astype(int), exact[-1]]
            spans = exact * bool(np.isinf(ends[np.abs(z.real) > 1e-4 * (1 + np.abs(z))]).any())
        along, within = (", ".join(names[i] for i in own) for own in (exact, across))
        text = (
            f"The prior is a sum of modes: exponentials in {along} times polynomials in {within}. "
            "Their number (the option n_basis) is finite, so they can miss fine detail."
        )
        return Modes(text, 1, exact=exact, continuous=continuous, spans=spans)


def _spec(system: System, exact: list[int]) -> dict[str, object]:
    own = {"unknowns": len(system.unknowns), "conditions": conditions(system, False)}
    return {"kind": "strips", "exact": exact} | own
