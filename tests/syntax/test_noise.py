"""The sections `covariates:` and `noise:`."""

import pytest

import lcgpc
from tests.systems import DIV, analysed, system

FIELD = "coordinates: x, y\nunknowns: B[x,y], p\nequations: div(B) = 0\ncovariates: t, site\n"


def uses(text):
    return [(use.name, use.columns, use.outputs) for use in system(text).noise]


def test_lines_go_to_outputs_vectors_and_the_rest():
    text = (
        "outputs: G = grad(p)\nnoise:\n  B: Drift(t) + drift(x)\nGy: student\n  linear(site, y)\n"
    )
    assert uses(FIELD + text) == [
        ("noise.B.drift", [2], [0, 1]),
        ("noise.B.drift2", [0], [0, 1]),
        ("noise.Gy.student", [], [4]),
        ("noise.linear", [3, 1], [2, 3]),
    ]
    assert uses(FIELD + "noise: p: relative") == [
        ("noise.white", [], [0, 1]),
        ("noise.p.relative", [], [2]),
    ]
    assert uses(FIELD + "noise: white") == []


@pytest.mark.parametrize("name", ["noise", "covariates", "domain"])
@pytest.mark.parametrize("indent", ["", "  "])
def test_a_latent_with_the_name_of_a_section_keeps_its_kernel(name, indent):
    found = analysed(f"{DIV}kernel:\n{indent}{name}: linear(x) + se\nlatents: {name}\n")
    assert [term.factors[0].name for term in found.kernel.terms] == [f"{name}.linear", f"{name}.se"]
    assert not found.system.noise


def test_linear_is_noise_or_a_kernel_by_its_section():
    for text in (
        "kernel: linear + se\nnoise: linear(t)\n",
        "noise: linear(t)\nkernel: linear + se\n",
    ):
        assert uses(FIELD + text) == [("noise.linear", [2], [0, 1, 2])]
        assert len(system(FIELD + text).kernels[0].terms) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("noise: studnet", "Did you mean 'student'"),
        ("noise: white + student", "takes the place of 'white'"),
        ("noise: white + white", "repeats"),
        ("noise: 2*white", "no numbers"),
        ("noise: white - drift(t)", "no numbers, signs"),
        ("noise: drift", r"(?s)0 arguments.*drift\(t\)"),
        ("noise: offset(t, site)", "2 arguments"),
        ("noise: drift(time)", "covariates: time"),
        ("noise: linear(t, t)", "twice"),
        ("noise:\n  white\n  student", "second line"),
        ("noise:\n  B: white\n  Bx: student", "second line of noise for 'Bx'"),
        ("noise:\n  q: white", "'q' is not an output"),
        ("mean: p = t", "5:11: 't' is a covariate"),
        ("domain: x > site", "'site' is a covariate"),
        ("kernel: se(t)", "not a coordinate"),
        ("outputs: w = p(x + t, y)", "plus a constant"),
        ("outputs: w = dt(p)", "not a known operator"),
        ("parameters: t = 1", "both a parameter and a covariate"),
    ],
)
def test_a_refusal_names_its_cause(text, message):
    with pytest.raises(lcgpc.Error, match=message):
        analysed(FIELD + text + "\n")
