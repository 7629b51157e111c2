"""Tables of xarray, Arrow, polars and Dask give what the same numbers give as NumPy arrays."""

import re

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgpc
from tests import reference
from tests.reference import assert_close
from tests.systems import DIV, FREE, compiled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

rng = np.random.default_rng(0)
x, y = np.linspace(0, 2, 4), np.array([0.1, 0.7, 1.3, 2.9])  # Equal sizes hide a transposition.
X = np.array([(a, b) for b in y for a in x])
Y, NOISE, Z = rng.normal(size=(16, 2)), rng.uniform(0.1, 1, 16), rng.uniform(0, 2, (5, 2))
Y[3, 0] = np.nan
W = np.nan_to_num(Y)
GRID = xr.Dataset(
    {
        "x_bounds": (("x", "side"), np.c_[x - 0.1, x + 0.1]),
        "u": (("y", "x"), Y[:, 0].reshape(4, 4)),
        "v": (("y", "x"), Y[:, 1].reshape(4, 4)),
        "error": (("y", "x"), NOISE.reshape(4, 4)),
        "crs": 0,
    },
    {"x": ("x", x, {"units": "km"}), "y": y, "time": pd.date_range("2024", periods=3)},
)
SITES = DIV + "covariates: site\nnoise: white + offset(site)\n"


def process(system=DIV, **keywords):
    return compiled(system).GaussianProcess(**{"noise_variance": 0.1, "solver": "exact"} | keywords)


def assert_posterior(gp, noise=0.1, X=X, Y=Y):
    noise = np.broadcast_to(np.reshape(noise, (-1, 1)), Y.shape)
    assert_close(gp.predict(Z), reference.posterior(compiled(DIV), X, Y, Z, noise)[0], 1e-9)


def nulled(columns):
    return {name: [None if v != v else v for v in own] for name, own in columns.items()}


