"""What a solver is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Random
from lcgpc_runtime.host import memory
from lcgpc_runtime.linalg import gaussian
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel

DEFAULT_TOL = 1e-6
NOISE_SHARE = 0.05  # of a standard deviation: the error of the mean that tol="noise" allows
_FEW_VALUES = 4000  # that are always drawn from their covariance matrix


@dataclass(frozen=True)
class Options:
    solver: str
    tol: float
    seed: int
    client: Any = None
    to_noise: bool = False
    """Whether tol is "noise". The number then serves what has no posterior to be measured by."""
    fallback: "Callable[[Kernel, Data], Posterior] | None" = None
    """If given, a solver may serve only the points near the data, and ask this for the others."""

    @property
    def asked(self) -> float | str:
        """`tol`, as users write it."""
        return "noise" if self.to_noise else self.tol

    def shortfall(self, report: dict[str, Any]) -> float:
        """A solver's error over that which is allowed."""
        if self.to_noise and "accuracy_in_std" in report:
            return float(report["accuracy_in_std"] / NOISE_SHARE)
        return float(report["accuracy"] / self.tol)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"client": None}


@dataclass(frozen=True)
class Evaluation:
    """Of the log likelihood."""

    value: float
    mean: Array
    """The constant that generalised least squares adds to that of the data."""
    by_setting: Array = field(default_factory=lambda: np.zeros(0))
    """The gradient with respect to `Hyper.packed`, if it was asked for."""
    by_noise: Array = field(default_factory=lambda: np.zeros(0))
    """With respect to the noise variance of each output."""
    information: Array | None = None
    """About the negative Hessian, along the moves that were given."""
    unevenness: float = 0.0
    """How much the blocks differ in their whitened residuals: the standard deviation of the
    logarithms of their mean squares."""
    by_mean: Array = field(default_factory=lambda: np.zeros(0))
    """The gradient with respect to the constant mean."""


Evaluator: TypeAlias = Callable[[Kernel, Sequence[Data], Array, bool], tuple[Evaluation, Array]]
"""From independent blocks, a basis (l, k) of the free constants, and whether to find the gradient.
With the gradient come the weights of all the blocks, (rows, l)."""


class Posterior:
    """A zero-mean prior after conditioning. It holds only arrays, so it can be pickled."""

    report: dict[str, Any]
    """What the solver adds to the `report_` of the process: `accuracy` at least, and with
    tol="noise" also `accuracy_in_std` unless it is exact."""
    workspace_per_value = 0
    """The doubles that `covariance` needs for each value, beside its result."""
    statistics: Any = None
    """What stands in for the data, if the solver can do without them."""

    def log_likelihood(self, kernel: Kernel) -> float:
        raise NotImplementedError

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        """(m, l)."""
        raise NotImplementedError

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        """(len(targets),). Rounding may make it slightly negative."""
        raise NotImplementedError

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        raise NotImplementedError

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        """For those rows of the data, (len(rows), l) each: the values less their prediction from
        all other rows, and the variance of that. Anything where nothing was observed."""
        raise NotImplementedError

    def cavities(self, kernel: Kernel, data: Data) -> tuple[Array, Array]:
        """The same for each value of its `data` alone, with the rest of its row left in."""
        noise, seen = data.noise.variance + 0 * data.Y, ~np.isnan(data.Y)
        values = Values.where(data.X, seen)
        left = 1 - np.clip(values.table(self.variance(kernel, values)) / noise, 0, 1 - 1e-9)
        return (data.residuals(kernel) - self.mean(kernel, data.X)) / left, noise / left

    def sample(self, kernel: Kernel, targets: Values, count: int, random: Random) -> Array:
        """Draws less the mean, (count, len(targets))."""
        many = len(targets) > _FEW_VALUES
        many = many or (count < len(targets) and self._is_costly(kernel, targets))
        if many and (drawn := self._sample_many(kernel, targets, count, random)) is not None:
            return drawn
        gaussian.require_size(len(targets))
        self.require_covariance(len(targets))
        covariance = self.covariance(kernel, targets)
        return gaussian.draw(covariance, kernel.variances(targets), count, random)

    def _is_costly(self, kernel: Kernel, targets: Values) -> bool:
        """Whether their covariance would take a solve for each."""
        return False

    def _sample_many(
        self, kernel: Kernel, targets: Values, count: int, random: Random
    ) -> Array | None:
        """The same without a covariance matrix, if there is a way."""
        return None

    def require_covariance(self, size: int, workspace: int = 0) -> None:
        workspace = workspace or self.workspace_per_value
        what, remedy = f"the covariance of {size:,} values", "Use return_std=True, or fewer points"
        memory.require(size * (size + workspace), what, f"{remedy} or outputs.")


class Solver(Posterior):
    """The class is a method, and an instance its result."""

    exact = False
    """Whether its results need no estimate."""
    streams = False
    """Whether `solve` also takes the `Partitions` of a cluster."""

    @classmethod
    def obstacle(cls, kernel: Kernel, data: Data) -> str | None:
        """Why the method does not apply."""
        return None

    @classmethod
    def seconds(cls, kernel: Kernel, data: Data, options: Options) -> float:
        """The predicted time on two cores of 2023, or infinity. Only ratios matter. The rates are
        fixed, so that a choice does not depend on how busy the machine is."""
        return np.inf

    @classmethod
    def solve(cls, kernel: Kernel, data: Data, options: Options) -> "Solver":
        return cls(kernel, data, options)  # type: ignore[call-arg]

    @classmethod
    def evaluator(cls, kernel: Kernel) -> Evaluator | None:
        """For `fit`, if the method has an exact likelihood that is cheap on any amount of data."""
        return None

    def again(self, kernel: Kernel, data: Data, options: Options) -> "Solver":
        """For other values at the same points."""
        return self.solve(kernel, data, options)

    def rough_variances(self, kernel: Kernel, Z: Array) -> Array:
        """(m, l), good enough to measure an error by."""
        return self.variance(kernel, Values.at(Z, kernel.outputs)).reshape(len(Z), -1)

    def weights(self, kernel: Kernel) -> Array:
        """(K + noise)^-1 times the residuals, in the shape of Y, with 0 for NaN."""
        raise NotImplementedError

    def factored(self) -> Any:
        """The `ExactPosterior` of the same data, if that is at hand."""
        return None
