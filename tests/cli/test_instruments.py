"""The commands with covariates, noise terms and noise for each row."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import lcgpc
from tests import instruments
from tests.instruments import NAMES, NOISY, SETTINGS
from tests.reference import assert_close
from tests.systems import DIV, compiled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = instruments.points(60, 0)
SPEED = np.nan_to_num(instruments.draw(X, 0.01, 1)[:, 2])
GIVEN = "--noise-variance 0.01 --hyperparameters " + " ".join(
    f"{n}={v}" for n, v in SETTINGS.items()
)


def table(printed):
    return pd.read_csv(io.StringIO(printed.out), keep_default_na=False)


@pytest.fixture
def radar(command_line):
    frame = pd.DataFrame(X, columns=NAMES).assign(speed=SPEED)
    frame["line"] = np.array(["north", "=B1", "7", "é f"])[X[:, 5].astype(int)]
    frame["t"] = pd.Timestamp("2024-07-01") + pd.to_timedelta(X[:, 4], "s")
    frame.to_csv("radar.csv", index=False)
    Path("radar.txt").write_text(NOISY)
    gp = compiled(NOISY).GaussianProcess(noise_variance=0.01, hyperparameters=SETTINGS)
    return frame, gp.fit(X, {"speed": SPEED})


def test_text_labels_and_dates_give_what_numbers_give_in_python(command_line, radar):
    (frame, gp), run = radar, command_line
    found = json.loads(run(f"fit radar.txt radar.csv -o m.npz --test radar.csv --json {GIVEN}").out)
    mean, std = gp.predict(X, return_std=True, outputs="speed", noise=True)
    assert found["log_likelihood"] == pytest.approx(gp.log_likelihood_)
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean((mean[:, 0] - SPEED) ** 2)))
    written = table(run("predict m.npz radar.csv --noise --std --outputs speed"))
    assert [*written] == [*NAMES, "speed", "speed_std"]
    assert [*written["line"]] == [*frame["line"]]
    assert (pd.to_datetime(written["t"]) == frame["t"]).all()
    assert_close(written[["speed", "speed_std"]], np.hstack([mean, std]), 1e-8)


def test_labels_that_look_like_numbers_stay_as_written(command_line, radar):
    frame, gp = radar
    frame["line"] = np.array(["1.1", "1.10", "01", "A4"])[X[:, 5].astype(int)]
    frame.to_csv("radar.csv", index=False)
    frame[(rows := X[:, 5] < 3)].to_csv("some.csv", index=False)
    command_line(f"fit radar.txt radar.csv -o m.npz {GIVEN}")
    written = pd.read_csv(
        io.StringIO(command_line("predict m.npz some.csv --noise").out), dtype={"line": str}
    )
    assert [*written["line"]] == [*frame["line"][rows]]
    assert_close(written[["u", "v", "speed"]], gp.predict(X[rows], noise=True), 1e-8)


def test_a_grid_and_a_plot_leave_out_what_needs_covariates(command_line, radar):
    run, gp = command_line, radar[1]
    gp.save("m.npz")
    printed = run("predict m.npz --grid x=0:1:2 y=1")
    assert "speed needs ex, ey, and is left out" in printed.err
    assert_close(
        table(printed)[["u", "v"]], gp.predict([[0, 1], [1, 1]], outputs=["u", "v"]), 1e-12
    )
    along = table(run("predict m.npz --grid x=0:1:2 y=1 ex=0 ey=-1"))
    assert_close(along["speed"], -along["v"], 1e-12)
    assert "NAME=VALUE" in run("predict m.npz --grid x=0 y=1 --outputs speed", 2).err
    assert "a reading of u needs" in run("predict m.npz --grid x=0 y=1 --noise", 2).err
    run("plot m.npz -o m.png --arrows")
    red = np.abs(imread("m.png")[..., :3] - [0.84, 0.15, 0.16]).max(axis=2) < 0.2
    assert red.sum() > len(X)  # a dot for each reading


def test_a_missing_covariate_is_named_or_counted(command_line, radar):
    frame, run = radar[0], command_line
    frame.drop(columns="ey").to_csv("short.csv", index=False)
    assert "no column for ey, which speed needs" in run("fit radar.txt short.csv", 2).err
    frame.loc[:2, "line"] = None
    frame.to_csv("gaps.csv", index=False)
    assert json.loads(run(f"fit radar.txt gaps.csv --json {GIVEN}").out)["left_out"] == {
        "without line": 3
    }


def flow(noise):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 2, (80, 2))
    values = np.sin(2 * points[:, ::-1]) + noise * rng.normal(size=points.shape)
    Path("flow.txt").write_text(DIV)
    return pd.DataFrame(np.hstack([points, values]), columns=[*"xyuv"])


def test_a_column_gives_the_noise_of_each_row(command_line):
    frame = flow(noise := np.geomspace(0.01, 0.3, 80)[:, None]).assign(err=noise**2)
    frame.to_csv("flow.csv", index=False)
    printed = command_line("fit flow.txt flow.csv --columns noise_variance=err -o m.npz")
    assert "0.0001 to 0.09 (given for each row)" in printed.out
    gp = compiled(DIV).GaussianProcess().fit(frame, frame[["u", "v"]], noise_variance=frame["err"])
    assert_close(lcgpc.load("m.npz").predict(frame), gp.predict(frame), 1e-8)


def test_outliers_are_counted_and_blame_no_equation(command_line):
    frame = flow(0.02)
    frame.loc[[5, 20, 41], "u"] = [9, -7, 1e4]
    frame.to_csv("flow.csv", index=False)
    Path("flow.txt").write_text(DIV + "noise: student\n")
    found = json.loads(command_line("fit flow.txt flow.csv --json").out)
    assert (found["outliers"], found["warnings"]) == (3, [])


def test_repeated_rows_and_unlike_noise_blame_no_equation(command_line):
    pd.concat([flow(0.05)] * 3).to_csv("thrice.csv", index=False)
    for given in ("", "--noise-variance 0.0025"):
        said = json.loads(command_line(f"fit flow.txt thrice.csv --json {given}").out)["warnings"]
        assert ["repeat another" in text for text in said] == [True] * (not given)
    flow(np.array([1.5, 0.002])).to_csv("unlike.csv", index=False)
    said = json.loads(command_line("fit flow.txt unlike.csv --json").out)["warnings"]
    assert {"--noise-variance each" in text for text in said} == {True}
