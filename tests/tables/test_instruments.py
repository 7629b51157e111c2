"""What instruments write into text tables: layouts, flags, fill values, headers and dates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgpc
from lcgpc.tables import Further, read_table
from tests.systems import SHARED, needs_shared

ROWS = [[0, 1, 2.5, -3], [1, 1, 4, 5], [0, 2, 6, 7.25], [1, 2, 8, 9]]


def text(header, rows=ROWS, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def rows(table):
    return np.c_[table.X, table.Y].tolist()


@pytest.mark.parametrize(
    ("header", "outputs"),
    [
        ("'x','y','u','v'", "uv"),
        ("“x”,“y”,“u”,“v”", "uv"),
        ("% x,y,mf.Bx (T) @ t=0,mf.By (T) @ t=0", "Bx By"),
        ("x,y,B_x,B_y", "Bx By"),
        ("x,y,B.x,B.y", "Bx By"),
        ("x,y,Bx,By", "B_x B_y"),
        ("x,y,Ub_x,Ub_y", "Ubx Uby"),
        ("x,y,Ub_x,Ub_y", "Bx By"),
        ("x,y,Ub_x,Ub_y", "uv"),
        ('"Points:0","Points:1","U:0","U:1"', "uv"),
        ("Points_0,Points_1,B_0,B_1", "Bx By"),
        ("x,y,U[0],U[1]", "uv"),
        ("x-coordinate,y-coordinate,x-velocity,y-velocity", "uv"),
        ("X [ m ],Y [ m ],Velocity u [ m s^-1 ],Velocity v [ m s^-1 ]", "uv"),
        ("COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y", "uv"),
        ("x[mm],y[mm],Vx[m/s],Vy[m/s]", "uv"),
    ],
)
def test_headers_match_through_quotes_prefixes_and_components(header, outputs, read):
    assert rows(read(text(header), outputs=outputs)) == ROWS
    swapped = ",".join(header.split(",")[i] for i in (0, 1, 3, 2))
    assert rows(read(text(swapped), outputs=outputs)) == [[a, b, d, c] for a, b, c, d in ROWS]


@pytest.mark.parametrize(
    ("header", "outputs", "hint"),
    [
        ("x,y,Ey,Ex", "Bx By", "Bx=COLUMN,By=COLUMN"),
        ("x,y,sBx,sBy", "Bx By", "Bx=COLUMN,By=COLUMN"),
        ("x,y,u',v'", "uv", "u=COLUMN,v=COLUMN"),
        ("B.x,B.y,u,v", "uv", "x=COLUMN,y=COLUMN"),
        ("x,y,std.Bx,Bx_err", "Bx By", "Bx=COLUMN,By=COLUMN"),
        ("x,y,Urms_x,Urms_y", "uv", "u=COLUMN,v=COLUMN"),
        ("x,y,p,T", "uv", "u=COLUMN,v=COLUMN"),
        ("Latitude,Longitude,u,v", "uv", "x=2,y=1"),
        ("id,z,u,v", "uv", "x=COLUMN,y=COLUMN"),
    ],
)
def test_a_hint_names_only_columns_that_may_have_that_meaning(header, outputs, hint, read):
    with pytest.raises(lcgpc.Error, match=f"--columns {hint}$"):
        read(text(header), outputs=outputs)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("x,y,u,v,Vector type [-]", [1, 3], [0, 2]),
        ('"x", "y", "u", "v", "sigma"', [0.01, 0], [-1]),
        ("COORDINATE_X,COORDINATE_Y,u,v,STATUS_FLAG", [0, 4], [8, 24]),
        ("x,y,u,v,vtkValidPointMask", [1], [0]),
        ("x,y,u,v,VFLG", [0, 2], [128, 32, 130]),
        ("x,y,u,v,sigma", [-1, -2.5], []),
        ("x,y,u,v,sigma", [-1, 1], []),
        ("x,y,u,v,vector_type", [0, 2], []),
        ("x,y,u,v,sigma", ["low", "high"], []),
        ("x,y,u,v,STATUS_FLAG", [8], []),
    ],
)
def test_flagged_rows_are_left_out_and_counted_unless_they_are_kept(header, good, bad, read):
    content = text(header, [[i, 0, 1, 2, flag] for i, flag in enumerate(good + bad)])
    table = read(content)
    assert (table.X[:, 0].tolist(), sum(table.left_out.values())) == ([*range(len(good))], len(bad))
    assert len(read(content, keep_flagged=True).X) == len(good + bad)


@pytest.mark.parametrize(
    ("values", "missing", "kept"),
    [
        ([1, -9999, 2, 9.96921e36, 3, 99999, "MM", 9.97e36, -1e34], [], [1, 2, 3]),
        ([40000, 99999, 40010], [], [40000, 40010]),
        ([-9999, 5, -9999], [], [5]),
        ([1, -9999, -7999, 2, 9.999e20], [], [1, 2]),
        ([1, 999, 2, 3], [], [1, 2, 3]),
        ([101325, 99999, 101326], [], None),
        ([-9000, -9999, 4000], [], None),
        ([1e19, 1e20, 3e19], [], None),
        ([0, 999, 360, 180], [], None),
        ([1, -9999, 2, 9.97e36], ["none"], None),
        ([1, -7, "---", -9999, 2], ["-7", "---"], [1, 2]),
        ([1, -7, -9999], ["none", "-7"], [1, -9999]),
    ],
)
def test_fill_values_go_only_if_they_lie_far_outside_the_rest(values, missing, kept, read):
    table = read(text("t,f", enumerate(values)), "t", "f", missing=missing)
    assert table.Y[:, 0].tolist() == (kept or values)
    assert table.left_out == ({"marked by a fill value": len(values) - len(kept)} if kept else {})


def test_a_fill_value_takes_only_its_own_cell_and_is_reported(read):
    table = read(text("x,y,u,v", [*ROWS, [5, 5, -9999, 1], [-9999, 5, 1, 1]]))
    np.testing.assert_array_equal(rows(table), [*ROWS, [5, 5, np.nan, 1]])
    assert any("-9999 (2 times)" in note for note in table.notes)
    assert read("t\n0\n1\n9999\n", "t", "").X[:, 0].tolist() == [0, 1, 9999]


def test_a_value_a_million_times_the_rest_gets_a_warning(read):
    table = read(text("t,f", enumerate([1, 2, 4.2e17, 3])), "t", "f")
    assert any("add --missing 4.2e+17" in note for note in table.notes)


@pytest.mark.parametrize("outputs", ["uv", "uw"])
def test_a_vector_in_another_plane_takes_the_components_in_that_plane(outputs, read):
    content = "Points:0,Points:1,Points:2,U:0,U:1,U:2\n1,2,3,4,5,6\n"
    assert rows(read(content, "xz", outputs)) == [[1, 3, 4, 6]]


@pytest.mark.parametrize(
    "header",
    ["x [m] y [m] u [m/s] v [m/s] Vector type [-]", "% x   y   u (m/s) @ 1: I=1 A   v (m/s)   a b"],
)
def test_names_with_spaces_among_spaces(header, read):
    assert rows(read(text(header, [[*row, 1] for row in ROWS], " "))) == ROWS


def test_a_usual_fill_value_that_is_near_the_rest_gets_a_warning(read):
    table = read(text("t,f", enumerate([999, 0, 999, 360, 999, 180])), "t", "f")
    assert any("add --missing 999" in note for note in table.notes)


FORMATS = {
    "%Y/%m/%d %H:%M:%S": "time",
    "%d/%m/%Y %H:%M:%S": "t",
    "%m/%d/%Y %I:%M:%S %p": "Timestamp",
    "%d.%m.%Y %H:%M:%S": "Date/Time",
    "%d-%b-%Y %H:%M:%S": "t",
    "%B %d, %Y %H:%M:%S": "t",
    "%a, %d %b %Y %H:%M:%S GMT": "t",
    "%Y%m%dT%H%M%S": "t",
    "%Y-%m-%d;%H:%M:%S": "Date;Time",
    "%H:%M:%S;%d/%m/%Y": "time;date",
    "%Y;%m;%d;%H;%M;%S": "year;month;day;hour;minute;second",
}


@settings(max_examples=3)
@given(st.integers(0, 2**32 - 1))
@pytest.mark.parametrize("form", FORMATS)
def test_dates_in_any_unambiguous_form_give_the_same_seconds(form, tmp_path_factory, seed):
    seconds = [0, *np.random.default_rng(seed).integers(10**8, size=6).tolist()]
    dates = (pd.Timestamp("2019-02-21") + pd.to_timedelta(seconds, "s")).strftime(form)
    path = tmp_path_factory.getbasetemp() / "dates.csv"
    path.write_text(text(FORMATS[form] + ";f", [[date, 1.5] for date in dates], ";"))
    table = read_table(path, "t", "f", 1)
    assert table.X[:, 0].tolist() == seconds
    assert table.conventions.epochs["t"].startswith("2019-02-21T00:00:00")


@pytest.mark.parametrize(
    ("content", "seconds"),
    [
        ("t f\n2024-03-01 23:00:00 1\n2024-03-02 01:00:30 2\n", [0, 7230]),
        ("2024-03-01 23:00:00 1\n2024-03-02 01:00:30 2\n", [0, 7230]),
        ("date,sunrise,f\n2024-03-01,07:00,1\n2024-03-02,06:58,2\n", [0, 86400]),
        ("t,f\n01.02.2024,1\n02.02.2024,2\n", [0, 86400]),
        ("date,hours,f\n2024-03-01,7:30,1\n2024-03-02,8:00,2\n", [0, 86400]),
        ("date,hour,f\n2024-03-01,23,1\n2024-03-02,1,2\n", [0, 7200]),
        ("date,time,f\n20240131,23:00:00,1\n20240201,01:00:00,2\n", [0, 7200]),
        ("Year,Month,Day,Hr,Min,Sec,f\n2024,1,1,12,0,0,1\n2024,1,1,12,30,5,2\n", [0, 1805]),
        ("year,month,day,mm,f\n2024,1,1,12,1\n2024,1,2,3,2\n", [0, 86400]),
        ("T (K),time (s),f\n300,5,1\n301,6,2\n", [5, 6]),
        ("t,f\n99,1\n9999,2\n", [99, 9999]),
        ("time,f\n00:00:10.5,1\n01:00:00,2\n", [10.5, 3600]),
    ],
)
def test_a_time_of_day_joins_its_own_date_only(content, seconds, read):
    assert rows(read(content, "t", "f")) == [[seconds[0], 1], [seconds[1], 2]]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "03/02/2024"], "line 2: .* with the day or with the month"),
        (["13/02/2024", "02/13/2024"], "line 3: '02/13/2024'"),
        (["13/02/24", "14/02/24"], "which number is the year"),
        (["1 Mar 2024", "1 Mai 2024"], "line 3: '1 Mai 2024'"),
        (["23:59:00", "00:01:00"], "line 3: .* passes midnight"),
    ],
)
def test_a_date_that_could_be_misread_is_refused(cells, message, read):
    with pytest.raises(lcgpc.Error, match=message):
        read(text("t,f", [[cell, 1] for cell in cells]), "t", "f")


def lines(part, columns=slice(None)):
    return text("", [row[columns] for row in part], " ")


NAMES = 'TITLE = "ZONE I=9"\nVARIABLES = "X", "Y",\n "U", "V"\n'
TECPLOT = {
    "two zones": f'ZONE T="a", I=2{lines(ROWS[:2])}\nzone t="b"\n I=2, F=POINT{lines(ROWS[2:])}',
    "blocks": "ZONE I=2, J=2, DATAPACKING=BLOCK\n0 1 0 1 2*1\n2*2 2.5 4 6 8\n# v\n-3 5 7.25 9\n",
    "elements": f"ZONE N=4, E=2, F=FEPOINT, ET=TRIANGLE{lines(ROWS)}1 2 3\n2 3 4\n",
    "wrapped lines": "ZONE I=4" + "".join(f"\n{a} {b} {c}\n{d}" for a, b, c, d in ROWS),
    "a shared variable": f"ZONE I=2{lines(ROWS[:2])}"
    f"ZONE I=2, VARSHARELIST=([1]=1){lines(ROWS[2:], slice(1, 4))}",
}


@pytest.mark.parametrize("form", TECPLOT)
def test_tecplot_zones_are_joined(form, read):
    assert rows(read(NAMES + TECPLOT[form])) == ROWS


def test_tecplot_zones_have_their_times_and_errors_their_lines(read):
    content = NAMES + "".join(f"ZONE I=4, SOLUTIONTIME={t}{lines(ROWS)}" for t in (0.5, 2))
    assert read(content, "xyt").X[:, 2].tolist() == [0.5] * 4 + [2] * 4
    with pytest.raises(lcgpc.Error, match="line 14: '1 2 3' has 3 cells"):
        read(content + "1 2 3\n")
    with pytest.raises(lcgpc.Error, match="should have 16 values, and has fewer"):
        read(NAMES + TECPLOT["blocks"][:-3])


def test_tecplot_names_may_hold_keywords_and_values_may_lie_at_cells(read):
    header = 'VARIABLES = "X" "Zone Id" "U"\nZONE I=3, F=BLOCK, VARLOCATION=([2]=CELLCENTERED)\n'
    assert rows(read(header + "1 2 3\n7 7\n4 5 6\n", "x", "u")) == [[1, 4], [2, 5], [3, 6]]
    assert rows(read(text("Exported variables = 4\nx,y,u,v"))) == ROWS


def test_ansys_names_its_vector_once(read):
    header = 'Grid Output Min: [0mm 1mm 0mm] Max: [1mm 2mm 0mm]\nX, Y, Z, Vector data "B_Vector"'
    content = text(header, [[a, b, 0, c, d, 1] for a, b, c, d in ROWS], " ")
    assert rows(read(content, outputs="Bx By")) == ROWS


def test_iaga_has_its_own_names_and_fill_values(read):
    table = read(
        " Format                 IAGA-2002     |\n Elevation              1682          |\n"
        "DATE       TIME         DOY     BOUH      BOUZ   |\n"
        "2020-01-01 23:59:00.000 001     20800.5  88888.00\n"
        "2020-01-02 00:01:00.000 002     99999.00 77000.00\n",
        "t",
        "HZ",
    )
    np.testing.assert_array_equal(rows(table), [[0, 20800.5, np.nan], [120, np.nan, 77000]])
    assert table.conventions.units == {"H": "nT", "Z": "nT"}


def test_a_header_with_no_line_end_is_a_table_with_no_rows(read):
    with pytest.raises(lcgpc.Error, match="a row for each point"):
        read(" Format IAGA-2002 |\nDATE TIME DOY BOUH |", "t", "H")


def test_ndbc_has_its_time_in_five_columns_and_nines_of_each_width(read):
    table = read(
        "#YY  MM DD hh mm WDIR WSPD   PRES\n#yr  mo dy hr mn degT m/s     hPa\n"
        "2020 01 31 23 50   99 99.0  999.0\n2020 02 01 00 00  999   MM 1001.0\n",
        "t",
        "WDIR WSPD PRES",
    )
    np.testing.assert_array_equal(rows(table), [[0, 99, np.nan, 999], [600, np.nan, np.nan, 1001]])


CODAR = """%CTF: 1.00
%FileType: LLUV {} "Map"
%Site: ABCD ""
%Origin: 60.0 10.0
%TableColumnTypes: LOND LATD VELU VELV VFLG VELO HEAD PRIM
%TableStart:
%% Longitude Latitude
  10.0 61.0  3.0 0.0   0 3.0  90.0 1
  10.0 60.5  0.0 4.0   0 4.0   0.0 4
  10.0 59.5  0.0 4.0 128 4.0   0.0 1
