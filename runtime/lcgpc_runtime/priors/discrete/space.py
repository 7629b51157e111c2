"""The functions in which each unknown is expanded."""

from collections.abc import Sequence

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.priors.discrete.chebyshev import Chebyshev, lowest_degrees
from lcgpc_runtime.priors.discrete.holes import AroundHole, is_hole
from lcgpc_runtime.priors.domains.domain import Domain


class Space:
    """About `count` functions on the box. They are constant along an axis on which it is flat."""

    def __init__(self, domain: Domain, box: Array, count: int, costs: Sequence[float] = ()) -> None:
        own = np.where(box[1] > box[0], costs or 1.0, np.inf)
        holes = [*filter(is_hole, domain.shapes)]
        share = max(2, count // (1 + len(holes)))
        self._parts: list[Chebyshev | AroundHole] = [Chebyshev(box, lowest_degrees(own, share))]
        self._parts += [AroundHole(hole, box, own, share) for hole in holes]
        self.degrees: Array = np.vstack([part.degrees for part in self._parts]).astype(float)
        """(functions, d)."""

    def __len__(self) -> int:
        return len(self.degrees)

    def at(self, X: Array, powers: Sequence[int]) -> Array:
        """A derivative of each function, (n, functions)."""
        return np.hstack([part.at(X, powers) for part in self._parts])
