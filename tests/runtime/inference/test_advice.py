"""`fit` names what the noise lacks, and the line that it names silences it."""

import re
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.systems import DIV, compiled


def readings(kind, seed=0, count=150):
    rng = np.random.default_rng(seed)
    (x, y), e = rng.uniform(-2, 2, (2, count)), rng.normal(0, 0.05, (count, 2))
    F = np.column_stack([np.sin(2 * x) * np.cos(y), -2 * np.cos(2 * x) * np.sin(y)])
    t = rng.integers(6, size=count) if kind == "offset" else np.arange(count)
    more = {
        "drift": lambda: lfilter([1], [1, -0.95], rng.normal(0, 0.04, F.shape), axis=0),
        "offset": lambda: rng.normal(0, 0.1, (6, 2))[t],
        "student": lambda: (rng.random(F.shape) < 0.04) * rng.normal(size=F.shape),
        "relative": lambda: F * rng.normal(0, 0.3, F.shape),
        "each": lambda: rng.normal(0, [0.5, 0], F.shape),
    }
    return {"x": x, "y": y, "t": t}, F + e + more.get(kind, lambda: 0)()


def said(text, X, Y, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = compiled(text).GaussianProcess(**keywords).fit(X, Y).report_["fit"]["warnings"]
    assert found == [str(own.message) for own in caught]
    return found


@pytest.mark.parametrize(
    ("kind", "declared", "line"),
    [
        ("drift", "", "covariates: t\nnoise: white + drift(t)"),
        ("drift", "covariates: t\n", "noise: white + drift(t)"),
        ("offset", "covariates: t\n", "noise: white + offset(t)"),
        ("student", "", "noise: student"),
        ("relative", "", "noise: white + relative"),
    ],
)
def test_the_line_that_fit_names_removes_its_warning(kind, declared, line):
    (warning,) = said(DIV + declared, *readings(kind))
    assert "\n".join(re.findall("'(.*?: .*?)'", warning)) == line
    assert said(f"{DIV}{declared}{line}\n", *readings(kind)) == []


def test_white_noise_gets_no_advice():
    for seed in range(12):
        assert said(DIV + "covariates: t\n", *readings("white", seed, 20 + 15 * seed)) == []


def test_unlike_outputs_are_told_to_have_a_noise_each():
    (warning,) = said(DIV, *readings("each"))
    assert warning.startswith("u is far noisier than v")
    assert said(DIV, *readings("each"), noise_variance="each") == []


def test_outliers_that_lie_together_may_be_the_field():
    X, Y = readings("white")
    Y[np.argsort(np.hypot(X["x"] - 1, X["y"]))[:8]] += np.random.default_rng(0).normal(0, 5, (8, 2))
    (warning,) = said(DIV + "noise: student\n", X, Y)
    assert re.search(r"lie together, as near x = [01]\.", warning)


def test_dates_in_a_declared_column_show_a_drift():
    X, Y = readings("drift")
    order, dates = (
        np.random.default_rng(0).permutation(len(Y)),
        np.datetime64("2024-01-01") + X["t"],
    )
    X = {name: own[order] for name, own in (X | {"t": dates.astype(str)}).items()}
    assert "'noise: white + drift(t)'" in said(DIV + "covariates: t\n", X, Y[order])[0]


def test_rounded_readings_at_stations_are_no_copies():
    X, Y = readings("white", count=25)
    Y = (np.tile(Y, (5, 1)) + np.random.default_rng(1).normal(0, 0.1, (125, 2))).round(1)
    assert said(DIV, {name: np.tile(own, 5) for name, own in X.items()}, Y) == []


def test_repeated_rows_are_named_in_place_of_a_lack_of_noise():
    X, Y = readings("white", count=50)
    (warning,) = said(DIV, {name: np.tile(own, 2) for name, own in X.items()}, np.tile(Y, (2, 1)))
    assert warning.startswith("50% of the rows repeat")
