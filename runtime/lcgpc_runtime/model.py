"""A prior at fixed settings, with or without data: what predictions are made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lcgpc_runtime.arrays import Array, Random, Table, row_numbers
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import memory
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data, require_values
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.choice import after_fit, solve, solve_partitions
from lcgpc_runtime.solvers.protocol import Options, Posterior
from lcgpc_runtime.solvers.unconditioned import Unconditioned

if TYPE_CHECKING:
    from lcgpc_runtime.distributed.partitions import Partitions


@dataclass(frozen=True)
class Model:
    prior: Prior
    settings: Hyper
    constant: Array
    """The constant part of the prior mean, (l,)."""
    options: Options
    noise: NoiseModel | None = None
    data: Data | None = None
    """None for a prior, and for rows that stayed on a cluster."""
    posterior: Posterior | None = None

    @cached_property
    def kernel(self) -> Kernel:
        return self.prior.kernel(self.settings)

    @property
    def distribution(self) -> Posterior:
        """The posterior, or else the prior."""
        if self.posterior or not self.prior.manifest.finite:
            return self.posterior or Unconditioned(self.options.tol)
        from lcgpc_runtime.solvers.finite import FinitePrior

        base = Unconditioned(self.options.tol) if self.prior.latents else None
        return FinitePrior(self.kernel, base)

    def conditioned(
        self, X: Array, Y: Array, noise: NoiseModel, fitted: bool = False, quietly: bool = False
    ) -> "Model":
        """The arrays are checked, and become the model's own. `fitted` says that the settings
        have just been estimated. `quietly` is for a trial, which needs no warning."""
        if (settings := self.prior.framed(self.settings, X)) is not self.settings:
            return replace(self, settings=settings).conditioned(X, Y, noise, fitted, quietly)
        data = Data(X, Y, noise, self.constant)
        require_values(data.count())
        self.prior.check_observed(X, "X", self.kernel)
        if self.prior.manifest.finite and not quietly:
            self.kernel.basis.warn_if_remote(X)
        options = after_fit(self.kernel, data, self.options) if fitted else self.options
        model = replace(self, options=options, data=data)
        return model.solved(*solve(self.kernel, data, options), noise)

    def conditioned_on(self, rows: "Partitions", noise: NoiseModel, fitted: bool) -> "Model":
        rows = replace(rows, noise=noise, mean=self.constant)
        options = after_fit(self.kernel, rows, self.options) if fitted else self.options
        if found := solve_partitions(self.kernel, rows, options):
            return replace(self, options=options).solved(*found, noise)
        data = rows.gathered(self.kernel)
        return self.conditioned(data.X, data.Y, noise, fitted)

    def solved(self, solver: str, posterior: Posterior, noise: NoiseModel) -> "Model":
        options = replace(self.options, solver=solver)
        return replace(self, options=options, noise=noise, posterior=posterior)

    def predictive(self, Z: Table, outputs: Sequence[str] | None, name: str = "Z") -> "Predictive":
        Z = self.prior.points(Z, name, self.kernel)
        return Predictive(self, Z, self.prior.select(outputs), name)

    def reaching(self, X: Array) -> "Model":
        """Before any data, a basis that needs a frame takes it from the points that are asked."""
        if self.posterior or not self.prior.manifest.spans:
            return self
        inside = self.kernel.domain.contains(X)
        return replace(
            self, settings=self.prior.framed(self.settings, X[inside] if inside.any() else X)
        )

    def score(self, X: Array, Y: Array, noise: Array) -> float:
        """The mean log predictive density of the observed values, each alone."""
        seen = ~np.isnan(Y)
        other_rows = noise.ndim == 2 and self.data and not np.array_equal(self.data.X, X)
        if other_rows or np.isnan((noise + seen)[seen]).any():
            raise InputError(
                "noise_variance does not say how noisy these values are.\n"
                "To score other data, condition with a number, or one for each output."
            )
        names = [name for name, own in zip(self.prior.outputs, seen.T, strict=True) if own.any()]
        field = self.reaching(X).predictive(X, names, "X")
        seen, noise = seen[:, field.chosen], np.broadcast_to(noise, Y.shape)[:, field.chosen]
        errors = (Y[:, field.chosen] - field.mean())[seen]
        variance = (field.variance() + noise)[seen]
        if not variance.all():
            raise InputError(
                "a value has no variance, and so no density.\nGive a positive noise_variance."
            )
        return float(-np.mean(errors**2 / variance + np.log(2 * np.pi * variance)) / 2)

    def leave_one_out(self, rows: Sequence[int] | None) -> tuple[Array, Array]:
        if self.data is None:
            raise InputError("the rows stayed on the cluster.\nUse `score` on rows held out.")
        chosen = row_numbers(rows, len(self.data))
        residuals, variance = self.distribution.leave_one_out(self.kernel, chosen)
        absent = np.where(np.isnan(self.data.Y[chosen]), np.nan, 0.0)
        return residuals + absent, np.sqrt(variance + absent)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}


@dataclass(frozen=True)
class Predictive:
    """The model's distribution of some outputs at the points Z."""

    model: Model
    Z: Array
    chosen: list[int]
    name: str

    @cached_property
    def values(self) -> Values:
        return Values.at(self.Z, self.model.kernel.outputs, self.chosen)

    def mean(self) -> Array:
        model = self.model
        mean = model.prior.mean(self.Z, self.name, model.kernel) + model.constant
        mean += model.distribution.mean(model.kernel, self.Z)
        return mean.take(self.chosen, axis=1)

    def variance(self) -> Array:
        found = self.model.distribution.variance(self.model.kernel, self.values)
        # Where the data leave no doubt, rounding can make it slightly negative.
        return np.maximum(found, 0).reshape(len(self.Z), -1)

    def covariance(self) -> Array:
        self.model.distribution.require_covariance(len(self.values))
        covariance = self.model.distribution.covariance(self.model.kernel, self.values)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return covariance

    def sample(self, count: int, random: Random) -> Array:
        size = len(self.Z) * len(self.chosen)
        memory.require(3 * count * size, f"{count:,} samples of {size:,} values", "Draw fewer.")
        deviations = self.model.distribution.sample(self.model.kernel, self.values, count, random)
        return self.mean() + deviations.reshape(count, len(self.Z), -1)
