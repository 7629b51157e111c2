"""The options for files, and NetCDF as output."""

import gzip
import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lcgpc
from tests.systems import DIV, FREE

FIXED = "--lengthscale 1 --variance 1 --noise-variance 0.01 --mean 0"


@pytest.fixture
def flow(tmp_path):
    (tmp_path / "flow.txt").write_text(DIV)
    x, y = np.random.default_rng(0).uniform(0, 2, (2, 9))
    return pd.DataFrame({"x [km]": x, "y [km]": y, "u [m/s]": np.sin(y), "v [m/s]": np.cos(x)})


def test_xarray_opens_our_netcdf_with_the_numbers_and_units(flow, command_line):
    flow.to_csv("flow.csv", index=False)
    command_line(f"fit flow.txt flow.csv -o m.npz {FIXED}")
    gp = lcgpc.load("m.npz")
    for where, shape in (("--grid x=0:2:3 y=2:0:4", (3, 4)), ("flow.csv", (9,))):
        command_line(f"predict m.npz {where} --std -o field.nc")
        with xr.open_dataset("field.nc") as field:
            assert (field["u"].shape, field.attrs["Conventions"]) == (shape, "CF-1.8")
            assert [field[name].units for name in ("x", "v", "v_std")] == ["km", "m/s", "m/s"]
            rows = field.to_dataframe().reset_index()
        mean, std = gp.predict(rows[["x", "y"]], return_std=True)
        np.testing.assert_allclose(rows[["u", "v", "u_std", "v_std"]], np.c_[mean, std], atol=1e-12)
        command_line(f"fit flow.txt field.nc -o again.npz {FIXED}")
        np.testing.assert_array_equal(np.load("again.npz")["data/Y"], rows[["u", "v"]])


def test_dates_go_through_netcdf_as_cf_times(tmp_path, command_line):
    (tmp_path / "s.txt").write_text(FREE)
    (tmp_path / "a.csv").write_text("t,f\n2024-03-01T12:00+02:00,1\n2024-03-01T12:00:01+02:00,2\n")
    command_line(f"fit s.txt a.csv -o m.npz {FIXED}")
    command_line("predict m.npz --grid t=0:3600:2 -o f.nc")
    with netCDF4.Dataset("f.nc") as file:
        dates = netCDF4.num2date(file["t"][:], file["t"].units, file["t"].calendar)
    assert [*map(str, dates)] == ["2024-03-01 10:00:00", "2024-03-01 11:00:00"]
    assert "2024-03-01T11:00:00+00:00," in command_line("predict m.npz f.nc").out


def test_the_options_on_flags_fill_values_and_size(flow, command_line, tmp_path):
    flow["CHC"] = [-1] + [1] * 8
    flow.iloc[1, 2:4], flow.iloc[2, 2:4] = -9999, -7
    (tmp_path / "flow.gz").write_bytes(gzip.compress(flow.to_csv(index=False).encode()))
    for options, rows in (
        ("", 7),
        ("--keep-flagged", 8),
        ("--missing -7 --missing=-8", 6),
        ("--missing none --max-size 2kB", 8),
    ):
        printed = command_line(f"fit flow.txt flow.gz --json {FIXED} {options}")
        assert json.loads(printed.out)["rows"] == rows
    assert "too large" in command_line("fit flow.txt flow.gz --max-size 0.1KiB", 2).err
    assert "such as 500MB" in command_line("fit flow.txt flow.gz --max-size lots", 2).err
    assert "unknown name 'z'" in command_line("fit flow.txt flow.gz --axes z,x", 2).err
