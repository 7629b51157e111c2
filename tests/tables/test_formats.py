"""Binary formats. Each file is written by the format's own library, and must give the same rows."""

import bz2
import gzip
import io
import lzma
import pickle
import re
import shutil
import sys
import tarfile
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from vtkmodules import vtkCommonCore, vtkIOHDF, vtkIOLegacy, vtkIOXML
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk

import lcgpc
from lcgpc.tables import Further, read_table

x, y = np.array([1.0, 1.5, 2, 2.5]), np.array([-1.0, 1, 3])
X, Y = np.meshgrid(x, y)
U, V = X + 10 * Y, X * Y - 0.25
ROWS = np.column_stack([own.ravel() for own in (X, Y, U, V)])
FRAME = pd.DataFrame(ROWS, columns=[*"xyuv"])
CSV = FRAME.to_csv(index=False).encode()
GRIDS, LINES = {"x": X, "y": Y, "u": U, "v": V}, {"x": x, "y": y, "u": U, "v": V}


def assert_rows(table, rows=ROWS, tolerance=0):
    found, wanted = (np.array(sorted(own.tolist())) for own in (np.c_[table.X, table.Y], rows))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)


def dataset():
    fields = {"u": (("y", "x"), U, {"units": "m s-1"}), "v": (("x", "y"), V.T)}
    others = {"crs": 0, "x_bounds": (("x", "side"), np.c_[x, x]), "w": (("level",), [1, 2])}
    return xr.Dataset(fields | others, {"x": x, "y": y})


def hdf5(arrays, **options):
    def write(path):
        with h5py.File(path, "w", **options) as file:
            file.update(arrays)

    return write


def hdf5_with_scales(path):
    with h5py.File(path, "w") as file:
        file.update(x=x, y=y, u=U.T, v=np.round(V * 4).astype("i2"))
        file["v"].attrs["scale_factor"] = 0.25
        for name, axes in (("u", "xy"), ("v", "yx")):
            for dimension, axis in zip(file[name].dims, axes, strict=True):
                file[axis].make_scale(axis)
                dimension.attach_scale(file[axis])


