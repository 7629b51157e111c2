"""`Regressor`, against scikit-learn's own checks and metrics, and against `GaussianProcess`."""

import pickle
import re

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
import xarray as xr
from sklearn.base import clone
from sklearn.ensemble import VotingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks, estimator_html_repr

import lcgpc
from tests import reference
from tests.reference import assert_close
from tests.systems import DIV, compiled, output, python

rng = np.random.default_rng(0)
X, Z = rng.uniform(-2, 2, (40, 2)), rng.uniform(-2, 2, (7, 2))
Y = np.sin(X[:, ::-1]) + rng.normal(0, 0.1, X.shape)
y = Y[:, 0]
GIVEN = {"lengthscale": 1.5, "variance": 1.0, "noise_variance": 0.01}

# A system fixes the number of columns of X and y, and each of these checks brings its own. It must
# pass on the system with those (coordinates, outputs), and fail on others for that reason alone.
NEEDS_COLUMNS = {
    (2, 1): "estimators_fit_returns_self estimators_overwrite_params fit_check_is_fitted "
    "fit_idempotent n_features_in readonly_memmap_input",
    (3, 1): "dict_unchanged dont_overwrite_parameters estimators_nan_inf estimators_pickle "
    "f_contiguous_array_estimator fit2d_predict1d fit_score_takes_y pipeline_consistency "
    "methods_sample_order_invariance methods_subset_invariance supervised_y_2d",
    (4, 1): "n_features_in_after_fitting positive_only_tag_during_fit "
    "regressors_no_decision_function",
    (5, 1): "estimators_dtypes",
    (10, 1): "array_api_input dtype_object fit2d_1sample regressor_data_not_an_array "
    "regressors_int regressors_train",
    (10, 5): "regressor_multioutput",
}


def free(d, outputs=1):
    coordinates = ", ".join(f"x{i}" for i in range(d))
    unknowns = ", ".join(f"f{i}" for i in range(outputs))
    return compiled(f"coordinates: {coordinates}\nunknowns: {unknowns}\nequations: none\n")


