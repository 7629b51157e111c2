"""`lcgpc fit`, `predict` and `plot`."""

import io
import json
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import lcgpc
from lcgpc import examples
from tests.reference import assert_close
from tests.systems import DIV, FREE, compiled, output, python

rng = np.random.default_rng(0)
X = rng.uniform(0, 2, (80, 2))
Y = np.sin(2 * X[:, ::-1]) + rng.normal(0, 0.02, X.shape)
TABLE = pd.DataFrame(np.hstack([X, Y]), columns=[*"xyuv"])


@pytest.fixture
def run(command_line, tmp_path):
    (tmp_path / "flow.txt").write_text(DIV)
    TABLE.to_csv("flow.csv", index=False)
    compiled(DIV).GaussianProcess(noise_variance=0.01).condition(X, Y).save("given.npz")
    return command_line


def test_fit_and_predict_equal_the_python_api(run):
    TABLE[:10].to_csv("held.csv", index=False)
    found = json.loads(run("fit flow.txt flow.csv -o m.npz --test held.csv --json").out)
    gp = compiled(DIV).GaussianProcess().fit(X, Y)
    assert (found["rows"], found["solver"], found["warnings"]) == (80, "exact", [])
    assert found["log_likelihood"] == pytest.approx(gp.log_likelihood_)
    assert found["lengthscale"] == pytest.approx(gp.lengthscale_)
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean((gp.predict(X[:10]) - Y[:10]) ** 2)))
    assert found["loo_rmse"] == pytest.approx(np.sqrt(np.mean(gp.leave_one_out()[0] ** 2)))
    errors = {"rmse": gp.predict(X[:10]) - Y[:10], "loo_rmse": gp.leave_one_out()[0]}
    for key, own in errors.items():
        each = dict(zip("uv", np.sqrt(np.mean(own**2, axis=0)), strict=True))
        assert found[f"{key}_by_output"] == pytest.approx(each)
    printed = pd.read_csv(io.StringIO(run("predict m.npz held.csv --std").out))
    assert [*printed] == ["x", "y", "u", "v", "u_std", "v_std"]
    assert_close(printed.values, np.hstack([X[:10], *gp.predict(X[:10], return_std=True)]), 1e-8)


def test_flags_fix_and_free_the_settings(run, tmp_path):
    (tmp_path / "c.txt").write_text(DIV.replace("dy(v)", "c*dy(v)") + "parameters: c = 3, e = 1\n")
    flags = "--lengthscale 1,2 --noise-variance each --mean 0 --parameters c=2 e=4 --estimate c"
    table = run(f"fit c.txt {flags} flow.csv --start variance=3").out
    for line in (
        "80 of 80 used",
        "1, 2 (given)",
        "0, 0 (given)",
        "4 (given)",
        "±",
        "leave-one-out",
    ):
        assert line in table


def test_data_that_contradict_the_equations_give_a_warning(run):
    TABLE.assign(u=Y[:, 1], v=Y[:, 0]).to_csv("swapped.csv", index=False)
    with pytest.warns(UserWarning, match="contradict the equations|bound") as caught:
        run("fit flow.txt swapped.csv")
    assert any("contradict" in str(warning.message) for warning in caught)


def test_a_guessed_parameter_that_the_data_contradict_is_named(run, tmp_path):
    (tmp_path / "decay.txt").write_text(
        "coordinates: t\nunknowns: f\nparameters: k = 1\nequations: dt(f) = -k*f\n"
    )
    t = np.linspace(0, 2, 40)
    noise = np.random.default_rng(0).normal(0, 0.002, 40)
    pd.DataFrame({"t": t, "f": np.exp(-4 * t) + noise}).to_csv("decay.csv", index=False)
    with pytest.warns(UserWarning, match=".") as caught:
        run("fit decay.txt decay.csv")
    assert any("add --estimate k" in str(warning.message) for warning in caught)


def test_dates_go_in_and_come_out(run, tmp_path):
    (tmp_path / "free.txt").write_text(FREE)
    times = pd.date_range("2024-03-01", periods=30, freq="h")
    pd.DataFrame({"t": times, "f": np.sin(np.arange(30) / 4)})[::-1].to_csv("log.csv", index=False)
    run("fit free.txt log.csv -o m.npz --noise-variance 1e-6")
    lcgpc.load("m.npz").save("again.npz")
    printed = run("predict again.npz --grid t=2024-03-01T02:00:00:2024-03-01T10:00:3").out
    found = pd.read_csv(io.StringIO(printed))
    assert found.t.tolist() == [f"2024-03-01T{hour:02}:00:00" for hour in (2, 6, 10)]
    assert_close(found.f, np.sin([0.5, 1.5, 2.5]), 0.01)


