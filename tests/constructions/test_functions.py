"""Elementary functions as coefficients."""

import numpy as np
import pytest

import lcgpc
from lcgpc.report import as_text
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import hyper
from tests.reference import assert_close, derivative
from tests.systems import analysed, compiled

HEAD = "coordinates: x, y\nunknowns: u, v\nparameters: a = 0.7\n"
COEFFICIENTS = {
    "tan(a*x) + exp(-2*y)": lambda x, y: np.tan(0.7 * x) + np.exp(-2 * y),
    "sqrt(x + y)*log(y)/pi": lambda x, y: np.sqrt(x + y) * np.log(y) / np.pi,
    "x^a + cosh(y)^(1/3)": lambda x, y: x**0.7 + np.cosh(y) ** (1 / 3),
}


@pytest.mark.parametrize("text", COEFFICIENTS)
def test_the_mean_solves_the_equation_and_the_gradient_is_right(text):
    system, rng = HEAD + f"equations: dx(u) + ({text})*dy(v) = 0\n", np.random.default_rng(0)
    (X, Z), Y = rng.uniform(1.2, 1.9, (2, 8, 2)), rng.normal(size=(8, 2))
    gp = compiled(system).GaussianProcess(noise_variance=0.3).condition(X, Y)
    ux, vy = (derivative(gp.predict, Z, p, 0.1)[:, i] for i, p in enumerate([[1, 0], [0, 1]]))
    assert_close(ux, -COEFFICIENTS[text](*Z.T) * vy, 1e-6)

    prior, found = gp.get_prior(), analysed(system)
    assert analysed(system + as_text(found)).system.B == found.parametrization.B
    settings = hyper.defaults(prior.manifest)
    data = Data(X, Y, NoiseModel(np.array(0.3)), np.zeros(2))
    likelihood, start = Likelihood(prior, [data], [settings], None), settings.packed(prior.manifest)

    def at(vector, gradient=False):
        return likelihood(settings.unpacked(prior.manifest, vector), None, gradient)

    slopes = [(at(start + h).value - at(start - h).value) / 2e-4 for h in 1e-4 * np.eye(len(start))]
    assert_close(at(start, True).by_setting, slopes, 1e-5)


@pytest.mark.parametrize(
    "form",
    [
        "equations: dx(u) + dy(v*cos(y)) = 0",
        "equations: dx(u) + cos(y)*dy(v) = sin(y)*v",
        "equations: dx(u) + (cos(y)*dy - sin(y))(v) = 0",
        "equations: dx(u) + dy(v)/(1/cos(y)) + dy(cos(y))*v = 0",
        "matrix: dx, dy*cos(y)",
    ],
)
def test_every_way_to_write_a_coefficient_gives_one_b(form):
    printed = as_text(analysed(HEAD + form))
    assert printed.endswith("u = cos(y)*dy(psi) - sin(y)*psi\n  v = -dx(psi)")


def test_an_identity_that_the_algebra_does_not_know_is_not_trusted():
    text = HEAD + "equations:\n dx(u) + dy(v) = 0\n (sin(x)^2 + cos(x)^2 - 1)*u = 0\n"
    with pytest.raises(lcgpc.Error, match=r"(?s)identity.*domain:"):
        lcgpc.compile(text)


def test_a_zero_of_a_function_in_a_denominator_is_refused():
    module = compiled(HEAD + "equations: none\noutputs: w = u/cos(y)")
    assert module.gram([[0, 1]], outputs=["w"]) == pytest.approx(np.cos(1) ** -2)
    with pytest.raises(lcgpc.Error, match=r"cos\(y\) vanishes"):
        module.gram([[0, np.pi / 2]])


def test_a_latent_may_still_be_called_domain():
    text = "coordinates: t\nunknowns: f\nequations: none\nlatents: domain\nkernel:\ndomain: rq\n"
    assert analysed(text).kernel.terms[0].factors[0].kind == "rq"
