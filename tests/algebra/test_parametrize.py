import json

import pytest

from lcgpc import examples
from lcgpc.report import as_json, as_latex, as_text
from tests.systems import DIV, FREE, HEAT, PENDULUMS, TANKS, analysed

LINE = "coordinates: t\nunknowns: x, u\n"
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
        ("control", [["1"], ["1/t^3*dt"]]),
        ("sphere", [["y*dz - z*dy"], ["-x*dz + z*dx"], ["x*dy - y*dx"]]),
        ("tangent", [["0", "-z", "y"], ["z", "0", "-x"], ["-y", "x", "0"]]),
        (LINE + "equations: x(t + 1) = u(t + 1)", [["1"], ["1"]]),
    ],
    ids=[
        "stream function",
        "gradient",
        "curl",
        "Airy",
        "free",
        "zero",
        "control",
        "sphere",
        "tangent",
        "shift",
    ],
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
    assert [line for line in report.splitlines() if line.startswith("#  ")] == [f"#   {added}"]


def test_equal_pendulums_are_an_exception_to_the_generic_verdict():
    analysis = analysed(PENDULUMS)
    assert analysis.parametrization.complete
    assert "l1 - l2 = 0" in [case.where for case in analysis.exceptional]
    assert not analysed(PENDULUMS.replace("l2*", "l1*")).parametrization.complete


def test_a_named_shift_has_no_inverse():
    assert not analysed(LINE + "shifts: S = t + 1\nmatrix: S, -S").parametrization.complete


def test_commensurate_steps_share_a_generator():
    # Both sides have the factor S - 1, so x + x(t + 0.5) - u is periodic.
    text = LINE + "equations: x(t + 1) - x = u(t + 0.5) - u"
    assert not analysed(text).parametrization.complete


@pytest.mark.parametrize(
    ("equation", "where"),
    [
        ("x(t - a) - x = u(t - b) - u", "a - b = 0"),
        ("dt(x) = a*t*u", "a = 0"),
        ("dt(x) = (a*t + b)*u", "a = 0 and b = 0"),
        ("dt(x) = u(t - 1/b)", "b = 0"),
    ],
)
def test_values_at_which_the_system_degenerates_are_found(equation, where):
    analysis = analysed(f"{LINE}parameters: a = 1, b = 2.5\nequations: {equation}")
    assert where in [case.where for case in analysis.exceptional]


@pytest.mark.parametrize("name", examples.names())
def test_the_printed_parametrization_can_be_pasted(name):
    found = analysed(name)
    pasted = analysed(examples.text(name) + as_text(found))
    assert (found.parametrization.B if found.latents else None) == pasted.system.B
    assert pasted.finite == found.finite
    assert json.loads(as_json(pasted)).get("complete", False) == found.parametrizable


def test_a_parameter_that_may_be_zero_is_no_exception():
    assert not analysed(
        "coordinates: t\nunknowns: x, u\nparameters: k = 1\nmatrix: dt + k, -1\n"
    ).exceptional


def test_latex_typesets_names_and_never_runs_them():
    text = "coordinates: t\nunknowns: input, a_b\nparameters: nu = 1\nmatrix: dt^2, -nu/2"
    latex = as_latex(analysed(text))
    assert r"f = (\mathit{input}, \mathit{a\_b})^\top" in latex
    assert r"\partial_{t}^{2} & -\frac{\nu}{2}" in latex
