"""`GaussianProcess`: the prior of a module, with its settings and its data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError, NotConditionedError, warn
from lcgpc_runtime.estimator import Estimator
from lcgpc_runtime.mixture import Mixture
from lcgpc_runtime.model import Model
from lcgpc_runtime.named import is_each, plain
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.setting import NoiseSetting
from lcgpc_runtime.noise.white import DEFAULT_NOISE
from lcgpc_runtime.observations import tables
from lcgpc_runtime.observations.data import require_values
from lcgpc_runtime.observations.dataset import Layout
from lcgpc_runtime.observations.frames import is_dask
from lcgpc_runtime.predictions import check_request, predictions
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.priors.mean import checked_mean
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.choice import read_options
from lcgpc_runtime.solvers.protocol import Options
from lcgpc_runtime.state import Draws, Estimates, State

if TYPE_CHECKING:
    from lcgpc_runtime.distributed.partitions import Partitions

    Rows: TypeAlias = tuple[Array, Array, Array | None] | Partitions
    """X, Y and the noise that came with them."""

_MOST_FITTED_ROWS = 2**19  # that `fit` gathers from a cluster
_Process = TypeVar("_Process", bound="GaussianProcess")


class GaussianProcess(Estimator):
    """A Gaussian process whose every realisation solves the module's equations.

    lengthscale: a number, or one for each coordinate. "each" asks `fit` for those.
    variance: a number, or one for each latent function.
    noise_variance: a number, one for each output, or an array of Y's shape. "each" asks `fit` for
        one an output.
    mean: 0, or a constant vector that solves the equations. It adds to the file's mean.
    parameters: values by name, in place of the defaults in the system file.
    hyperparameters: values by name; see the module's `hyperparameters`.
    solver: "auto", "exact", "state-space", "iterative" or "fourier".
    tol: for the last two, the error allowed in the posterior mean, against its size; or "noise",
        which allows a twentieth of the posterior's standard deviation.
    n_basis: the size of a basis of exponentials, modes or polynomials. `fit` chooses one.
    random_state: seeds the subsets and probes of `fit` and the solvers.
    client: a Dask client.

    `fit` estimates what is left out. The length scale and the variance belong to the latent
    functions, not to the outputs.
    """

    _prior: ClassVar[Prior]
    _draws: Draws | None = None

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
        tol: float | str = 1e-6,
        n_basis: int | None = None,
        random_state: int | np.random.Generator | None = 0,
        client: Any = None,
    ) -> None:
        self.lengthscale = lengthscale
        self.variance = variance
        self.noise_variance = noise_variance
        self.mean = mean
        self.parameters = parameters
        self.hyperparameters = hyperparameters
        self.solver = solver
        self.tol = tol
        self.n_basis = n_basis
        self.random_state = random_state
        self.client = client
        self._model: Model | None = None
        self._estimates: Estimates | None = None
        self._conventions: dict[str, dict[str, str]] = {}

    def condition(self, X: Table, Y: Table, *, noise_variance: Table | None = None) -> Self:
        """Condition on Y (n, l) at X (n, d), in place of any earlier data. Estimates nothing.

        It uses what was given, else what the last `fit` found, else the defaults. NaN in Y means
        not observed. Tables and Datasets are matched by name. `noise_variance` gives one for
        each row, or each value, in place of the constructor's. If this raises, the process is as
        it was.
        """
        rows = self._rows(*self._tables(X, Y, noise_variance))
        found, last = self._estimates, self._model and self._model.noise
        given = noise_variance is not None or not self._noise().left_out
        own = given or (found and found.noise is not None)
        if last and not own and (last.variance > DEFAULT_NOISE).any():
            warn(
                "the earlier data came with their own noise_variance, and these have none, so it "
                f"is {DEFAULT_NOISE:g}. Give it to `condition` too."
            )
        self._adopt(self._given_rows(rows, found), found)
        if self._prior.manifest.finite:
            from lcgpc_runtime import misfit

            for warning in misfit.after_condition(self._current()):
                warn(warning)
        return self

    def fit(
        self,
        X: Table,
        Y: Table,
        estimate: Sequence[str] = (),
        start: Mapping[str, Table] | None = None,
        *,
        noise_variance: Table | None = None,
    ) -> Self:
        """Estimate by maximum likelihood what was not given, then condition.

        That is the hyperparameters, the noise, the constant mean, and the equation parameters
        named in `estimate`. `start` maps names to starting values. `noise_variance` is as in
        `condition`.
        """
        from lcgpc_runtime.inference import estimation, specification

        X, Y, noise_variance = self._tables(X, Y, noise_variance)
        if isinstance(rows := self._rows(X, Y, noise_variance), tuple):
            spare = self._prior.manifest.columns.spare(X)
            X, Y, noise = rows
        else:
            sample = rows.gathered(self._unconditioned(None).kernel, _MOST_FITTED_ROWS)
            X, Y, noise, spare = sample.X, sample.Y, None, {}
            require_values(sample.count())
        if noise is None and not ((own := self._noise()).left_out and own.white.any()):
            noise = own.variance(Y)
        given = self._prior.manifest, self._given(), noise, is_each(self.noise_variance), self.mean
        spec = specification.Specification.of(*given, estimate, start)
        found = estimation.fit(self._prior, data := spec.data(X, Y), spec, self._options())
        model = self._given_rows(rows, found, fitted=True)
        self._adopt(model, found := estimation.reviewed(found, model, data, spec, spare))
        for warning in found.report["warnings"]:
            warn(warning)
        return self

    def predict(
        self,
        Z: Table,
        return_std: bool = False,
        return_cov: bool = False,
        outputs: Sequence[str] | None = None,
        *,
        noise: bool = False,
        as_dataset: bool = False,
        settings: Mapping[str, Table] | None = None,
    ) -> Any:
        """The field at Z (m, d), or with `noise` new readings of it; before `condition`, the prior.

        Returns the mean (m, l), and on request the standard deviation (m, l) or the covariance
        (m*l, m*l). `outputs` selects and orders the outputs. Z may leave out the covariates that
        they do not need. `as_dataset` returns an xarray Dataset, on Z's dimensions if it has any.
        With `settings` from `sample_settings`, the result is the mixture over those draws.
        """
        check_request(return_std, return_cov, noise, as_dataset)
        if layout := as_dataset and Layout(self._prior.manifest.columns, Z):
            Z = layout.table
        field: Any
        if settings is None:
            field = predictions(self._current(), Z, outputs, self._white(None) if noise else None)
        else:
            spread = "covariance" if return_cov else "variance" if return_std else None
            field = Mixture(self._conditioned(), settings, Z, outputs, noise, spread)
        if noise and (return_std or return_cov) and (blind := self._never_read(outputs)):
            warn(
                f"{', '.join(blind)} had no readings, so `fit` knows nothing of their noise. Leave "
                "them out of `outputs`, or give their settings."
            )
        if return_cov:
            covariance = field.covariance()  # First, since it may be refused.
            return field.mean(), covariance
        mean, std = field.mean(), np.sqrt(field.variance()) if return_std else None
        if layout:
            names = [self._prior.outputs[a] for a in self._prior.select(outputs)]
            return layout.dataset(names, mean, std)
        return mean if std is None else (mean, std)

    def sample(
        self,
        Z: Table,
        n_samples: int = 1,
        random_state: int | np.random.Generator | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Array:
        """Noise-free draws at Z (m, d), as (n_samples, m, l). Each solves the system."""
        if not isinstance(n_samples, Integral) or isinstance(n_samples, bool) or n_samples < 1:
            raise InputError(f"n_samples is {n_samples!r}.\nGive a whole number from 1 up.")
        field = predictions(self._current(), Z, outputs)
        return field.sample(n_samples, arrays.generator(random_state))

    def sample_settings(
        self,
        n: int,
        priors: Mapping[str, Any] | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> dict[str, Array]:
        """After `fit`: four chains of n draws from the posterior of all that it estimated.

        Returns arrays (chains, n, ...) by name, which `predict(settings=)` and ArviZ take. They
        stay in `draws_`, and `report_["sampling"]` says how good they are. `priors` maps names to
        frozen SciPy distributions; the defaults are weak.
        """
        from lcgpc_runtime.inference.sampling import posterior

        posterior.check_count(n)
        own = posterior.Posterior.of(self.get_state(), self._given(), priors)
        self._draws = own.draws(int(n), arrays.generator(random_state))
        for warning in self._draws.report["warnings"]:
            warn(warning)
        return self.draws_

    def score(self, X: Table, Y: Table) -> float:
        """The mean log predictive density of the observed values, each alone, noise included."""
        X, Y = self._table(*tables.together(self._prior.manifest.columns, {"X": X, "Y": Y}))
        return self._current().score(X, Y, self._white(Y))

    def leave_one_out(self, rows: Sequence[int] | None = None) -> tuple[Array, Array]:
        """Each row of Y less its prediction from all other rows, and the standard deviation of
        that, noise included. Both have Y's shape, or hold the given rows."""
        return self._conditioned().leave_one_out(rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the system, its B, the settings and the data to a file that `lcgpc.load` opens."""
        from lcgpc_runtime.saving import schema

        schema.save(arrays.path(path), self.get_state())

    @classmethod
    def get_prior(cls) -> Prior:
        """Internal, as are `get_state` and `from_state`."""
        return cls._prior

    def get_state(self) -> State:
        arguments = self.get_params() | {"noise_variance": self._noise().value}
        return State(arguments, self._current(), self._estimates, self._conventions, self._draws)

    @classmethod
    def from_state(cls, state: State) -> Self:
        process = cls(**state.arguments)
        process._conventions = state.conventions
        return process._adopt(state.model, state.estimates, state.draws)

    @property
    def log_likelihood_(self) -> float:
        """The log marginal likelihood of the observed values."""
        return self._conditioned().log_likelihood()

    @property
    def outliers_(self) -> Array:
        """The weight of each observed value, in Y's shape: near 1 if it is ordinary, and near 0 if
        it is spurious."""
        sites = self._conditioned().sites
        if not (sites and any(use.term.heavy for use in self._prior.manifest.scatter)):
            raise NotConditionedError(
                "this noise has no outliers.\nAdd the line 'noise: student' to the system."
            )
        return sites.weights

    @property
    def draws_(self) -> dict[str, Array]:
        """Those of the last `sample_settings`, until the data change."""
        if self._draws is None:
            raise NotConditionedError("the process has no draws.\nCall `sample_settings` first.")
        return {name: own.copy() for name, own in self._draws.values.items()}

    @property
    def report_(self) -> dict[str, Any]:
        """How the solver and the last `fit` went."""
        model = self._conditioned()
        fit = {"fit": dict(self._estimates.report)} if self._estimates else {}
        fit |= {"sampling": dict(self._draws.report)} if self._draws else {}
        chosen = {"solver": model.options.solver, "tol": model.options.asked}
        return {**chosen, **model.distribution.report, **fit}

    def _given_rows(self, rows: "Rows", found: Estimates | None, fitted: bool = False) -> Model:
        model, estimate = self._unconditioned(found), found.noise if found else None
        if isinstance(rows, tuple):
            X, Y, noise = rows
            noise = self._noise().variance(Y, estimate) if noise is None else noise
            return model.conditioned(X, Y, NoiseModel(noise), fitted)
        noise = self._noise().variance(None, estimate)
        if np.isnan(noise).any() or (noise < 0).any():
            raise InputError(f"noise_variance is {noise}.\nGive a positive value for each output.")
        return model.conditioned_on(rows, NoiseModel(noise), fitted)

    def _tables(self, X: Table, Y: Table, noise: Table | None) -> list[Any]:
        return tables.readings(self._prior.manifest.columns, X, Y, noise, self.noise_variance)

    def _rows(self, X: Table, Y: Table, noise: Table | None) -> "Rows":
        """From `_tables`."""
        if (lazy := is_dask(X)) or self.client is not None:
            from lcgpc_runtime.distributed import cluster, partitions

            cluster.check_client(self.client)
            if lazy:
                return partitions.Partitions.of(X, Y, self.client)
        X, Y = self._table(X, Y)
        return X, Y, None if noise is None else self._noise().replaced(noise, Y)

    def _adopt(self, model: Model, found: Estimates | None, draws: Draws | None = None) -> Self:
        self._estimates, self._draws = found, draws
        if model.noise is None:
            return self
        self._model, settings, manifest = model, model.settings, self._prior.manifest
        self.lengthscale_ = settings.reported(manifest, "lengthscale")
        self.variance_ = settings.reported(manifest, "variance")
        self.noise_variance_ = plain(model.noise.variance)
        self.mean_ = model.constant.copy()
        self.parameters_ = dict(settings.parameters)
        self.parameters_std_ = {
            name: error
            for name, error in (found.standard_errors if found else {}).items()
            if found and found.settings.parameters.get(name) == settings.parameters.get(name)
        }
        self.hyperparameters_ = {name: plain(value) for name, value in settings.values.items()}
        self.solver_ = model.options.solver
        self.n_features_in_ = len(manifest.coordinates) + len(self._prior.covariates)
        return self

    def _current(self) -> Model:
        return self._model or self._unconditioned(None)

    def _conditioned(self) -> Model:
        if self._model is None:
            raise NotConditionedError("the process has no data.\nCall `condition` or `fit` first.")
        return self._model

    def _unconditioned(self, found: Estimates | None) -> Model:
        manifest, given = self._prior.manifest, self._given()
        if found:  # A parameter that was both given and estimated was given as a start.
            kept = {n: v for n, v in given.parameters.items() if found.starts.get(n) != v}
            given = replace(given, parameters=kept)
        settings = given.completed(manifest, found.settings if found else None)
        return Model(self._prior, settings, self._mean(settings, found), self._options())

    def _mean(self, settings: hyper.Hyper, found: Estimates | None) -> Array:
        if self.mean is not None or found is None:
            return checked_mean(self._prior.manifest, self.mean, settings)
        try:
            return checked_mean(self._prior.manifest, found.mean, settings)
        except InputError:
            raise InputError(
                "the constant mean that `fit` found does not solve the equations with these "
                "parameters.\nFit again, or give `mean`."
            ) from None

    def _given(self) -> hyper.Given:
        keywords = self.lengthscale, self.variance, self.parameters, self.hyperparameters
        return hyper.read(self._prior.manifest, *keywords, self.n_basis)

    def _options(self) -> Options:
        return read_options(self.solver, self.tol, self.random_state, self.client)

    def _table(self, X: Table, Y: Table) -> tuple[Array, Array]:
        """Checked copies."""
        X, Y = self._prior.readings(X, Y)
        require_values(int(np.count_nonzero(~np.isnan(Y))))
        return X.copy(), Y.copy()

    def _noise(self) -> NoiseSetting:
        value = tables.plain(self.noise_variance, "noise_variance")
        return NoiseSetting(value, self._prior.outputs, self._prior.manifest.white)

    def _never_read(self, outputs: Sequence[str] | None) -> list[str]:
        """Those that have an estimated noise of their own, and no data."""
        data, found = self._current().data, self._estimates
        each = found and found.noise is not None and found.noise.ndim
        if not (data and each and self._noise().left_out):
            return []
        return [
            self._prior.outputs[a]
            for a in self._prior.select(outputs)
            if np.isnan(data.Y[:, a]).all()
        ]

    def _white(self, Y: Array | None) -> Array:
        """The `noise_variance` in use."""
        if self._model and self._model.noise:
            return self._model.noise.variance
        return self._noise().variance(Y)

    def _repr_html_(self) -> str | None:
        """For notebooks, once there are data."""
        if self._model is None:
            return None
        from lcgpc_runtime.inference import summary

        return summary.html(type(self).__name__, self._model, self._estimates, self.parameters_std_)

    def _repr_latex_(self) -> str:
        """For notebooks: the system, and below it what was used or found."""
        if self._model is None:
            return self._prior.latex()
        found = self.hyperparameters_ | self.parameters_ | {"noise_variance": self.noise_variance_}
        return self._prior.latex(found)

    def __reduce__(self) -> tuple[Any, ...]:
        """The class of a module cannot be found by name, so a pickle carries the prior."""
        state = vars(self) | {"client": None}  # A connection does not travel.
        if "_prior" in vars(type(self)):
            return _restore, (self._prior, type(self).__base__), state
        return object.__new__, (type(self),), state  # a user's subclass


def bound(kind: type[_Process], prior: Prior) -> type[_Process]:
    """The class of one module."""
    return type(kind.__name__, (kind,), {"_prior": prior, "__doc__": kind.__doc__})


def _restore(prior: Prior, kind: type[GaussianProcess] = GaussianProcess) -> GaussianProcess:
    return object.__new__(bound(kind, prior))
