"""What a solver is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.native.kernel import Kernel, Values
from lcgpc_runtime.observations.data import Data


@dataclass(frozen=True)
class Options:
    solver: str
    tol: float
    seed: int
    client: Any = None
    wide: bool = False
    """Whether a Fourier period must serve every point that the data reach."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"client": None}


class Posterior(Protocol):
    """A zero-mean prior after conditioning. It holds only arrays, so it can be pickled."""

    report: dict[str, Any]
    """What the solver adds to the `report_` of the process: `accuracy` at least."""
    workspace_per_value: int
    """The doubles that `covariance` needs for each value, beside its result."""

    def log_likelihood(self, kernel: Kernel) -> float: ...

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        """(m, l)."""

    def variance(self, kernel: Kernel, wanted: Values) -> Array:
        """(len(wanted),). Rounding may make it slightly negative."""

    def covariance(self, kernel: Kernel, wanted: Values) -> Array:
        """(len(wanted), len(wanted))."""

    def deviations(
        self, kernel: Kernel, wanted: Values, count: int, random: np.random.Generator
    ) -> Array | None:
        """Draws less the mean, (count, len(wanted)), if they need no covariance matrix."""
        return None

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        """For those rows of the data, (len(rows), l) each: the values less their prediction from
        all other rows, and the variance of that. Anything where nothing was observed."""


class Repeatable(Posterior, Protocol):
    """What a finite part asks of a solver besides."""

    def again(self, kernel: Kernel, data: Data, options: Options) -> "Repeatable":
        """For other values at the same points."""

    def weights(self, kernel: Kernel) -> Array:
        """(K + noise)^-1 times the residuals, in the shape of Y, with 0 for NaN."""


Solver: TypeAlias = Callable[[Kernel, Data, Options], Repeatable]