%TableEnd:
%TableColumnTypes: TIME AMP1
%TableStart: 2
  1 2
%TableEnd: 2
"""


def test_codar_totals_are_currents_and_radials_are_not(read):
    totals = read(CODAR.format("tots"))
    np.testing.assert_allclose(rows(totals), [[0, 111.42, 3, 0]], atol=0.01)  # a degree at 60.5° N
    assert totals.left_out == {"flagged as bad": 2}
    further = Further(["ex", "ey", "site"], ["site"])
    both = read(CODAR.format("tots"), outputs="u v speed", further=further)
    np.testing.assert_array_equal(both.Y, [[3, 0, np.nan]])
    radials = read(CODAR.format("rdls"), outputs="u v speed", further=further)
    np.testing.assert_array_equal(radials.Y, [[np.nan, np.nan, 3]])
    assert [own[0] for own in radials.further.values()] == [1, pytest.approx(0), "ABCD"]


@needs_shared
def test_a_measured_radial_agrees_with_the_columns_that_are_not_used(read):
    content = (SHARED / "data" / "as_saved" / "RDLm_CREU_2024_07_01_0100_l2b.ruv").read_text()
    further = Further(["ex", "ey", "VELU", "VELV"])
    table = read(content, outputs="speed ", further=further)
    assert (len(table.X), table.left_out) == (628, {"flagged as bad": 41})
    for direction, component in (("ex", "VELU"), ("ey", "VELV")):
        found = table.Y[:, 0] * table.further[direction]
        np.testing.assert_allclose(found, table.further[component], atol=0.1)
    projected = read(content.replace(" XDST YDST", " XXXX YYYY"), outputs="speed ")
    np.testing.assert_allclose(projected.X, table.X, atol=0.01)
