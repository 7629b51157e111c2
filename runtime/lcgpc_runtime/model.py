"""A prior at fixed settings, with or without data: what predictions are made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lcgpc_runtime.arrays import Array, Random, row_numbers
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import memory
from lcgpc_runtime.host.threads import within_quota
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.scatter import Errors, Scattering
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
    from lcgpc_runtime.sites import Sites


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
    sites: "Sites | None" = None
    """What the posterior was given in place of the data, if their noise is not Gaussian."""

    @cached_property
    def kernel(self) -> Kernel:
        return self.prior.kernel(self.settings)

    @property
    def distribution(self) -> Posterior:
        """The posterior, or else the prior."""
        if self.posterior or not self.prior.manifest.finite:
            return self.posterior or Unconditioned(self.options.tol)
        from lcgpc_runtime.solvers.finite import FinitePrior

        base = Unconditioned(self.options.tol) if self.prior.manifest.is_dense else None
        return FinitePrior(self.kernel, base)

    @within_quota()
    def conditioned(self, X: Array, Y: Array, noise: NoiseModel, fitted: bool = False) -> "Model":
        """The arrays are checked, and become the model's own. `fitted` says that the settings
        have just been estimated."""
        model = self._given(X, Y, noise)
        if self.prior.manifest.finite:
            model.kernel.basis.warn_if_remote(model.gaussian_data.places)
        if self.prior.manifest.scatter:
            from lcgpc_runtime.sites import Sites

            model = replace(model, sites=Sites.settled(model.kernel, model.gaussian_data))
        kernel, data = model.kernel, model.gaussian_data
        options = after_fit(kernel, data, self.options) if fitted else self.options
        return replace(model, options=options).solved(*solve(kernel, data, options), noise)

    def tried(self, data: Data) -> "Model":
        """For `fit`: with no warning, and with the noise of the data taken as Gaussian."""
        model = self._given(data.X, data.Y, data.noise)
        return model.solved(*solve(model.kernel, model.gaussian_data, self.options), data.noise)

    def _given(self, X: Array, Y: Array, noise: NoiseModel) -> "Model":
        data = Data(X, Y, noise, self.constant, d=len(self.prior.coordinates))
        require_values(data.count())
        model = replace(self, settings=self.prior.framed(self.settings, X), data=data, sites=None)
        self.prior.check_observed(X, "X", model.kernel)
        return model

    @property
    def gaussian_data(self) -> Data:
        assert self.data
        return self.sites.data if self.sites else self.data

    @within_quota()
    def log_likelihood(self) -> float:
        own = self.distribution.log_likelihood(self.kernel)
        return own + self.sites.correction if self.sites else own

    def scattering(self, white: Array) -> Scattering:
        return Scattering(self.prior.manifest.scatter, self.settings.values, white)

    @within_quota()
    def conditioned_on(self, rows: "Partitions", noise: NoiseModel, fitted: bool) -> "Model":
        rows = replace(rows, noise=noise, mean=self.constant)
        if not (self.prior.manifest.columns.noise or self.prior.manifest.columns.used):
            options = after_fit(self.kernel, rows, self.options) if fitted else self.options
            if found := solve_partitions(self.kernel, rows, options):
                return replace(self, options=options).solved(*found, noise)
        data = rows.gathered(self.kernel)
        return self.conditioned(data.X, data.Y, noise, fitted)

    def solved(self, solver: str, posterior: Posterior, noise: NoiseModel) -> "Model":
        options = replace(self.options, solver=solver)
        return replace(self, options=options, noise=noise, posterior=posterior)

    def predictive(
        self,
        Z: Array,
        chosen: Sequence[int] | None = None,
        name: str = "Z",
        white: Array | None = None,
    ) -> "Predictive":
        """Of readings if `white`, their `noise_variance`, is given; by default of every output."""
        self.prior.check_points(Z, name, self.kernel)
        return Predictive(self, Z, [*(chosen or range(self.kernel.outputs))], name, white)

    def white_at(self, Z: Array, white: Array) -> Array:
        """`noise_variance` for readings at Z, with NaN where it says nothing of them."""
        other_rows = (
            white.ndim == 2
            and self.data
            and not np.array_equal(self.data.places, Z[:, : self.data.d])
        )
        return np.broadcast_to(np.nan if other_rows else white, (len(Z), self.kernel.outputs))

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
        seen, noise = ~np.isnan(Y), self.white_at(X, noise)
        _require_known(noise[seen])
        field = self.reaching(X).predictive(X, np.flatnonzero(seen.any(axis=0)).tolist(), "X")
        tables = np.ones((3, *Y.shape))
        tables[:, :, field.chosen] = field.mean(), field.variance(), field.square()
        errors, scattering = Errors(Y - tables[0], *tables[1:]), self.scattering(noise)
        if not (errors.variance + scattering.variance(errors.square))[seen].all():
            raise InputError(
                "a value has no variance, and so no density.\nGive a positive noise_variance."
            )
        return float(scattering.moments(errors).log_density[seen].mean())

    @within_quota()
    def leave_one_out(self, rows: Sequence[int] | None) -> tuple[Array, Array]:
        if self.data is None:
            raise InputError("the rows stayed on the cluster.\nUse `score` on rows held out.")
        chosen = row_numbers(rows, len(self.data))
        residuals, variance = self.distribution.leave_one_out(self.kernel, chosen)
        if sites := self.sites:
            residuals += self.data.Y[chosen] - sites.Y[chosen]
            own = self.scattering(self.data.noise[chosen].variance)
            variance = np.maximum(variance - sites.noise[chosen], 0)
            variance += own.variance(sites.errors.square[chosen])
        absent = np.where(np.isnan(self.data.Y[chosen]), np.nan, 0.0)
        return residuals + absent, np.sqrt(variance + absent)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}


def _require_known(white: Array) -> None:
    if np.isnan(white).any():
        raise InputError(
            "noise_variance does not say how noisy these readings are.\nFor other rows or outputs "
            "than those of the data, condition with a number, or one for each output."
        )


@dataclass(frozen=True)
class Predictive:
    """The model's distribution of some outputs at the points Z."""

    model: Model
    Z: Array
    chosen: list[int]
    name: str
    white: Array | None = None
    """`noise_variance`, (m, l), if the spread is to hold the noise of each value."""

    @cached_property
    def values(self) -> Values:
        return Values.at(self.Z, self.model.kernel.outputs, self.chosen)

    @within_quota(scipy=False)
    def mean(self) -> Array:
        model = self.model
        mean = model.prior.mean(self.Z, self.name, model.kernel)
        mean += model.kernel.constant(self.Z, model.constant)
        mean += model.distribution.mean(model.kernel, self.Z)
        return mean.take(self.chosen, axis=1)

    def square(self) -> Array:
        """Of the field's mean, if the noise depends on that."""
        manifest = self.model.prior.manifest
        if not manifest.scatter:
            return np.zeros((len(self.Z), len(self.chosen)))
        return np.square(replace(self, Z=manifest.columns.marked(self.Z, noise=False)).mean())

    @within_quota(scipy=False)
    def variance(self) -> Array:
        return self._noisy(self.model.distribution.variance(self.model.kernel, self.values))

    @within_quota()
    def covariance(self) -> Array:
        self.model.distribution.require_covariance(len(self.values))
        covariance = self.model.distribution.covariance(self.model.kernel, self.values)
        np.fill_diagonal(covariance, self._noisy(covariance.diagonal()).ravel())
        return covariance

    def _noisy(self, variances: Array) -> Array:
        # Where the data leave no doubt, rounding can make a variance slightly negative.
        found = np.maximum(variances, 0).reshape(len(self.Z), -1)
        if self.white is None:
            return found
        _require_known(self.white[:, self.chosen])
        square = np.zeros(self.white.shape)
        square[:, self.chosen] = self.square() + found
        return np.asarray(
            found + self.model.scattering(self.white).variance(square)[:, self.chosen]
        )

    @within_quota()
    def sample(self, count: int, random: Random) -> Array:
        size = len(self.Z) * len(self.chosen)
        memory.require(3 * count * size, f"{count:,} samples of {size:,} values", "Draw fewer.")
        deviations = self.model.distribution.sample(self.model.kernel, self.values, count, random)
        return self.mean() + deviations.reshape(count, len(self.Z), -1)
