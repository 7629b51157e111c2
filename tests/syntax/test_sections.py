"""`outputs:`, `latents:`, `parametrization:` and `mean:`, from the file to predictions."""

import json

import numpy as np
import pytest

import lcgpc
from lcgpc import examples
from lcgpc.report import as_json
from tests import reference
from tests.reference import assert_close
from tests.systems import DIV, FREE, analysed, command, compiled

PLANE = "coordinates: x, y\nunknowns: u, v\n"
X, Y, Z = np.random.default_rng(0).uniform(0.5, 2, (3, 6, 2))


def test_derivative_outputs_have_the_moments_of_the_kernel():
    module = compiled(FREE + "outputs: f1 = dt(f), f2 = dt(f1)\n")
    assert module.outputs == ("f", "f1", "f2")
    assert_close(module.gram([0.0]), [[1, 0, -1], [0, 1, 0], [-1, 0, 3]])


def test_a_vector_potential_may_be_written_with_vectors():
    text = examples.text("maxwell") + (
        "latents: phi, A[x,y,z]\nparametrization:\nE = -grad(phi) - dt(A)\nB = curl(A)\n"
        "J = curl(B) - dt(E)\nrho = div(E)\noutputs: W = curl(J)\n"
    )
    analysis = analysed(text)
    assert analysis.output_names[-3:] == ("Wx", "Wy", "Wz")
    found = json.loads(as_json(analysis))
    assert (found["complete"], found["B"][3]) == (True, ["0", "0", "-dz", "dy"])


def test_helmholtz_is_the_sum_of_its_two_parts():
    module = compiled(
        PLANE + "latents: p, q\nparametrization:\nu = dx(p) + dy(q)\nv = dy(p) - dx(q)"
    )
    parts = 2 * reference.gram(compiled("curl2"), X) + 3 * reference.gram(compiled(DIV), X)
    assert_close(module.gram(X, variance={"q": 3, "p": 2}), parts)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (PLANE + "equations: none\nlatents: p\nparametrization: u = p, v = 0", "only part.*v = 0"),
        (DIV + "latents: p\nparametrization: u = dy(x*p), v = -dx(x*p)", "may cover only part"),
    ],
)
def test_a_partial_parametrization_compiles_and_says_so(text, warning, tmp_path):
    for _ in ("cold", "cached"):
        with pytest.warns(UserWarning, match=warning):
            lcgpc.compile(text)
    found = json.loads(as_json(analysed(text)))
    assert (found["parametrizable"], found["complete"]) == (True, False)
    (tmp_path / "s.txt").write_text(text)
    done = command("compile", "s.txt", cwd=tmp_path)
    assert (done.returncode, done.stderr[:8]) == (0, "warning:")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("latents: p\nparametrization: u = dy(p), v = dx(p)", r":5:3: .*leaves 2\*dx\(dy\(p\)\)"),
        ("latents: p, q", "need 1 latent, not 2"),
        ("mean: u = x^2", r":5:3: .*leaves 2\*x"),
        ("mean: w = 1", "'w' is not a scalar unknown or latent"),
        ("latents: p\noutputs: s = p\nmean: u = 1", "mean for the latents"),
    ],
)
def test_what_contradicts_the_equations_is_refused(more, message):
    with pytest.raises(lcgpc.Error, match=message):
        analysed(DIV + more)


@pytest.mark.parametrize(
    "mean",
    ["psi = c*sin(x)*exp(y) + sqrt(x)", "u = c*sin(x)*exp(y), v = -c*cos(x)*exp(y) - x^-0.5/2"],
)
def test_the_mean_of_the_file_is_conditioned_around(mean):
    def field(points):
        x, y = points.T
        return np.column_stack(
            [3 * np.sin(x) * np.exp(y) + 1, -3 * np.cos(x) * np.exp(y) - 0.5 / np.sqrt(x)]
        )

    module = compiled(f"{DIV}parameters: c = 1\nmean: {mean}\n")
    gp = module.GaussianProcess(noise_variance=0.1, parameters={"c": 3}, mean=[1, 0])
    assert_close(gp.predict(Z), field(Z))
    expected, _, log_likelihood = reference.posterior(module, X, Y - field(X), Z, 0.1)
    assert_close(gp.condition(X, Y).predict(Z), expected + field(Z), 1e-10)
    assert gp.log_likelihood_ == pytest.approx(log_likelihood)
    with pytest.raises(lcgpc.Error, match=r"x = -1, y = 1 in row 0.*'mean:'"):
        gp.predict([[-1, 1]])


def test_a_mean_is_shifted_with_its_latent():
    t = np.array([0.3, 2.0])
    module = compiled(examples.text("delay") + "mean: psi = t^2 + pi\n")
    expected = np.column_stack([t**2 + np.pi, 2 * (t + 2) + ((t + 2) ** 2 + np.pi) / 2])
    assert_close(module.GaussianProcess(parameters={"h": 2}).predict(t), expected)


def test_declared_outputs_follow_a_constant_mean():
    module = compiled(DIV + "outputs: s = u/3 + 2*v(x + 1, y) + dx(v), r = y*v, w = dx(u)\n")
    for mean in ([3, 0], {"u": 3}, [3, 0, 1, 0, 0]):
        assert_close(module.GaussianProcess(mean=mean).predict([[5, 7]]), [[3, 0, 1, 0, 0]])
    for mean in ([3, 0, 2, 0, 0], [0, 1]):  # s is 1; r is not constant
        with pytest.raises(lcgpc.Error, match="does not satisfy"):
            module.GaussianProcess(mean=mean).predict([[5, 7]])


def test_no_constant_field_is_tangent_to_spheres():
    with pytest.raises(lcgpc.Error, match=r"does not satisfy x\*u \+ y\*v \+ z\*w = 0"):
        compiled("tangent").GaussianProcess(mean=[0, 0, 1]).predict([[1, 0, 0]])
