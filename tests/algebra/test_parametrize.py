import json

import pytest

from lcgpc.report import as_json, as_latex, as_text
from tests.systems import DIV, FREE, HEAT, PENDULUMS, TANKS, analysed

STRESS = "coordinates: x, y\nunknowns: a, b, c\nmatrix:\ndx, dy, 0\n0, dx, dy"


@pytest.mark.parametrize(
    ("text", "B"),
    [
        (DIV, [["dy"], ["-dx"]]),
        ("curl3", [["dx"], ["dy"], ["dz"]]),
        ("div3", [["0", "-dz", "dy"], ["dz", "0", "-dx"], ["-dy", "dx", "0"]]),
        (STRESS, [["dy^2"], ["-dx*dy"], ["dx^2"]]),
        (FREE, [["1"]]),
        ("coordinates: t\nunknowns: u\nequations: u = 0", [[]]),
    ],
    ids=["stream function", "gradient", "curl", "Airy", "free", "zero"],
)
def test_the_textbook_potentials_come_out(text, B):
    found = json.loads(as_json(analysed(text)))
    assert (found["parametrizable"], found["B"]) == (True, B)


@pytest.mark.parametrize(
    ("text", "added"), [(TANKS, "a + b + c = 0"), (HEAT, "u = 0")], ids=["tanks", "heat"]
)
def test_an_autonomous_quantity_is_named(text, added):
    report = as_text(analysed(text))
    assert report.startswith("# Not parametrizable")
    assert [line for line in report.splitlines() if line.startswith("#  ")] == [f"#  {added}"]


def test_equal_pendulums_are_an_exception_to_the_generic_verdict():
    analysis = analysed(PENDULUMS)
    assert analysis.parametrization.complete
    assert "l1 - l2 = 0" in [case.where for case in analysis.exceptional]
    assert not analysed(PENDULUMS.replace("l2*", "l1*")).parametrization.complete


def test_a_parameter_that_may_be_zero_is_no_exception():
    assert not analysed(
        "coordinates: t\nunknowns: x, u\nparameters: k = 1\nmatrix: dt + k, -1\n"
    ).exceptional


def test_latex_typesets_names_and_never_runs_them():
    text = "coordinates: t\nunknowns: input, a_b\nparameters: nu = 1\nmatrix: dt^2, -nu/2"
    latex = as_latex(analysed(text))
    assert r"f = (\mathit{input}, \mathit{a\_b})^\top" in latex
    assert r"\partial_{t}^{2} & -\frac{\nu}{2}" in latex