@pytest.mark.parametrize(
    ("suffix", "reader"), [("vtk", vtkStructuredPointsReader), ("vti", vtkXMLImageDataReader)]
)
def test_vtk_reads_a_grid_back(suffix, reader, run):
    gp = compiled(DIV + "outputs: ω = dx(v)").GaussianProcess(noise_variance=0.1)
    gp.condition(X, {"u": Y[:, 0]}).save("m.npz")
    run(f"predict m.npz --grid y=2:0.5:4 x=0:1:3 --std -o grid.{suffix}")
    reader = reader()
    reader.SetFileName(f"grid.{suffix}")
    reader.Update()
    image = reader.GetOutput()
    mean, std = gp.predict(np.array([*map(image.GetPoint, range(12))])[:, :2], return_std=True)
    assert image.GetDimensions() == (3, 4, 1)
    for name, expected in (("(u, v)", mean * [1, 1, 0]), ("ω", mean[:, 2]), ("v_std", std[:, 1])):
        assert_close(vtk_to_numpy(image.GetPointData().GetArray(name)), expected, 1e-10)


def test_parquet_holds_the_chosen_outputs(run):
    run("predict given.npz --grid x=0:1:3,y=1 --outputs v -o out.parquet")
    found = pd.read_parquet("out.parquet")
    assert_close(found.v, lcgpc.load("given.npz").predict([[0, 1], [0.5, 1], [1, 1]])[:, 1])


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("control", ""),
        ("div2", "--arrows --range x=1:3"),
        ("stokes", ""),
        ("div2", "--slice y=1.5"),
        ("curl3", ""),
        ("sphere", "--sphere"),
    ],
)
def test_each_kind_of_picture_shows_the_observations(name, flags, run):
    module = compiled(name)
    points = np.tile(1 + X[:9] / 2, 2)[:, : len(module.coordinates)]
    points[0] = 1.5
    gp = module.GaussianProcess(noise_variance=0.01)
    gp.condition(points, gp.sample(points, 1, 0)[0]).save("m.npz")
    run(f"plot m.npz {flags} -o picture.png")
    red = np.abs(imread("picture.png")[..., :3] - [0.84, 0.15, 0.16]).max(axis=-1) < 0.1
    assert red.sum() > 5


@pytest.mark.parametrize(("suffix", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_a_unit_from_a_file_stays_text(suffix, start, run, tmp_path):
    TABLE.rename(columns={"x": r"x [$\nonsense{<b>$]"}).to_csv("odd.csv", index=False)
    run("fit flow.txt odd.csv -o m.npz")
    run(f"plot m.npz -o picture.{suffix}")
    assert (tmp_path / f"picture.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit flow.txt flow.csv -o ./flow.csv", "never overwritten"),
        ("fit flow.txt flow.csv -o nowhere/m.npz", "cannot write"),
        ("fit flow.txt flow.csv -o .", "not a file"),
        ("fit flow.txt absent.csv", "cannot read"),
        ("fit flow.csv flow.txt", "in no section"),
        ("fit flow.txt given.npz", "is a saved model"),
        ("fit flow.txt flow.csv --lengthscale abc", "not a number"),
        ("fit flow.txt flow.csv --lengthscale -1", "positive"),
        ("fit flow.txt flow.csv --mean each", "holds text"),
        ("fit flow.txt flow.csv --tol nan", "tol is nan"),
        ("fit flow.txt flow.csv --random-state -1", "random_state"),
        ("fit flow.txt flow.csv --solver fast", "not available"),
        ("fit flow.txt flow.csv --estimate nu", "unknown name"),
        ("fit flow.txt flow.csv --columns x=9", "has 4 columns"),
        ("fit flow.txt flow.csv --columns w=1", "unknown name"),
        ("fit flow.txt flow.csv --columns x", "a name, '=' and a value"),
        ("predict given.npz", "either a table"),
        ("predict flow.csv flow.csv", "not a model"),
        ("predict given.npz --grid x=0:1:5", "leaves out y"),
        ("predict given.npz --grid x=0:1 y=0", "FIRST:LAST:COUNT"),
        ("predict given.npz --grid x=0:1:9999999 y=0:1:9999999", "of memory"),
        ("predict given.npz flow.csv -o out.vtk", "holds a grid"),
        ("predict given.npz flow.csv -o out.doc", "which format"),
        ("plot given.npz -o p.png --slice x=0 y=0", "Fix fewer"),
        ("plot given.npz -o p.png --sphere", "three coordinates"),
        ("plot given.npz -o p.png --range x=1:0", "LOW:HIGH"),
        ("plot given.npz -o p.png --outputs w", "unknown name"),
        ("plot given.npz", "Missing option"),
    ],
)
def test_a_mistake_gets_a_message(line, message, run):
    assert message in run(line, 2).err


