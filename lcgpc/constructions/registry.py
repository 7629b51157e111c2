"""The constructions. The first that applies is used; if none does, the last gives the reason."""

from lcgpc.constructions.autonomous import Autonomous
from lcgpc.constructions.boundary import Boundary
from lcgpc.constructions.exponentials import Exponentials
from lcgpc.constructions.parts import Construction, Gap
from lcgpc.syntax.reader import System

CONSTRUCTIONS = [Boundary(), Autonomous(), Exponentials()]


def choose(system: System, missed: bool) -> Construction:
    for construction in CONSTRUCTIONS:
        if not (reason := construction.obstacle(system, missed)):
            return construction
    raise Gap(reason)
