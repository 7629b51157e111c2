"""What a notebook shows of a process, as an XML parser reads it."""

from xml.etree import ElementTree

import numpy as np
import pytest

from tests.systems import DIV, compiled

X, Y = np.random.default_rng(0).uniform(-2, 2, (2, 30, 2))
Y[0, 0] = np.nan


def shown(gp):
    page = ElementTree.fromstring(gp._repr_html_())
    return {name.text: text.text for name, text in page.iter("tr")}, page


def test_the_summary_has_the_estimates_and_keeps_text_as_text():
    comment = "# <script>alert(1)</script> & $x$"
    module = compiled(
        f"{comment}\ncoordinates: t\nunknowns: f\nparameters: k = 1\nequations: dt(f) = -k*f\n"
    )
    assert module.GaussianProcess()._repr_html_() is None
    t = np.linspace(0, 2, 30)
    gp = module.GaussianProcess().fit(t, np.exp(-1.5 * t) + 0.01 * X[:, 0], estimate=["k"])
    gp.report_["fit"]["warnings"].append("<b>x</b> < 1")
    lines, page = shown(gp)
    value, error = map(float, lines["k"].split("±"))
    assert value == pytest.approx(gp.parameters_["k"], rel=1e-5)
    assert error == pytest.approx(gp.parameters_std_["k"], rel=0.05)
    assert float(lines["log likelihood"]) == pytest.approx(gp.log_likelihood_, abs=0.05)
    assert lines["warning of fit"] == "<b>x</b> < 1"
    assert comment in page.find(".//pre").text


def test_a_likelihood_that_takes_work_is_shown_once_it_is_known():
    gp = compiled(DIV).GaussianProcess(noise_variance=0.1, solver="iterative").condition(X, Y)
    lines, _ = shown(gp)
    assert lines["data"] == "30 rows, 59 observed values"
    assert lines["solver"].startswith("iterative")
    assert "log likelihood" not in lines
    value = gp.log_likelihood_
    assert shown(gp)[0]["log likelihood"].startswith(f"{value:.1f}")
    assert "log likelihood" in shown(gp.set_params(solver="exact").condition(X, Y))[0]