FRAMES = {
    "arrow": lambda columns: pa.table(nulled(columns)),
    "batch": lambda columns: pa.RecordBatch.from_pydict(nulled(columns)),
    "polars": lambda columns: pl.DataFrame(nulled(columns)),
    "lazy": lambda columns: pl.LazyFrame(nulled(columns)),
    "dask": lambda columns: dd.from_pandas(pd.DataFrame(columns), 2),
    "xarray": lambda columns: xr.Dataset({n: ("i", own) for n, own in columns.items()}),
    "chunked": lambda columns: FRAMES["xarray"](columns).chunk(5),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_kind_of_table_serves_every_argument(kind, tmp_path):
    module, frame = compiled(DIV), FRAMES[kind]
    points = frame({"y": X[:, 1], "note": ["a"] * 16, "x": X[:, 0]})
    values, weights = (frame({"v": own[:, 1], "u": own[:, 0]}) for own in (Y, W))
    noise = frame({"u": NOISE, "v": NOISE})
    assert_close(module.gram(points, points), module.gram(X), 1e-14)
    for other in (None, points):
        assert_close(module.matvec(X, other, weights).ravel(), module.gram(X) @ W.ravel(), 1e-12)
    assert_posterior(process().condition(points, values, noise_variance=noise), NOISE)
    process(noise_variance=noise).condition(points, values).save(tmp_path / "model")
    assert_posterior(lcgpc.load(tmp_path / "model"), NOISE)
    assert_posterior(gp := process().condition(points, values))
    assert gp.score(points, values) == gp.score(X, Y)
    assert_close(gp.sample(points, 2, 0), gp.sample(X, 2, 0), 1e-14)
    found = gp.predict(points, as_dataset=True)
    assert_close(found.v.values, gp.predict(X)[:, 1], 1e-14)
    assert_close(found.y.values, X[:, 1], 1e-14)


@pytest.mark.parametrize("column", [pl.Series, pa.array, da.from_array, xr.DataArray])
def test_single_columns_and_arrays_are_taken(column):
    assert_posterior(process().condition(X, Y, noise_variance=column(NOISE)), NOISE)
    gp = process(FREE).condition(column(x), column(y))
    assert_close(gp.predict(column(x)), process(FREE).condition(x, y).predict(x), 1e-14)
    if column in (da.from_array, xr.DataArray):
        assert_posterior(process().condition(column(X), Y))
        assert_posterior(process().condition(column(X), column(Y), noise_variance=NOISE), NOISE)


@pytest.mark.parametrize("labels", [["a", "b", "c", None], [2**60, 2**60 + 1, 7, None]])
def test_labels_keep_their_identity_and_their_nulls(labels):
    sites, values = labels * 4, np.where(np.arange(16)[:, None] % 4 == 3, np.nan, Y)
    columns = {"x": X[:, 0], "y": X[:, 1], "site": sites}
    mean = process(SITES).condition(np.c_[X, np.arange(16) % 4], values).predict(Z)
    coded = pa.table(columns | {"site": pa.array(sites).dictionary_encode()})
    grid = GRID.assign(site=("x", np.array(labels, object)))
    for table in (pl.DataFrame(columns), pa.table(columns), coded, grid[["u", "site"]]):
        assert_close(process(SITES).condition(table, values).predict(Z), mean, 1e-12)
        with pytest.raises(lcgpc.Error, match=r"nan in row 3 .* column site"):
            process(SITES).condition(table, Y)


def test_lazy_frames_of_one_query_keep_their_rows_together():
    rows = np.random.default_rng(1).normal(size=(2000, 4))
    query = pl.LazyFrame(rows, [*"xyuv"], orient="row").unique()  # in a new order each time
    gp = process().condition(X, Y)
    assert gp.score(query, query.select("u", "v")) == pytest.approx(gp.score(*np.hsplit(rows, 2)))


@settings(max_examples=25)
@given(st.permutations(range(4)), st.permutations(range(4)), st.tuples(*[st.booleans()] * 4))
def test_values_are_matched_by_dimension_and_label(along_x, along_y, flips):
    first, second, third, fourth = (("x", "y") if flip else ("y", "x") for flip in flips)
    values = GRID.isel(x=along_x, y=along_y)
    values = values.assign(u=values.u.transpose(*first), v=values.v.transpose(*second))
    noise = GRID.error.isel(x=along_y).transpose(*third)
    points = GRID.transpose(*fourth, ...)
    assert_posterior(process().condition(points, values, noise_variance=noise), NOISE)
    assert_posterior(process(noise_variance=noise).condition(values, values), NOISE)


def test_a_fit_to_a_dataset_equals_that_to_its_rows():
    expected = process(lengthscale=1).fit(X, Y)
    for values in (GRID, GRID[["u", "v"]]):
        assert process(lengthscale=1).fit(GRID, values).variance_ == expected.variance_


def test_data_arrays_name_their_outputs_and_points():
    both = GRID[["v", "u"]].to_dataarray("component")
    assert_posterior(process().condition(both, both))
    assert_posterior(process().condition(GRID.coords, {"v": GRID.v.T, "u": GRID.u}))
    assert_posterior(process().condition(GRID.u, GRID.u), Y=Y * [1, np.nan])
    assert_posterior(process().condition(X, GRID[["u", "v"]]))
    assert_posterior(process().condition(GRID, GRID[["u", "v"]].to_dataframe(["x", "y"])))
    stacked = GRID[["u", "v"]].stack(cell=("x", "y"))
    assert_posterior(process().condition(stacked, stacked.isel(cell=slice(None, None, -1))))
    noise = xr.DataArray(NOISE[:4], {"x": x})
    assert_posterior(process().condition(GRID, GRID, noise_variance=noise), np.tile(NOISE[:4], 4))
    series = xr.DataArray(y, {"t": x}, name="f")
    mean = process(FREE).condition(2 * x, y).predict(2 * x)[:, 0]
    found = process(FREE).condition(2 * series.t, series).predict(2 * series.t, as_dataset=True)
    assert_close(found.f.values, mean, 1e-14)
    assert_close(found.t.values, 2 * x, 1e-14)


def test_coordinates_may_be_curved_or_scalar():
    curved = X + 0.1 * X[:, ::-1] ** 2
    ds = GRID[["u", "v"]].drop_vars(["x", "y"]).rename(x="i", y="j")
    east, north = curved.T.reshape(2, 4, 4)
    ds = ds.assign_coords(x=(("j", "i"), east), y=(("i", "j"), north.T))
    assert_posterior(gp := process().condition(ds, ds), X=curved)
    assert_close(gp.predict(ds, as_dataset=True).u.values.ravel(), gp.predict(curved)[:, 0], 1e-14)
    with pytest.raises(lcgpc.Error, match="at other 'x'"):
        gp.condition(ds, ds.isel(i=slice(None, None, -1)))
    line = GRID.isel(y=1)
    assert_posterior(process().condition(line, line), X=X[4:8], Y=Y[4:8])
    assert gp.predict(GRID.isel(x=0, y=0), as_dataset=True).u.shape == ()


def test_a_further_dimension_of_the_values_repeats_the_points():
    runs = xr.concat([GRID[["u", "v"]], 2 * GRID[["u", "v"]]], "run")
    assert_posterior(process().condition(runs, runs), X=np.r_[X, X], Y=np.r_[Y, 2 * Y])


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        (GRID, GRID.assign_coords(x=x + 1e-9), "other values of 'x'"),
        (GRID, GRID.isel(x=slice(3)), "3 entries along 'x'"),
        (GRID.isel(y=0), GRID.isel(y=1), "at other 'y'"),
        (GRID, GRID.assign(v=GRID.v.rename(x="xv")), "lacks the dimension 'xv'"),
        (GRID, GRID.assign(v=GRID.v.mean("x")), "lacks the dimension 'x'"),
        (GRID.drop_vars("x"), GRID, "no coordinate or variable 'x'"),
        (GRID, GRID[["error"]], "none of the outputs"),
        (GRID, GRID.error, "named 'error'"),
        (X[:, ::-1], GRID, "differs from the 'x'"),
    ],
)
def test_what_cannot_be_matched_is_refused(points, values, message):
    with pytest.raises(lcgpc.Error, match=message):
        process().condition(points, values)


