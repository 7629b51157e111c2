"""`Regressor`: a process under scikit-learn's conventions, which does not need that library."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Self

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError, NotConditionedError, warn
from lcgpc_runtime.observations import features, tables
from lcgpc_runtime.observations.features import Features, Targets
from lcgpc_runtime.process import GaussianProcess


class Regressor(GaussianProcess):
    """`GaussianProcess` for scikit-learn, with the same keywords.

    Predictions have the columns of y, and are flat if y is. `score` is R². X has two dimensions,
    and nothing is predicted before `fit` or `condition`. A data frame that has none of the
    system's names is read by position, and must then keep its `feature_names_in_`.
    """

    _features: Features
    _targets: Targets

    def fit(
        self,
        X: Table,
        y: Table,
        estimate: Sequence[str] = (),
        start: Mapping[str, Table] | None = None,
        *,
        noise_variance: Table | None = None,
    ) -> Self:
        """As `GaussianProcess.fit`."""
        seen, targets, X, Y = self._training(X, y)
        super().fit(X, Y, estimate, start, noise_variance=targets.noise(noise_variance))
        return self._remember(seen, targets)

    def condition(self, X: Table, y: Table, *, noise_variance: Table | None = None) -> Self:
        """As `GaussianProcess.condition`."""
        seen, targets, X, Y = self._training(X, y)
        super().condition(X, Y, noise_variance=targets.noise(noise_variance))
        return self._remember(seen, targets)

    def predict(  # type: ignore[override]  # scikit-learn calls the points X.
        self,
        X: Table,
        return_std: bool = False,
        return_cov: bool = False,
        outputs: Sequence[str] | None = None,
        **keywords: Any,
    ) -> Any:
        """As `GaussianProcess.predict`, in the shape of y unless `outputs` is given."""
        X = self._points(X)
        chosen = self._targets.names if outputs is None else outputs
        found = super().predict(X, return_std, return_cov, chosen, **keywords)
        if outputs is not None or not self._targets.flat or keywords.get("as_dataset"):
            return found
        if return_cov:
            return found[0][:, 0], found[1]
        return (found[0][:, 0], found[1][:, 0]) if return_std else found[:, 0]

    def sample(
        self,
        X: Table,
        n_samples: int = 1,
        random_state: int | np.random.Generator | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Array:
        """As `GaussianProcess.sample`; each draw has the shape of a prediction."""
        X = self._points(X)
        chosen = self._targets.names if outputs is None else outputs
        draws = super().sample(X, n_samples, random_state, chosen)
        return draws[..., 0] if outputs is None and self._targets.flat else draws

    def leave_one_out(self, rows: Sequence[int] | None = None) -> tuple[Array, Array]:
        """As `GaussianProcess.leave_one_out`, with the columns of y."""
        self._require_fit()
        residuals, std = super().leave_one_out(rows)
        chosen = self._prior.select(self._targets.names)
        own = chosen[0] if self._targets.flat else chosen
        return residuals[:, own], std[:, own]

    def score(self, X: Table, y: Table, sample_weight: Table | None = None) -> float:
        """R² of the observed values of each output, averaged over the outputs."""
        given = {"X": self._points(X), "Y": self._targets.table(y), "sample_weight": sample_weight}
        X, Y, weights = tables.together(self._prior.manifest.columns, given)
        Y = arrays.observations(Y, "y", self._prior.outputs)
        chosen = np.flatnonzero(~np.isnan(Y).all(axis=0))
        if not len(chosen):
            raise InputError("y is NaN everywhere.\nGive at least one observed value.")
        predicted = super().predict(X, outputs=[self._prior.outputs[a] for a in chosen])
        arrays.same_rows(Y, "y", predicted, "X")
        weights = _weights(weights, len(Y))
        pairs = zip(Y.T[chosen], predicted.T, strict=True)
        return float(np.mean([_r2(own, mean, weights) for own, mean in pairs]))

    def __sklearn_is_fitted__(self) -> bool:
        return self._model is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = len(self._prior.outputs) == 1
        tags.input_tags.string = bool(self._prior.manifest.columns.texts)
        return tags

    def get_metadata_routing(self) -> Any:
        """Where scikit-learn routes metadata, this asks for all that it can use."""
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        for name in ("estimate", "start", "noise_variance"):
            request.fit.add_request(param=name, alias=True)
        for name in ("return_std", "return_cov", "outputs", "noise"):
            request.predict.add_request(param=name, alias=True)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def _training(self, X: Table, y: Table) -> tuple[Features, Targets, Table, Table]:
        columns = self._prior.manifest.columns
        X = features.checked(X, columns)
        targets, seen = Targets.of(y, columns), Features.of(X, columns)
        return seen, targets, seen.table(X, type(self).__name__), targets.table(y)

    def _remember(self, seen: Features, targets: Targets) -> Self:
        self._features, self._targets, self.n_features_in_ = seen, targets, seen.count
        vars(self).pop("feature_names_in_", None)
        if seen.names:
            self.feature_names_in_ = np.array(seen.names, object)
        return self

    def _points(self, X: Table) -> Table:
        self._require_fit()
        X = features.checked(X, self._prior.manifest.columns)
        return self._features.table(X, type(self).__name__)  # type: ignore[no-any-return]

    def _require_fit(self) -> None:
        if self._model is None:
            raise _not_fitted(f"this {type(self).__name__} is not fitted yet.\nCall `fit` first.")


def _weights(given: Any, count: int) -> Array:
    if isinstance(given, dict):  # a DataArray, which has been spread over the outputs
        given = next(iter(given.values()))
    weights = np.ones(count) if given is None else arrays.numbers(given, "sample_weight")
    if weights.shape != (count,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(
            "sample_weight is not a weight for each row.\n"
            f"Give {count} finite numbers, none negative."
        )
    return weights


def _r2(y: Array, predicted: Array, weights: Array) -> float:
    """With scikit-learn's values where y is constant, or has one value."""
    seen = ~np.isnan(y)
    y, predicted, weights = y[seen], predicted[seen], weights[seen]
    if not weights.any():
        raise InputError("sample_weight is 0 at every value of an output.\nGive some a weight.")
    if len(y) < 2:
        warn("R² needs two values of each output, so the score is NaN.")
        return np.nan
    left = weights @ (y - predicted) ** 2
    total = weights @ (y - np.average(y, weights=weights)) ** 2
    return float(1 - left / total if total else left == 0)


def _not_fitted(message: str) -> NotConditionedError:
    return _not_fitted_class()(message)


@cache
def _not_fitted_class() -> type[NotConditionedError]:
    """Ours, and scikit-learn's too where that is installed."""
    try:
        from sklearn.exceptions import NotFittedError
    except ImportError:
        return NotConditionedError
    members = {"__reduce__": lambda error: (_not_fitted, error.args)}
    return type("NotFittedError", (NotConditionedError, NotFittedError), members)
