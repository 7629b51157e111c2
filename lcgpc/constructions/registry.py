"""The constructions, with the exact ones first. The first that succeeds is used."""

from dataclasses import dataclass, replace

from lcgpc.algebra.ansatz import Field
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.constructions.autonomous import Autonomous
from lcgpc.constructions.boundary import Boundary
from lcgpc.constructions.collocation import Collocation
from lcgpc.constructions.exponentials import Exponentials
from lcgpc.constructions.half_space import HalfSpace
from lcgpc.constructions.parts import Construction, FinitePart, Gap, Parametrized
from lcgpc.constructions.strips import Strips
from lcgpc.errors import NotCoveredError
from lcgpc.syntax.reader import System

EXACT = [Parametrized(), Boundary(), HalfSpace(), Autonomous(), Exponentials()]
NUMERICAL = [Strips(), Collocation()]


@dataclass(frozen=True)
class Cover:
    """What a construction has made of a system."""

    construction: Construction
    C: OperatorMatrix | None
    B: OperatorMatrix
    """The prior's."""
    part: FinitePart
    particular: Field | None
    """None if the file gives a mean for the unknowns."""


def cover(system: System, found: Parametrization, missed: bool, trusted: bool) -> Cover:
    """`missed` says that B misses solutions, and `trusted` that the algebra may be relied on.
    It raises `Gap` with the last obstacle, unless a construction got further than that."""
    obstacle, failure = "its coefficients obey an identity that the algebra does not know", ""
    for construction in EXACT * trusted + NUMERICAL * bool(system.domain):
        if reason := construction.obstacle(system, missed):
            obstacle = reason
            continue
        try:
            return _attempt(construction, system, found)
        except Gap as gap:
            failure = failure or str(gap)
        except NotCoveredError:
            if not system.domain:
                raise
    raise Gap(obstacle if system.domain else failure or obstacle)


def _attempt(construction: Construction, system: System, found: Parametrization) -> Cover:
    if (C := construction.factor(system, found.B)) is not None:
        found = replace(found, B=found.B @ C)
    B, part = construction.latent_part(system, found), construction.part(system, found)
    particular = None if system.has_own_mean else construction.particular(system)
    return Cover(construction, C, B, part, particular)