def matlab_73(path):
    """As MATLAB lays it out: a header before the HDF5, reversed axes, and cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"x": x[:, None], "y": y[:, None], "run/u": U.T, "#refs#/a": V.T})
        file["v"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        file["name"] = np.array([[65], [66]], "u2")
        file["name"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def matlab(arrays, **options):
    return lambda path: scipy.io.savemat(str(path), arrays, appendmat=False, **options)


def npz(**arrays):
    def write(path):
        with path.open("wb") as file:
            np.savez_compressed(file, **arrays)

    return write


def plain_zarr(path):
    group = zarr.open_group(path, mode="w")
    for name, array in LINES.items():
        group[name] = array


def zipped_zarr(path):
    dataset().to_zarr(folder := path.with_name("store"))
    shutil.move(shutil.make_archive(folder, "zip", folder), path)


def one_in_a_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("run/table.csv", CSV)


def vtk_data(kind, cells=False, rows=slice(None)):
    data = getattr(model, f"vtk{kind}")()
    if kind == "ImageData":
        data.SetDimensions(4 + cells, 3 + cells, 1)
        data.SetOrigin(1 - 0.25 * cells, -1 - cells, 0)
        data.SetSpacing(0.5, 2, 1)
    elif kind == "RectilinearGrid":
        data.SetDimensions(4, 3, 1)
        for axis, line in zip("XYZ", (x, y, np.zeros(1)), strict=True):
            getattr(data, f"Set{axis}Coordinates")(numpy_to_vtk(line, deep=True))
    else:
        points = vtkCommonCore.vtkPoints()
        points.SetData(numpy_to_vtk(np.c_[ROWS[rows, :2], 0 * ROWS[rows, 0]], deep=True))
        data.SetPoints(points)
        if kind == "StructuredGrid":
            data.SetDimensions(4, 3, 1)
        else:
            data.Allocate(1)
            data.InsertNextCell(model.VTK_VERTEX, 1, [0])
    for name, values in (("p", ROWS[:, 0]), ("Velocity", np.c_[ROWS[:, 2:], ROWS[:, 0]])):
        array = numpy_to_vtk(values[rows].copy(), deep=True)
        array.SetName(name)
        (data.GetCellData() if cells else data.GetPointData()).AddArray(array)
    return data


def vtk_blocks():
    blocks = model.vtkMultiBlockDataSet()
    for number, rows in enumerate((slice(5), slice(5, None))):
        blocks.SetBlock(number, vtk_data("PolyData", rows=rows))
    return blocks


def vtk(writer, data, setting=None):
    def write(path):
        own = writer()
        own.SetFileName(str(named := path.with_name("written.vtk")))
        own.SetInputData(vtk_data(data) if isinstance(data, str) else data())
        if setting:
            getattr(own, setting)()
        own.Write()
        named.rename(path)

    return write


def bytes_of(content):
    return lambda path: path.write_bytes(content)


cell = np.empty((1, 1), object)
cell[0, 0] = U
KINDS = ("ImageData", "RectilinearGrid", "StructuredGrid", "PolyData", "UnstructuredGrid")
WRITERS = {
    "NetCDF 4": lambda path: dataset().to_netcdf(path),
    "NetCDF classic": lambda path: dataset().to_netcdf(path, engine="scipy"),
    "NetCDF in a group": lambda path: dataset().to_netcdf(path, group="run/5"),
    "NetCDF of points": lambda path: FRAME.to_xarray().to_netcdf(path),
    "NetCDF, gzipped": lambda p: p.write_bytes(gzip.compress(dataset().to_netcdf(engine="scipy"))),
    "NetCDF with a component axis": lambda path: xr.Dataset(
        {"velocity": (("c", "y", "x"), [U, V])}, {"x": x, "y": y}
    ).to_netcdf(path),
    "Zarr": lambda path: dataset().to_zarr(path),
    "Zarr 2": lambda path: dataset().to_zarr(path, zarr_format=2),
    "Zarr without dimensions": plain_zarr,
    "Zarr, zipped": zipped_zarr,
    "NetCDF whose dimensions have no values": lambda path: xr.Dataset(
        {"u": (("y", "x"), U), "v": (("y", "x"), V), "X": ("x", x), "yc": ("y", y, {"axis": "Y"})}
    ).to_netcdf(path),
    "MATLAB with a mask of the good points": matlab(GRIDS | {"mask": X > 0}),
    "HDF5 columns": hdf5(dict(FRAME)),
    "HDF5 in groups": hdf5({"grid/x": x, "grid/y": y, "d/u": U, "d/v": V, "d/dt": 0.1}),
    "HDF5 after a user's block": hdf5(GRIDS, userblock_size=1024),
    "HDF5 records": hdf5({"table": FRAME.to_records(index=False)}),
    "HDF5 matrix": hdf5({"data": ROWS}),
    "HDF5 vectors": hdf5({"points": ROWS[:, :2], "velocity": ROWS[:, 2:]}),
    "HDF5 with scales": hdf5_with_scales,
    "MATLAB": matlab(GRIDS | {"name": "run", "dt": 0.1}, do_compression=True),
    "MATLAB 4": matlab(LINES, format="4"),
    "MATLAB columns": matlab({name: own.to_numpy() for name, own in FRAME.items()}),
    "MATLAB struct and cell": matlab({"run": LINES | {"u": cell}}),
    "MATLAB matrix": matlab({"data": ROWS, "dt": 0.1}),
    "MATLAB 7.3": matlab_73,
    "npz of axes and grids": npz(**LINES),
    "npz indexed x, y": npz(x=x, y=y, u=U.T, v=V.T),
    "npz of axes and meshes": npz(**LINES, X=X, Y=Y),
    "npz of X and y": npz(X=ROWS[:, :2], y=ROWS[:, 2:], X_test=ROWS[:3, :2]),
    "npz with a vector on a grid": npz(x=x, y=y, U=np.stack([U, V], axis=-1)),
    "Feather": FRAME.to_feather,
    "bzip2": bytes_of(bz2.compress(CSV)),
    "xz": bytes_of(lzma.compress(CSV)),
    "zip": one_in_a_zip,
    **{f"VTK legacy {kind}": vtk(vtkIOLegacy.vtkDataSetWriter, kind) for kind in KINDS},
    **{f"VTK XML {kind}": vtk(vtkIOXML.vtkXMLDataSetWriter, kind) for kind in KINDS},
    "VTK binary": vtk(vtkIOLegacy.vtkDataSetWriter, "PolyData", "SetFileTypeToBinary"),
    "VTK raw": vtk(vtkIOXML.vtkXMLImageDataWriter, "ImageData", "EncodeAppendedDataOff"),
    "VTK cells": vtk(vtkIOXML.vtkXMLDataSetWriter, lambda: vtk_data("ImageData", cells=True)),
    "VTK blocks": vtk(vtkIOXML.vtkXMLMultiBlockDataWriter, vtk_blocks),
    "VTK in HDF5": vtk(vtkIOHDF.vtkHDFWriter, "UnstructuredGrid"),
}


@pytest.fixture
def written(tmp_path):
    def write(writer):
        WRITERS.get(writer, writer)(path := tmp_path / "input")
        return path

    return write


@pytest.mark.filterwarnings("ignore::UserWarning")  # Zarr's own, of its metadata
@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_rows_of_the_csv(form, written, read):
    assert_rows(read(written(form)))


@pytest.mark.parametrize(
    "form",
    ["NetCDF 4", "NetCDF classic", "HDF5 columns", "MATLAB", "VTK binary", "VTK raw", "xz", "zip"],
)
def test_a_file_that_is_cut_short_is_refused(form, written, read):
    path = written(form)
    path.write_bytes(path.read_bytes()[: -min(110, path.stat().st_size // 3)])
    with pytest.raises(lcgpc.Error, match=r"cannot (be )?read"):
        read(path)


@settings(max_examples=40)
@given(st.permutations([0, 1, 2]), st.permutations([2, 4, 5]), st.booleans())
def test_axes_are_found_by_their_lengths_in_any_order(tmp_path_factory, order, lengths, sparse):
    lines = [np.arange(count) + 0.5 * axis for axis, count in enumerate(lengths)]
    mesh = [own.transpose(order) for own in np.meshgrid(*lines, indexing="ij", sparse=True)]
    path = tmp_path_factory.getbasetemp() / "axes.npz"
    np.savez(
        path,
        f=mesh[0] + 10 * mesh[1] + 100 * mesh[2],
        **dict(zip("xyz", mesh if sparse else lines, strict=True)),
    )
    table = read_table(path, "xyz", "f", 1)
    assert len(np.unique(table.X, axis=0)) == 40
    np.testing.assert_array_equal(table.Y[:, 0], table.X @ [1, 10, 100])


def test_a_square_grid_needs_its_axes_named(written, read):
    path = written(npz(x=x[:3], y=y, u=U[:, :3], v=V[:, :3]))
    with pytest.raises(lcgpc.Error, match="--axes y,x"):
        read(path)
    assert_rows(read(path, axes="yx"), ROWS[ROWS[:, 0] < 2.5])
    assert_rows(
        read(written(npz(x=x[:3], y=y, u=U[:, :3].T, v=V[:, :3].T)), axes="xy"),
        ROWS[ROWS[:, 0] < 2.5],
    )
    sparse = npz(x=x[None, :3], y=y[:, None], u=U[:, :3], v=V[:, :3])
    assert_rows(read(written(sparse)), ROWS[ROWS[:, 0] < 2.5])


def test_points_to_predict_at_come_from_the_axes(written, read):
    for form in ("NetCDF 4", "npz of axes and grids", "npz of X and y", "VTK XML ImageData"):
        assert_rows(read(written(form), outputs=""), ROWS[:, :2])


def test_meshes_and_square_grids_give_all_their_points(written, read):
    assert_rows(read(written(npz(X=X, Y=Y)), outputs=""), ROWS[:, :2])
    square = written(npz(x=x[:3], y=y, u=U[:, :3]))
    assert_rows(read(square, outputs=""), ROWS[ROWS[:, 0] < 2.5, :2])


def test_a_matrix_on_its_side_and_arrays_of_errors_are_not_taken_for_data(written, read):
    with pytest.raises(lcgpc.Error, match="transpose"):
        read(written(matlab({"data": np.ones((4, 200))})))
    with pytest.raises(lcgpc.Error, match="no column for u or v"):
        read(written(hdf5({"x": x, "y": y, "std/u": U, "std/v": V})))


def test_cf_packing_fills_ranges_times_and_units(tmp_path, read):
    with netCDF4.Dataset(path := tmp_path / "cf.nc", "w") as file:
        file.createDimension("valid_time", None)
        file.createDimension("longitude", 3)
        time = file.createVariable("valid_time", "i4", ["valid_time"])
        time.units, time[:] = "hours since 2020-01-01 00:00 +01:00", [1, 3]
        file.createVariable("longitude", "f4", ["longitude"])[:] = [10, 20, 30]
        u = file.createVariable("u10", "i2", ["valid_time", "longitude"], fill_value=-999)
        u.setncatts({"scale_factor": 0.5, "add_offset": 100.0, "valid_max": np.int16(50)})
        u.setncatts({"standard_name": "eastward_wind", "units": "m s-1"})
        u[:] = np.ma.masked_equal([[100.5, 0, 99], [101, 200, 102]], 0)
        v = file.createVariable("v", "i2", ["valid_time", "longitude"])
        v.scale_factor, v[0, 0] = 0.25, 3  # The others are never written.
    table = read(path, "t lon")
    np.testing.assert_array_equal(table.X, [[0, 10], [0, 30], [7200, 10], [7200, 30]])
    np.testing.assert_array_equal(table.Y.T, [[100.5, 99, 101, 102], [3, *[np.nan] * 3]])
    assert table.conventions.epochs == {"t": "2020-01-01T00:00:00"}
    assert (table.conventions.units, table.left_out) == ({"u": "m s-1"}, {"without a value": 2})


def test_times_of_another_calendar_stay_in_their_unit(written, read):
    time = ("time", [0, 30], {"units": "days since 2000-01-01", "calendar": "360_day"})
    path = written(xr.Dataset({"f": ("time", [1, 2])}, {"time": time}).to_netcdf)
    table = read(path, "t", "f")
    assert (table.X[:, 0].tolist(), table.conventions.units) == ([0, 30], {"t": time[2]["units"]})


def test_a_dimension_without_a_coordinate_is_not_mixed_in(written, read):
    path = written(dataset().expand_dims(run=["a", "b"], depth=[5]).to_netcdf)
    with pytest.raises(lcgpc.Error, match="no coordinate runs along 'run'"):
        read(path)
    table = read(path, further=Further(["run"], ["run"]))
    assert_rows(table, np.vstack([ROWS, ROWS]))
    assert sorted(table.further["run"]) == ["a"] * 12 + ["b"] * 12


def test_a_staggered_grid_is_refused(written, read):
    staggered = dataset().assign(v=(("y", "x_v"), V))
    with pytest.raises(lcgpc.Error, match=r"'v' has the dimensions \(y, x_v\)"):
        read(written(staggered.to_netcdf))


def test_flags_count_in_array_files_too(written, read):
    table = read(written(matlab(GRIDS | {"sigma": np.where(X == 2, -1, 0.01)})))
    assert_rows(table, ROWS[ROWS[:, 0] != 2])


def test_the_same_name_in_two_groups_must_be_chosen(written, read):
    path = written(hdf5({"x": x, "y": y, "a/u": 0 * U, "b/u": U, "a/v": 0 * V, "b/v": V}))
    with pytest.raises(lcgpc.Error, match="'a/u', 'a/v', 'b/u'"):
        read(path)
    assert_rows(read(path, chosen={"u": "b/u", "v": "b/v"}))


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [
        ("NetCDF 4", "xarray", "netcdf"),
        ("HDF5 columns", "h5py", "hdf5"),
        ("MATLAB 7.3", "h5py", "hdf5"),
        ("VTK binary", "vtkmodules.vtkIOLegacy", "vtk"),
    ],
)
def test_a_missing_extra_is_named(form, module, extra, written, read, monkeypatch):
    path = written(form)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(lcgpc.Error, match=rf'pip install ".\[{extra}\]"'):
        read(path)


def tar(path):
    with tarfile.open(path, "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"), io.BytesIO())


@pytest.mark.parametrize(
    ("writer", "message"),
    [
        (bytes_of(pickle.dumps(FRAME)), "(?s)a Python pickle.*read_pickle"),
        (bytes_of(b"GRIB\0\0\0\2" + bytes(range(256))), "(?s)a GRIB file.*cdo"),
        (lambda path: FRAME.to_stata(path, version=118), "a Stata file"),
        (lambda path: FRAME.to_json(path, indent=1), "a JSON file"),
        (tar, "a tar archive"),
        (bytes_of(np.random.default_rng(0).bytes(5000)), "a format that lcgpc does not know"),
        (bytes_of(ROWS.tobytes()), "a format that lcgpc does not know"),
        (lambda path: path.mkdir(), "a folder"),
    ],
)
def test_a_format_that_is_not_read_is_named(writer, message, written, read):
    with pytest.raises(lcgpc.Error, match=message):
        read(written(writer))


def test_a_table_may_begin_with_the_mark_of_another_format(read):
    assert read("LASF,x,y,u\n0,1,2,3\n").Y[0, 0] == 3


@pytest.mark.parametrize(
    "form",
    ["xz", "zip", "npz of X and y", "NetCDF 4", "HDF5 matrix", "MATLAB", "VTK raw", "Feather"],
)
def test_the_limit_on_expanded_input_holds_for_every_format(form, written, read):
    with pytest.raises(lcgpc.Error, match=r"(?s)too large.*limit is 100 bytes.*--max-size"):
        read(path := written(form), max_size=100)
    assert_rows(read(path, max_size=10**4))


def test_an_array_too_large_for_any_memory_is_refused_before_it_is_loaded(tmp_path, read):
    with h5py.File(path := tmp_path / "empty.h5", "w") as file:
        for name in "xyu":
            file.create_dataset(name, (10**13,), "f8", chunks=(1000,))
    with pytest.raises(lcgpc.Error, match=r"240,000\.0 GB.*half of the free memory"):
        read(path)


def sheet(change):
    def write(file):
        book = openpyxl.Workbook()
        for row in [[*"xyuv"], *ROWS.tolist()]:
            book.active.append(row)
        change(book.active)
        book.save(file)

    return write


@pytest.mark.parametrize(
    "change",
    [
        lambda own: setattr(own["XFD1048576"], "number_format", "0.00"),
        lambda own: own.cell(1048576, 16384, "a note"),
        lambda own: own.cell(2, 2, "−1"),
    ],
)
def test_far_cells_and_pasted_signs_in_a_workbook(change, read):
    assert_rows(read(sheet(change)))


@pytest.mark.parametrize("value", [b"", b"<v>0</v>"], ids=["none", "a stand-in"])
def test_formulas_with_no_saved_value_get_a_warning(value, read):
    sheet(lambda own: own.cell(3, 3, "=A3+10*B3"))(first := io.BytesIO())
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(second := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f>" + value, old.read(name)))
    with pytest.warns(UserWarning, match="no saved value.*: 1, from cell C3"):
        table = read(second.getvalue())
    assert np.argwhere(np.isnan(table.Y)).tolist() == [[1, 0]]