@pytest.mark.parametrize("name", ["other.csv", "table.npz"])
def test_a_model_replaces_nothing_but_a_model(name, run, tmp_path):
    TABLE.to_csv("other.csv")
    np.savez("table.npz", x=X)
    before = (tmp_path / name).read_bytes()
    assert "is not a model" in run(f"fit flow.txt flow.csv -o {name}", 2).err
    assert (tmp_path / name).read_bytes() == before
    assert "Saved" in run("fit flow.txt flow.csv -o given.npz").err


def test_messages_name_the_spare_columns_and_mixed_units(run):
    TABLE.set_axis(["x", "y", "p", "q"], axis=1).to_csv("named.csv", index=False)
    assert "--columns u=COLUMN,v=COLUMN" in run("fit flow.txt named.csv", 2).err
    TABLE.set_axis(["x [mm]", "y [m]", "u [m/s]", "v [m/s]"], axis=1).to_csv("mm.csv", index=False)
    assert run("fit flow.txt mm.csv").err.count("nothing is converted") == 1


def test_a_picture_says_that_it_shows_only_some_observations(run, tmp_path):
    points = np.random.default_rng(0).random((450, 2))
    compiled(DIV).GaussianProcess(noise_variance=0.1).condition(points, points).save("m.npz")
    run("plot m.npz -o picture.svg")
    assert "400 of 450 observations" in (tmp_path / "picture.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict given.npz --grid x=0:10:1 y=1", "not a step"),
        ("predict given.npz --grid x=0 y=1 --columns x=1", "for a table"),
        ("fit flow.txt flow.csv --n-basis 9", "has none"),
        ("compile flow.txt -o given.npz", "is a file"),
        ("compile flow.txt -o . --name numpy", "would hide"),
        ("fit flow.csv flow.txt", "order of the files"),
    ],
)
def test_a_slip_is_not_ignored(line, message, run):
    assert message in run(line, 2).err


def test_a_full_disk_or_ctrl_c_leaves_the_earlier_result(run, tmp_path, monkeypatch):
    line, result = "predict given.npz --grid x=0:1:99 y=0:1:99 -o out.csv", tmp_path / "out.csv"
    result.write_text("earlier")
    before = set(tmp_path.iterdir())
    full = subprocess.run(
        [sys.executable, "-m", "lcgpc", *line.split()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5)),
        capture_output=True,
        text=True,
    )
    assert (full.returncode, full.stderr[:20]) == (1, "cannot write out.csv")

    def interrupted(frame, path, **_):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupted)
    run(line, 130)
    assert (result.read_text(), set(tmp_path.iterdir())) == ("earlier", before)


@pytest.mark.parametrize("name", ["", "compile", "inspect", "example", "fit", "predict", "plot"])
def test_help_has_an_example(name, run):
    assert "Example: lcgpc" in run(f"{name} --help").out


def test_help_and_completion_load_no_heavy_library():
    done = python("-X", "importtime", "-m", "lcgpc", "fit", "--help")
    assert not any(name in done.stderr for name in ("sympy", "pandas", "matplotlib", "numpy"))
    words = {"_LCGPC_COMPLETE": "complete_bash", "COMP_WORDS": "lcgpc p", "COMP_CWORD": 1}
    assert output(python("-m", "lcgpc", **words)).split() == ["predict", "plot"]


def test_a_notebook_shows_the_equations_and_b():
    module = compiled(examples.text("div2"))
    shown = module.GaussianProcess(lengthscale=2.5).condition(X[:2], Y[:2])._repr_latex_()
    for text in (module._repr_latex_(), shown):
        assert r"\partial_{x} u + \partial_{y} v &= 0" in text
        assert "B &= " in text
    assert "2.5" in shown


def test_a_domain_shows_in_the_summary_the_plot_and_the_errors(run, tmp_path):
    text = DIV + "domain: 0 < x < 2, 0 < y < 2\nboundary: u = 0 on y = 0 for x < 1\n"
    (tmp_path / "box.txt").write_text(text)
    assert "residual of the equations" in run("fit box.txt flow.csv --n-basis 240 -o m.npz")[0]
    run("plot m.npz --range x=0:4 -o m.png")
    picture = imread("m.png")
    height, width, _ = picture.shape
    inside, outside = (picture[height // 2, int(width * share), :3] for share in (0.3, 0.65))
    assert inside.min() < outside.min() == 1
    (TABLE + 1).to_csv("far.csv", index=False)
    assert "far.csv, among its used rows" in run("fit box.txt flow.csv --test far.csv", 2)[1]
