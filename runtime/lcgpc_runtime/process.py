"""`GaussianProcess`: the prior of a module, conditioned on data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from lcgpc_runtime import arrays, hyper, memory
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.hyper import Hyper
from lcgpc_runtime.kernel import Values
from lcgpc_runtime.prior import Prior
from lcgpc_runtime.solvers import Observations, Posterior, choose_solver


@dataclass(frozen=True)
class _State:
    settings: Hyper
    mean: Array
    posterior: Posterior | None


class GaussianProcess:
    """A Gaussian process whose every realisation solves the module's equations.

    lengthscale: a number, or one for each coordinate. Default 1.
    variance: a number, or one for each latent function. Default 1.
    noise_variance: a number, one for each output, or an array of Y's shape. Default 1e-10.
    mean: 0, or a constant vector that solves the equations. It adds to the file's mean.
    parameters: values by name, in place of the defaults in the system file.
    hyperparameters: values by name; see the module's `hyperparameters`.
    solver: "auto" or "exact".

    The length scale and the variance belong to the latent functions, not to the outputs.
    """

    _prior: ClassVar[Prior]

    def __init__(
        self,
        *,
        lengthscale: Table | None = None,
        variance: Table | None = None,
        noise_variance: Table | None = None,
        mean: Table | None = None,
        parameters: Mapping[str, float] | None = None,
        hyperparameters: Mapping[str, Table] | None = None,
        solver: str = "auto",
    ) -> None:
        self.lengthscale = lengthscale
        self.variance = variance
        self.noise_variance = noise_variance
        self.mean = mean
        self.parameters = parameters
        self.hyperparameters = hyperparameters
        self.solver = solver
        self._conditioned: _State | None = None

    def condition(self, X: Table, Y: Table) -> Self:
        """Condition on Y (n, l) at X (n, d), in place of any earlier data. Estimates nothing.

        NaN in Y means not observed. Dicts and data frames are matched by name. If this raises,
        the process is as it was.
        """
        prior, state = self._prior, self._unconditioned()
        solver_name, solver = choose_solver(self.solver)
        X = prior.points(X, "X", state.settings)
        Y = arrays.observations(Y, "Y", prior.outputs)
        arrays.same_rows(Y, "Y", X, "X")
        noise = hyper.noise_variance(prior.manifest, self.noise_variance, Y)
        residuals = Y - state.mean - prior.mean(X, "X", state.settings)
        data = Observations.of(X, residuals, noise, prior.outputs)
        posterior = solver(prior.kernel(state.settings), data)

        self._conditioned = _State(state.settings, state.mean, posterior)
        self.lengthscale_ = _plain(state.settings.lengthscale)
        self.variance_ = _plain(state.settings.variance)
        self.noise_variance_ = _plain(noise)
        self.mean_ = state.mean.copy()
        self.parameters_ = dict(state.settings.parameters)
        self.hyperparameters_ = {"lengthscale": self.lengthscale_, "variance": self.variance_}
        self.log_likelihood_ = posterior.log_likelihood
        self.solver_ = solver_name
        return self

    def predict(
        self,
        Z: Table,
        return_std: bool = False,
        return_cov: bool = False,
        outputs: Sequence[str] | None = None,
    ) -> Array | tuple[Array, Array]:
        """The noise-free field at Z (m, d); before `condition`, the prior.

        Returns the mean (m, l), and on request the standard deviation (m, l) or the covariance
        (m*l, m*l). `outputs` selects and orders the outputs.
        """
        if return_std and return_cov:
            raise InputError(
                "return_std and return_cov exclude each other.\n"
                "Ask for the covariance; its diagonal holds the variances."
            )
        prior, state = self._prior, self._conditioned or self._unconditioned()
        kernel, posterior = prior.kernel(state.settings), state.posterior
        Z, chosen = prior.points(Z, "Z", state.settings), prior.select(outputs)
        if return_cov:
            size = len(Z) * len(chosen)
            memory.require(
                size * (size + (posterior.workspace_per_value if posterior else 0)),
                f"the covariance of {size:,} values",
                "Use return_std=True, or fewer points or outputs.",
            )
        shift = posterior.mean(kernel, Z) if posterior else np.zeros((len(Z), kernel.outputs))
        mean = (shift + state.mean + prior.mean(Z, "Z", state.settings)).take(chosen, axis=1)
        if not (return_std or return_cov):
            return mean
        wanted = Values.at(Z, chosen, kernel.outputs)
        if return_cov:
            cov = posterior.covariance(kernel, wanted) if posterior else kernel.gram(wanted, wanted)
            np.fill_diagonal(cov, np.maximum(cov.diagonal(), 0))
            return mean, cov
        variance = kernel.diagonal(Z).take(chosen, axis=1)
        if posterior:
            variance -= posterior.explained_variance(kernel, wanted).reshape(variance.shape)
        # Where the data leave no doubt, rounding can make the difference slightly negative.
        return mean, np.sqrt(np.maximum(variance, 0))

    def _unconditioned(self) -> _State:
        manifest = self._prior.manifest
        settings = hyper.resolve(
            manifest, self.lengthscale, self.variance, self.parameters, self.hyperparameters
        )
        return _State(settings, hyper.mean(manifest, self.mean, settings), None)

    def __reduce__(self) -> tuple[Any, ...]:
        """The class of a module cannot be found by name, so a pickle carries the prior."""
        if "_prior" in vars(type(self)):
            return _restore, (self._prior,), vars(self)
        return object.__new__, (type(self),), vars(self)  # a user's subclass


def process_class(prior: Prior) -> type[GaussianProcess]:
    """The `GaussianProcess` of one module."""
    members = {"_prior": prior, "__doc__": GaussianProcess.__doc__}
    return type("GaussianProcess", (GaussianProcess,), members)


def _restore(prior: Prior) -> GaussianProcess:
    return object.__new__(process_class(prior))


def _plain(array: Array) -> float | Array:
    return array.copy() if array.ndim else float(array)
