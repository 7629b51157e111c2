"""A system with everything that the algebra says about it."""

from dataclasses import dataclass
from itertools import count

from lcgpc.algebra.exceptional import Exceptional
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.syntax.reader import System


@dataclass(frozen=True)
class Analysis:
    system: System
    parametrization: Parametrization
    exceptional: tuple[Exceptional, ...]

    @property
    def latents(self) -> tuple[str, ...]:
        """A name for each column of B, which the file does not use."""
        system, width = self.system, self.parametrization.B.width
        taken = {*system.ring.coordinates, *system.unknowns, *system.vectors, *system.defaults}
        suffixes = [""] if width == 1 else [str(i + 1) for i in range(width)]
        choices = (tuple(f"psi{'_' * n}{suffix}" for suffix in suffixes) for n in count())
        return next(names for names in choices if taken.isdisjoint(names))
