"""The table reader: one table in many forms, and what it refuses."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgpc
from lcgpc.tables import read_table
from tests.systems import SHARED, needs_shared

ROWS = np.array([[0.5, -1, 1e-3, 2.25], [1.5, 2, np.nan, -0.1], [2.5, 3, 7, 1 / 3]])
FRAME = pd.DataFrame(ROWS, columns=[*"xyuv"])
CLEAN = FRAME.to_csv(index=False)


def workbook(file):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    sheet = book.create_sheet("run")
    for row in [
        ["Run 5"],
        [],
        ["X [mm]", "y", "u", "v"],
        *FRAME.replace(np.nan, None).values.tolist(),
    ]:
        sheet.append(row)
    book.save(file)


BODY = CLEAN.partition("\n")[2]
SPACED = FRAME.to_csv(sep=" ", na_rep="nan", index=False, header=False)
FORMS = {
    "csv": CLEAN,
    "with the index": FRAME.to_csv(),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "no header": BODY,
    "a comment and no header": "# my first flow data\n" + SPACED,
    "units under the names": "x,y,u,v\nmm,mm,m/s,m/s\n" + BODY,
    "spaces with units": "X [mm] Y [mm] U [m / s] V (m/s)\n" + SPACED,
    "separator at the ends": CLEAN.replace("\n", ",\n"),
    "separator after rows": "x,y,u,v\n" + BODY.replace("\n", ",\n"),
    "text column": FRAME.assign(note=["a b", "", "c, d"]).to_csv(index=False),
    "numbers in the title": "63,63,0,0\n" + CLEAN,
    "comments": CLEAN.replace("\n", "\n% note\n", 2) + "4,4,#N/A,  # lost\n",
    "pasted minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("2.5", "２．５"),
    "from Markdown": f"```csv\n{CLEAN}```\n",
    "Fortran": CLEAN.replace("0.001", "1.0D-03"),
    "Tecplot": 'TITLE="a 1"\nVARIABLES = "X mm"\n"Y mm", "U m/s" "V m/s" "CHC"\nZONE I=4, F=POINT\n'
    + SPACED.replace("\n", " 1\n")
    + "9 9 9 9 -1\n",
    "DaVis": '#DaVis 8 2D-vector 32 2 2 "position" "mm" "position" "mm" "velocity" "m/s"\n'
    + SPACED.replace(" ", "\t").replace(".", ",")
    + "9\t9\t0\t-0\n",
    "OpenPIV": "# x y u v flags mask\n"
    + SPACED.replace("\n", " 0 0\n")
    + "9 9 9 9 1 0\n8 8 8 8 0 1\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "npy": lambda file: np.save(file, ROWS.astype(">f8")),
    "structured npy": lambda file: np.save(file, FRAME[[*"vuyx"]].to_records(index=False)),
    "npz of columns": lambda file: np.savez(file, **FRAME[[*"vuyx"]]),
    "npz of X and Y": lambda file: np.savez(file, Y=ROWS[:, 2:], X=ROWS[:, :2]),
    "parquet": lambda file: FRAME.set_index("x").to_parquet(file),
    "xlsx": workbook,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(form, read):
    table = read(FORMS[form])
    np.testing.assert_array_equal(np.hstack([table.X, table.Y]), ROWS)


@settings(max_examples=150)
@given(st.randoms(use_true_random=True))
def test_random_tables_in_random_dialects_come_back(tmp_path_factory, random):
    rng, pick = np.random.default_rng(random.getrandbits(32)), random.choice
    rows = np.round(
        rng.normal(size=(random.randint(1, 12), 4)) * 10.0 ** rng.integers(-4, 7), pick([0, 3, 9])
    )
    rows[rng.random(len(rows)) < 0.2, pick([2, 3])] = np.nan
    separator = pick([",", ", ", ";", "\t", " ", "   ", "|"])
    mark = "." if "," in separator else pick(".,")
    missing = pick(["nan", "NaN", "NA"] + [""] * (separator.strip(" ") != ""))
    named, order = random.random() < 0.8, [0, 1, 2, 3]
    lines = pick([[], ["Die Messung im Tank bei 20 °C"], ["# made on 2024-01-02, run 3", ""]])
    if named:
        random.shuffle(order)
        case, unit = pick([str.lower, str.upper]), pick(["", " [µm]", "(m/s)"])
        lines.append(pick(["", "# "]) + separator.join(case("xyuv"[i]) + unit for i in order))
    for row in rows[:, order].tolist():
        cells = (missing if np.isnan(value) else repr(value).removesuffix(".0") for value in row)
        lines += [separator.join(cell.replace(".", mark) for cell in cells)] + [""] * (
            random.random() < 0.1
        )
    end = pick(["\n", "\r\n", "\r"])
    encoding = pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    path = tmp_path_factory.getbasetemp() / "random.txt"
    path.write_bytes((end.join(lines) + pick(["", end])).encode(encoding))
    table = read_table(path, "xy", "uv", 2)
    np.testing.assert_array_equal(np.hstack([table.X, table.Y]), rows)
    assert named != any("by position" in note for note in table.notes)


@pytest.mark.parametrize(
    ("end", "error"),
    [
        ("", ""),
        ("# a note\n\n", ""),
        ("1,2,3\n", "3 cells"),
        ("1,2,3,4,5\n", "5 cells"),
        ("1,2,3\0,4\n", "binary"),
        ("1,2,3,x\n", "'x'"),
    ],
)
def test_a_large_file_is_read_as_strictly(end, error, read):
    content = "Run 1\nx,y,u,v\n" + "0.123456789012345,1234567.5,-1e-300,\n" * 160_000 + end
    if error:
        with pytest.raises(lcgpc.Error, match=f"line 160003.*{error}"):
            read(content)
    else:
        np.testing.assert_array_equal(read(content).Y, [[-1e-300, np.nan]] * 160_000)


@pytest.mark.parametrize(
    "cells",
    ["1,234.5;2,000;-3.25", "1.234,5;2.000;(3,25)", "1 234.5;2 000;3.25-", "1'234.5;2'000;-3.25"],
)
def test_numbers_as_a_spreadsheet_shows_them(cells, read):
    rows = "".join(f"{t};{cell}\n" for t, cell in enumerate(cells.split(";")))
    assert read(f"t;f\n{rows}Total;5\n", "t", "f").Y[:, 0].tolist() == [1234.5, 2000, -3.25]


def test_exact_case_comes_first_and_the_user_has_the_last_word(read):
    assert read("T,t\n1,2\n", "t", "T").X == 2
    assert read("T [K],t [s]\n1,2\n", "t", "T").conventions.units == {"t": "s", "T": "K"}
    table = read("a,y,Vx,u\n1,2,3,4\n", chosen={"x": "1", "u": "Vx"})
    np.testing.assert_array_equal([*table.X[0], *table.Y[0]], [1, 2, 3, np.nan])


def test_a_name_shows_the_code_page(read):
    assert read("t;ρ\n1;2\n".encode("cp1253"), "t", "ρ").Y == 2


def test_rows_that_are_left_out_are_counted(read):
    table = read("x,y,u,v,CHC\n1,1,1,1,1\n1,,1,1,1\n1,1,,,1\n1,1,1,1,-3\n,,,,\n")
    assert table.left_out == {"flagged as bad": 1, "without a position": 1, "without a value": 1}


def test_dates_count_from_the_earliest_of_the_training_table(read):
    train = read("t,f\n2024-03-02T00:00:00+01:00,1\n2024-03-01 12:00:00.5Z,2\n", "t", "f")
    assert train.X[:, 0].tolist() == [39599.5, 0]
    assert read("t\n2024-03-01T12:00Z\n", "t", "", earlier=train.conventions).X == -0.5
    with pytest.raises(lcgpc.Error, match="time zone"):
        read("t\n2024-03-01\n", "t", "", earlier=train.conventions)


@pytest.mark.parametrize(
    ("header", "first", "warns"),
    [
        ("Date", 45352.5, True),
        ("Date/Time", 45352, True),
        ("Date", 3.5, False),
        ("t", 45352, False),
    ],
)
def test_a_spreadsheets_counts_of_days_stay_numbers_with_a_warning(read, header, first, warns):
    table = read(f"{header},f\n{first},1\n{first + 1},2\n", "t", "f")
    assert table.X[:, 0].tolist() == [first, first + 1]
    assert any("t is in days" in note for note in table.notes) == warns


def test_another_unit_than_the_models_is_refused(read):
    earlier = read("x [mm],y,u\n1,2,3\n").conventions
    with pytest.raises(lcgpc.Error, match="x in 'm', and the model in 'mm'"):
        read("x [m],y\n1,2\n", outputs="", earlier=earlier)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("x,y,u,v\n", "no numbers"),
        (CLEAN + "1,2,3\n", "line 5: '1,2,3' has 3 cells"),
        (CLEAN + "1,2,3,4,5\n", "line 5: .* has 5 cells"),
        ("x,y,u,v\n1,2,3,4,5\n" + BODY, "line 2: .* has 5 cells"),
        (SPACED + "1 2 3\n", "line 4: .* has 3 cells"),
        ("x,y,u,v\n1,5,2,5,3,5,4,5\n", "line 2: the rows have 8 cells"),
        ("1,2,oops,4\n" + BODY, "line 1: 'oops'"),
        ("x,y,u,v\n\n# note\n1,2,3,inf\n", "line 4: 'inf'"),
        (CLEAN + "1,2,#DIV/0!,4\n", "line 5: '#DIV/0!'"),
        (CLEAN + "1,2,True,4\n", "line 5: 'True'"),
        (CLEAN + '1,2,"3,4\n5,6,7,8\n', "line 5: a quotation mark"),
        ("x;y;u;v\n1,5;2;3;4\n1;2;1.234;4\n", "line 3: '1.234' has another decimal mark"),
        ("x;y;u;v\n1;2;1.23,5;4\n", "line 2: '1.23,5'"),
        ("x;y;u;v\n1;2;1.234.567;4\n1;2;3;1.234\n", "line 3: '1.234' has another decimal mark"),
        ("x,y,u,v\n01/02/2024,1,2,3\n", "(?s)line 2.*ISO dates"),
        ("x,y,u,v\n2024-01-02,1,2,3\n2024-13-02,1,2,3\n", "line 3.*not an ISO date"),
        ("x,y,u,u\n1,2,3,4\n", "u could be column 3"),
        ("x,y,u error,v/vmax\n1,2,3,4\n", "no column for u or v"),
        ("a,b,c,d\n1,2,3,4\n", "(?s)no column for x, y.*--columns"),
        ("1,2,3\n", "no header, and 3 columns"),
        ("x,y,u,v\n1,2,,\n", "no row to use"),
        (CLEAN.encode() + b"\0\0", "line 5: this is binary"),
        (b"PAR1 broken", "cannot be read"),
        (lambda file: np.save(file, np.array([{}])), "cannot be read"),
        (lambda file: np.save(file, ROWS * 1j), "is complex"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(content, message, read):
    with pytest.raises(lcgpc.Error, match=message):
        read(content)


@needs_shared
@pytest.mark.parametrize(
    ("name", "rows", "left_out"),
    [
        ("Run000001.T000.D000.P000.H001.L.vec", 3969, 353),
        ("day2a005000.T000.D000.P003.H001.L.vec", 1763, 263),
        ("B00001.txt", 4096, 2530),
        ("interTest.txt", 1280, 715),
        ("exp1_001_b.vec", 660, 0),
    ],
)
def test_files_as_laboratories_save_them(name, rows, left_out):
    table = read_table(SHARED / "data" / "as_saved" / name, "xy", "uv", 2)
    assert (len(table.X), sum(table.left_out.values())) == (rows - left_out, left_out)
    if name.startswith("Run"):
        tidy = np.loadtxt(SHARED / "data" / "piv_soapfilm.csv", delimiter=",", skiprows=1)
        np.testing.assert_allclose(np.hstack([table.X, table.Y]), tidy, rtol=1e-6)
