"""A prior at fixed settings, with or without data: what predictions are made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.host import memory
from lcgpc_runtime.linalg import gaussian as sampling
from lcgpc_runtime.native.kernel import Kernel, Values
from lcgpc_runtime.observations.data import Data, require_values
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.dispatch import Options, Posterior, solve, solve_partitions

if TYPE_CHECKING:
    from lcgpc_runtime.distributed.partitions import Partitions

_FEW_VALUES = 4000  # that are always drawn from their covariance matrix


@dataclass(frozen=True)
class Model:
    prior: Prior
    settings: Hyper
    constant: Array
    """The constant part of the prior mean, (l,)."""
    options: Options
    noise: Array | None = None
    data: Data | None = None
    """None for a prior, and for rows that stayed on a cluster."""
    posterior: Posterior | None = None

    @cached_property
    def kernel(self) -> Kernel:
        return self.prior.kernel(self.settings)

    def conditioned(self, X: Array, Y: Array, noise: Array) -> "Model":
        """The arrays are checked, and become the model's own."""
        data = Data(X, Y, noise, self.constant)
        require_values(data.count())
        self.prior.check_points(X, "X", self.kernel)
        self.prior.mean(X, "X", self.kernel)
        if self.prior.manifest.finite:
            self.kernel.basis.warn_if_remote(X)
        name, posterior = solve(self.kernel, data, self.options)
        options = replace(self.options, solver=name)
        return replace(self, options=options, noise=noise, data=data, posterior=posterior)

    def conditioned_on(self, partitions: "Partitions", noise: Array) -> "Model":
        found = solve_partitions(self.kernel, partitions.using(noise, self.constant), self.options)
        if isinstance(found, Data):
            return self.conditioned(found.X, found.Y, noise)
        return replace(
            self, options=replace(self.options, solver="fourier"), noise=noise, posterior=found
        )

    def wanted(self, Z: Table, outputs: Sequence[str] | None, name: str = "Z") -> "Wanted":
        return Wanted(
            self, self.prior.points(Z, name, self.kernel), self.prior.select(outputs), name
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}


@dataclass(frozen=True)
class Wanted:
    """The model's distribution of some outputs at the points Z."""

    model: Model
    Z: Array
    chosen: list[int]
    name: str

    @cached_property
    def values(self) -> Values:
        return Values.at(self.Z, self.chosen, self.model.kernel.outputs)

    def mean(self) -> Array:
        model = self.model
        mean = model.prior.mean(self.Z, self.name, model.kernel) + model.constant
        if model.posterior:
            mean += model.posterior.mean(model.kernel, self.Z)
        return mean.take(self.chosen, axis=1)

    def variance(self) -> Array:
        kernel, posterior = self.model.kernel, self.model.posterior
        if posterior:
            found = posterior.variance(kernel, self.values)
        else:
            found = kernel.whole_diagonal(self.Z).take(self.chosen, axis=1)
        # Where the data leave no doubt, rounding can make it slightly negative.
        return np.maximum(found, 0).reshape(len(self.Z), -1)

    def covariance(self) -> Array:
        kernel, posterior = self.model.kernel, self.model.posterior
        self._require_covariance()
        values = self.values
        covariance = (
            posterior.covariance(kernel, values) if posterior else kernel.whole_gram(values, values)
        )
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return covariance

    def sample(self, count: int, random: np.random.Generator) -> Array:
        size = len(self.Z) * len(self.chosen)
        memory.require(3 * count * size, f"{count:,} samples of {size:,} values", "Draw fewer.")
        kernel, posterior = self.model.kernel, self.model.posterior
        deviations = np.zeros((count, size))
        if kernel.manifest.finite:
            from lcgpc_runtime.solvers.finite import FinitePosterior

            assert posterior is None or isinstance(posterior, FinitePosterior)
            white, step = random.standard_normal((count, kernel.basis.count)), kernel.basis.rows
            for start in range(0, size, step):
                part = self.values[start : start + step]
                spread = (
                    posterior.spread(kernel, part) if posterior else kernel.basis.features(part).T
                )
                deviations[:, start : start + step] = white @ spread
            posterior = posterior.base if posterior else None
        if kernel.manifest.latents:
            deviations += self._through_latents(posterior, count, random)
        return self.mean() + deviations.reshape(count, len(self.Z), -1)

    def _through_latents(
        self, posterior: Posterior | None, count: int, random: np.random.Generator
    ) -> Array:
        kernel, values, found = self.model.kernel, self.values, None
        if len(values) > _FEW_VALUES and posterior:
            found = posterior.deviations(kernel, values, count, random)
        elif len(values) > _FEW_VALUES:
            from lcgpc_runtime.solvers.fourier.posterior import prior_deviations

            found = prior_deviations(kernel, values, self.model.options.tol, count, random)
        if found is not None:
            return found
        sampling.require_size(len(values))
        self._require_covariance()
        covariance = (
            posterior.covariance(kernel, values) if posterior else kernel.gram(values, values)
        )
        return sampling.draw(covariance, kernel.variances(values), count, random)

    def _require_covariance(self) -> None:
        size, posterior = len(self.Z) * len(self.chosen), self.model.posterior
        memory.require(
            size * (size + (posterior.workspace_per_value if posterior else 0)),
            f"the covariance of {size:,} values",
            "Use return_std=True, or fewer points or outputs.",
        )