def test_flat_lists_are_compared_whatever_their_dimensions_are_called():
    indexed, listed = (
        xr.Dataset({"f": ("t", y)}, {"t": x}),
        xr.Dataset({"t": ("i", x), "f": ("i", y)}),
    )
    mean, back = process(FREE).condition(x, y).predict(x), slice(None, None, -1)
    for points, values in ((listed, indexed), (indexed, listed.isel(i=back))):
        assert_close(process(FREE).condition(points, values).predict(x), mean, 1e-14)
    with pytest.raises(lcgpc.Error, match="at other 't'"):
        process(FREE).condition(listed, indexed.isel(t=back))
    listed = listed.assign_coords(station=("i", [*"abcd"]))
    with pytest.raises(lcgpc.Error, match="at other 'station'"):
        process(FREE).condition(listed, listed.isel(i=back).f)


def test_doubtful_orders_and_names_are_warned_of():
    with pytest.warns(UserWarning, match=r"in the order \(y, x\)"):
        assert_posterior(process().condition(GRID.assign(v=GRID.v.T), Y))
    with pytest.warns(UserWarning, match="'V' is no output"):
        process().condition(*[GRID.rename(v="V")] * 2)


@pytest.mark.parametrize("kind", ["dates", "durations", "calendar", "polars"])
def test_the_remedy_for_dates_runs_as_written(kind):
    seconds = np.array([0, 1, 3])
    t = np.datetime64("2024-03-01", "ns") + seconds * np.timedelta64(1, "s")
    scope = {"np": np, "pl": pl, "ds": xr.Dataset(coords={"t": t - t[0] if kind[1] == "u" else t})}
    if kind == "calendar":
        scope["cftime"] = pytest.importorskip("cftime")
        scope["ds"] = scope["ds"].convert_calendar("noleap", "t")
    name = "table" if kind == "polars" else "ds"
    scope["table"] = pl.DataFrame({"t": t})
    with pytest.raises(lcgpc.Error, match=r"\['t'\] holds d") as raised:
        compiled(FREE).gram(scope[name])
    exec(re.search(rf"{name} = .*", str(raised.value))[0], scope)
    assert_close(compiled(FREE).gram(scope[name]), compiled(FREE).gram(seconds), 1e-12)


@pytest.mark.parametrize("table", [pa.table, pd.DataFrame])
def test_the_remedy_for_a_column_of_dates_runs_as_written(table):
    dates = table({"t": pd.date_range("2000-01-01", periods=3, freq="s", tz="UTC")})
    with pytest.raises(lcgpc.Error, match="holds dates") as raised:
        compiled(FREE).gram(dates)
    remedy = str(raised.value).partition("call: ")[2]
    assert list(eval(remedy, {"np": np, "dates": dates["t"]})) == [0, 1, 2]


def test_a_dataset_of_results_lies_on_the_dimensions_of_z():
    gp = process().condition(X, Y)
    mean, std = gp.predict(X, return_std=True)
    found = gp.predict(GRID, return_std=True, outputs=["v"], as_dataset=True)
    results = {"v": mean[:, 1], "v_std": std[:, 1]}
    results = {name: (("y", "x"), own.reshape(4, 4)) for name, own in results.items()}
    xr.testing.assert_identical(found, xr.Dataset(results, {"x": GRID.x, "y": y}))
    axes = gp.predict(xr.Dataset(coords={"x": x, "y": y}), as_dataset=True)
    assert axes.v.dims == ("x", "y")
    xr.testing.assert_allclose(axes.v.T, found.v)
    assert gp.predict(X, as_dataset=True).sizes == {"point": 16}
    with pytest.raises(lcgpc.Error, match="no place for a covariance"):
        gp.predict(GRID, return_cov=True, as_dataset=True)