def expected(module, Y, Z=Z):
    return reference.posterior(module, X, Y, Z, **GIVEN)[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "shape",
    [pytest.param(own, marks=[pytest.mark.slow] * (own != (2, 1))) for own in NEEDS_COLUMNS],
    ids=str,
)
def test_scikit_learns_checks_pass_unless_they_need_other_columns(shape):
    others = " ".join(names for own, names in NEEDS_COLUMNS.items() if own != shape).split()
    results = estimator_checks.check_estimator(free(*shape).Regressor(), on_fail=None, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 20
    for result in (result for result in results if result["status"] == "failed"):
        error = result["exception"]
        assert result["check_name"].removeprefix("check_") in others, error
        assert re.search(r"the system needs|Y has shape", f"{error} {error.__cause__}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learns_check_of_feature_names_passes():
    estimator_checks.check_dataframe_column_names_consistency("Regressor", free(8).Regressor())


def test_predictions_have_the_shape_of_y():
    module = free(2)
    mean, covariance, _ = reference.posterior(module, X, y[:, None], Z, **GIVEN)
    model = module.Regressor(**GIVEN, mean=0).fit(X, y)
    assert model.predict(Z).shape == (7,)
    assert_close(model.predict(Z), mean[:, 0], 1e-9)
    assert_close(model.predict(Z, return_std=True)[1] ** 2, covariance.diagonal(), 1e-9)
    assert [own.shape for own in model.predict(Z, return_cov=True)] == [(7,), (7, 7)]
    assert model.sample(Z, 3).shape == (3, 7)
    assert model.leave_one_out()[0].shape == (40,)
    assert model.predict(Z, as_dataset=True).f0.shape == (7,)
    assert model.fit(X, y[:, None]).predict(Z).shape == (7, 1)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
def test_predictions_have_the_columns_of_y(frame):
    module, points = compiled(DIV), frame({"y": X[:, 1], "id": range(40), "x": X[:, 0]})
    model = module.Regressor(**GIVEN).condition(points, frame({"v": Y[:, 1], "u": y}))
    assert_close(model.predict(points), expected(module, Y, X)[:, ::-1], 1e-9)
    assert (list(model.feature_names_in_), model.n_features_in_) == (["y", "id", "x"], 3)
    assert model.score(points, Y[:, ::-1]) == pytest.approx(r2_score(Y, expected(module, Y, X)))
    with pytest.warns(UserWarning, match="valid feature names"):
        found = model.predict(np.c_[Z[:, 1], range(7), Z[:, 0]])
    assert_close(found, expected(module, Y)[:, ::-1], 1e-9)
    points = frame({"east": X[:, 0], "north": X[:, 1]})
    model.condition(points, frame({"a": y, "b": Y[:, 1]}))
    assert_close(model.predict(points), expected(module, Y, X), 1e-9)
    with pytest.raises(lcgpc.Error, match="same order"):
        model.predict(frame({"north": X[:, 1], "east": X[:, 0]}))
    assert not hasattr(model.condition(X, Y), "feature_names_in_")


def test_a_series_may_name_the_one_output_that_was_observed():
    model = compiled(DIV).Regressor(**GIVEN).condition(X, pd.Series(Y[:, 1], name="v"))
    assert_close(model.predict(Z), expected(compiled(DIV), Y * [np.nan, 1])[:, 1], 1e-9)


def test_datasets_and_dask_arrays_are_taken():
    module = compiled(DIV)
    ds = xr.Dataset({n: ("i", own) for n, own in zip("xyuv", [*X.T, *Y.T], strict=True)})
    model = module.Regressor(**GIVEN).condition(ds, ds)
    assert model.score(ds, ds) == pytest.approx(r2_score(Y, expected(module, Y, X)))
    assert model.condition(ds, ds.v).predict(Z).shape == (7,)
    model.set_params(solver="exact").condition(da.from_array(X, 15), da.from_array(Y, 15))
    assert_close(model.predict(da.from_array(Z)), expected(module, Y), 1e-9)


def test_the_score_is_the_r2_of_the_observed_values():
    model, weights = compiled(DIV).Regressor(**GIVEN).condition(X[:9], Y[:9]), np.arange(40.0)
    mean, holed = model.predict(X), Y.copy()
    assert model.score(X, Y, weights) == pytest.approx(r2_score(Y, mean, sample_weight=weights))
    assert model.score(X, 0 * Y) == r2_score(0 * Y, mean)
    holed[:20, 0] = np.nan
    each = r2_score(y[20:], mean[20:, 0]), r2_score(Y[:, 1], mean[:, 1])
    assert model.score(X, holed) == pytest.approx(np.mean(each))
    with pytest.raises(lcgpc.Error, match="a weight for each row"):
        model.score(X, Y, -weights)


def test_it_works_in_ensembles_pipelines_and_searches():
    module, folds = free(2), KFold(2)
    model = module.Regressor(**GIVEN, mean=0)
    voted = VotingRegressor([("gp", model), ("ridge", Ridge())]).fit(X, y)
    both = expected(module, y[:, None])[:, 0], Ridge().fit(X, y).predict(Z)
    assert_close(voted.predict(Z), np.mean(both, axis=0), 1e-9)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), model)
    search = GridSearchCV(pipeline, {"regressor__lengthscale": [0.01, 1.5]}, cv=folds)
    search.fit(pd.DataFrame(X, columns=["a", "b"]), y)
    assert search.best_params_ == {"regressor__lengthscale": 1.5}
    assert search.best_score_ > 0.8
    assert "Regressor" in estimator_html_repr(search)
    given = {"cv": folds, "params": {"noise_variance": np.linspace(0.01, 1, 40)}}
    scores = cross_val_score(model, X, y, scoring="r2", **given)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_close(cross_val_score(model, X, y, **given), scores, 1e-12)


def test_before_a_fit_the_error_is_both_ours_and_scikit_learns():
    model = compiled(DIV).Regressor(**GIVEN).condition(X, Y)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.score(X, Y) == model.score(X, Y)
    with pytest.raises(NotFittedError) as raised:
        clone(copy).predict(Z)
    assert isinstance(pickle.loads(pickle.dumps(raised.value)), lcgpc.Error)


def test_it_needs_neither_scikit_learn_nor_xarray():
    module = compiled(DIV)
    script = f"""
import sys, lcgpc_runtime
sys.modules.update(sklearn=None, xarray=None)
sys.path.append({module.__path__[0]!r} + "/..")
model = __import__({module.__name__!r}).Regressor()
X = [[0, 0], [1, 1]]
for attempt in range(2):
    try:
        model.predict(X, as_dataset=True)
    except lcgpc_runtime.Error as error:
        print(error, round(model.condition(X, X).score(X, X)))
"""
    printed = output(python("-c", script))
    assert "Call `fit` first. 1" in printed
    assert 'pip install ".[netcdf]" 1' in printed
