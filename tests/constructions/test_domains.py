"""Domains: their faults, points outside them, and the priors that they make possible."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import airy, erf

import lcgpc
from benchmarks.classics import CASES
from lcgpc import report, residual
from tests.reference import assert_close, derivative
from tests.systems import DIV, HEAT, analysed, compiled

LINE, PLANE = "coordinates: x\nunknowns: y\n", "coordinates: x, y\nunknowns: u\n"
AIRY, LAPLACE = LINE + "equations: dx^2(y) = x*y\n", PLANE + "equations: laplace(u) = 0\n"
ROTATION = "coordinates: x, t\nunknowns: u\nequations: dt(u) = t*x*dx(u)\ndomain: 0 < x < 1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AIRY, r"needs a domain(?s:.*)domain: 0 < x < 1"),
        (AIRY + "domain: 2 < x < 1", "4:1: the domain is empty"),
        (LAPLACE + "domain: x^2 + y^2 < 1, x + y > 2", "empty"),
        (AIRY + "domain: x > 0", "not bounded.*along x"),
        (HEAT + "domain: 0 < x < 1\nboundary: u = 0 on x = 0, x = 2", "x - 2 = 0 lies outside"),
        (LAPLACE + "domain: 0 < x < 1\nboundary: u = 0 on y = 0 for 2 < x < 3", "lies outside"),
        (LINE + "equations: dx(y) = y/(x - 1)\ndomain: 0 < x < 2", "a pole at x = 1,"),
        (LINE + "equations: dx(y) = tan(x)*y\ndomain: 0 < x < 2", "a pole at x = 1.5708"),
        (LAPLACE.replace("= 0", "= u/(x^2 + y^2)") + "domain: x^2 + y^2 < 1", "x = 0, y = 0"),
        (LINE + "equations: dx(y) = log(x)*y\ndomain: -1 < x < 2", "no value at"),
        (DIV + "boundary: v = 0 on y = 0 for x < 0", "'for' needs a domain"),
        (LAPLACE + "domain: x = 1", "not an inequality"),
        (LAPLACE + "domain: 0 < x > 1", "both ways"),
        (LAPLACE + "domain: y > sin(x)", "not a polynomial inequality"),
        (LAPLACE + "domain: 0 < w", "'w' is not declared"),
        (LAPLACE + "domain: y > 0\nkernel: se", "no latent for this kernel"),
    ],
)
def test_a_bad_domain_names_its_fault(text, message):
    with pytest.raises(lcgpc.Error, match=message):
        lcgpc.compile(text)


@pytest.mark.parametrize(
    ("name", "method", "exact"),
    [
        ("stokes", "exponential solutions", True),
        ("globe", "the parametrization", True),
        ("beam", "autonomous solutions", True),
        ("gravity", "harmonic kernel", True),
        ("pipe", "modes of a strip", False),
        ("capacitor", "polynomials on the domain", False),
    ],
)
def test_the_report_names_the_construction_and_its_residual(name, method, exact):
    found = analysed(CASES[name].text)
    size = residual.measured(found)
    assert size == 0 if exact else 0 < size < 1e-6
    line = next(own for own in report.as_text(found, size).split("\n") if "Construction" in own)
    assert method in line
    assert ("exactly" if exact else f"residual of {size:.1e}") in line
    assert json.loads(report.as_json(found, size)).get("exact", True) == exact


def test_outside_the_domain_data_are_refused_and_predictions_are_nan():
    gp = compiled(AIRY + "domain: -3 ≤ x <= 1").GaussianProcess()
    x = np.array([-3 - 1e-9, -1, 1 + 1e-9])
    gp.condition(x, airy(x)[0])
    for call in (gp.condition, gp.fit, gp.score):
        with pytest.raises(lcgpc.Error, match=r"x = 1\.001 in row 1.*x <= 1 does not hold"):
            call([0, 1.001], [0, 0])
    Z, outside = np.array([-4, -2, 2, 0.5]), np.array([True, False, True, False])
    with pytest.warns(UserWarning, match="2 of 4 points") as said:
        mean, covariance = gp.predict(Z, return_cov=True)
    assert len(said) == 1
    assert_close(mean[~outside, 0], airy(Z[~outside])[0], 1e-6)
    assert (np.isnan(covariance) == (outside | outside[:, None])).all()
    with pytest.warns(UserWarning, match="outside"):
        assert (np.isnan(gp.sample(Z, 3, 0)[:, :, 0]) == outside).all()
    with pytest.warns(UserWarning, match="1 of 1"):
        assert np.isnan(gp.predict([7], return_std=True)).all()


def test_an_open_axis_ends_a_tenth_beyond_the_data():
    def truth(X):
        return np.sin(X[:, 0] * np.exp(X[:, 1] ** 2 / 2))

    X = np.vstack([np.random.default_rng(0).random((80, 2)), [[0, 0], [1, 1]]])
    gp, Z = compiled(ROTATION).GaussianProcess().condition(X, truth(X)), np.array([[0.4, 1.09]])
    assert_close(gp.predict(Z)[0], truth(Z), 1e-4)
    with pytest.warns(UserWarning, match="a tenth of the data's span"):
        assert np.isnan(gp.predict([[0.4, 1.11]])).all()


def test_draws_meet_a_condition_on_its_segment_and_not_beyond():
    text = DIV + "domain: -1 < x < 1, 0 < y < 1\nboundary: v = 1 on y = 0 for -1 <= x <= -0.5"
    gp = compiled(text).GaussianProcess(lengthscale=0.1, n_basis=500)
    v = gp.sample([[-0.9, 0], [-0.6, 0], [0.9, 0]], 20, 0)[:, :, 1]
    assert np.abs(v[:, :2] - 1).max() < 1e-6
    assert v[:, 2].std() > 0.02


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (
            "equations: dx^2(y) = 900*y\nboundary:\n y = 1 on x = 0\n dx(y) = 0 on x = 2",
            lambda x: np.cosh(30 * (2 - x)) / np.cosh(60),
        ),
        (
            "equations: dx^2(y) = y\nboundary: y = 2 on x = 0\ndomain: x > 0",
            lambda x: 2 / np.exp(x),
        ),
        (
            "equations: dx^2(y) = x*y + 1\nboundary: y = 0, dx(y) = 0 on x = 0\ndomain: 0 < x < 2",
            lambda x: solve_ivp(
                lambda x, s: [s[1], x * s[0] + 1], (0, 2), [0, 0], t_eval=x, rtol=1e-11, atol=1e-12
            ).y[0],
        ),
    ],
    ids=["boundary layer", "half line", "initial values"],
)
def test_where_one_solution_is_left_the_prior_is_that_solution(text, truth):
    x = np.linspace(0, 2, 41)
    mean, std = compiled(LINE + text).GaussianProcess().predict(x, return_std=True)
    assert_close(mean[:, 0], truth(x), 1e-8)
    assert std.max() < 1e-7


def test_a_resonance_leaves_a_mode_free_or_no_solution():
    text = LINE + "parameters: b = 0\nequations: dx^2(y) + pi^2*y = 0\nboundary:\n y = 0 on x = 0\n"
    module, x = compiled(text + " y = b on x = 1"), np.linspace(0, 1, 9)
    gp = module.GaussianProcess().condition([0.5], [3])
    assert_close(gp.predict(x)[:, 0], 3 * np.sin(np.pi * x), 1e-7)
    with pytest.raises(lcgpc.Error, match="no solution has these boundary values"):
        module.GaussianProcess(parameters={"b": 1}).predict(x)


def test_clashing_corners_are_warned_of():
    text = LAPLACE + "domain: 0 < x < 1, 0 < y < 1\nboundary:\n u = 1 on y = 0\n u = 0 on x = 0"
    with pytest.warns(UserWarning, match="only to .* corner"):
        compiled(text).GaussianProcess(noise_variance=1).condition([[0.5, 0.5]], [0.5])


@pytest.mark.parametrize(
    ("text", "kernel"),
    [
        (
            "coordinates: x, y, z\nunknowns: u\nparameters: a = 2\nequations: laplace(u) = 0\n"
            "domain: z < a\noutputs:\n g = dz(u)\n w = dx(u(x, y, z - 1/2))",
            lambda r, depth: 1.4 / np.sqrt(np.sum(r**2, axis=-1) + (4 - depth + 1.4) ** 2),
        ),
        (
            LAPLACE + "domain: y > -1\noutputs:\n g = dy(u)\n w = dx(u(x, y + 1/2))",
            lambda r, depth: 1.4 * (depth + 3.4) / (np.sum(r**2, axis=-1) + (depth + 3.4) ** 2),
        ),
    ],
    ids=["space", "plane"],
)
def test_the_harmonic_kernel_is_its_closed_form_and_harmonic(text, kernel):
    module, rng = compiled(text), np.random.default_rng(0)
    d = len(module.coordinates)
    X, Z, units = *rng.uniform(-0.5, 0.5, (2, 6, d)), np.eye(d, dtype=int)
    away = units[-1] / 2 * (1 if d == 2 else -1)

    def outputs(f, P):
        return np.stack([f(P), derivative(f, P, units[-1]), derivative(f, P + away, units[0])], 1)

    def rows(P):
        def plain(Q):
            return 3 * kernel(Q[:, None, :-1] - P[:, :-1], Q[:, None, -1] + P[:, -1])

        return outputs(plain, Z).reshape(-1, len(P)).T

    K, W = module.gram(X, Z, lengthscale=0.7, variance=3), rng.normal(size=(6, 3))
    assert_close(K, outputs(rows, X).reshape(K.shape), 1e-9)
    assert_close(module.matvec(X, Z, W, lengthscale=0.7, variance=3).ravel(), K @ W.ravel())
    assert_close(module.matvec(X, None, W).ravel(), module.gram(X) @ W.ravel())
    gp = module.GaussianProcess(noise_variance=0.01).condition(X, W)
    parts = [derivative(gp.predict, Z, 2 * unit) for unit in units]
    assert np.abs(sum(parts)).max() < 1e-8 * np.abs(parts).max()


def test_a_survey_is_continued_upwards_by_the_solver_for_large_data():
    text = "coordinates: x, y, z\nunknowns: B[x,y,z]\nequations:\n curl(B) = 0\n div(B) = 0\n"
    module, case, rng = compiled(text + "domain: z > 0"), CASES["gravity"], np.random.default_rng(0)

    def field(P):
        return np.hstack([derivative(case.values, P, unit) for unit in np.eye(3, dtype=int)])

    X, Z = rng.uniform([-3, -3, 0], [3, 3, 0.1], (500, 3)), rng.uniform(-1, 1, (20, 3)) * [1, 1, 0]
    Z[:, 2] = 0.5
    settings = {"lengthscale": 0.6, "noise_variance": 1e-5}
    exact, iterative = (
        module.GaussianProcess(solver=name, **settings).condition(X, field(X)).predict(Z, True)
        for name in ("exact", "iterative")
    )
    assert_close(exact[0], field(Z), 0.01)
    assert_close(iterative[0], exact[0], 1e-5)
    np.testing.assert_allclose(iterative[1], exact[1], rtol=0.02)


def test_an_initial_condition_holds_however_late_the_data_begin():
    text = HEAT + "domain: 0 < x < pi\nboundary:\n u = 0 on x = 0, x = pi\n u = sin(x) on t = 0"
    gp = compiled(text).GaussianProcess(noise_variance=1).condition([[1, 0.8], [2, 1]], [3, 3])
    assert gp.predict([[1, 0.9]])[0, 0] == pytest.approx(np.sin(1) * np.exp(-0.9), abs=1e-6)


def test_a_parameter_may_not_shift_an_output_out_of_the_half_space():
    module = compiled(LAPLACE + "parameters: h = 1\ndomain: y > 0\noutputs: up = u(x, y + h)")
    assert module.gram([[0, 0]])[1, 1] == pytest.approx(1 / 2)
    with pytest.raises(lcgpc.Error, match="shifted out of the half space"):
        module.gram([[0, 0]], parameters={"h": -2})


def test_without_data_a_thin_layer_is_resolved_or_warned_of():
    text = LINE + "equations: dx^2(y)/10000 + x*dx(y) = 0\ndomain: -1 < x < 1\n"
    module, x = compiled(text + "boundary: y = x on x^2 = 1"), np.array([0.005, 0.02, 0.5])
    assert_close(module.GaussianProcess().predict(x)[:, 0], erf(x * 5000**0.5), 1e-6)
    with pytest.warns(UserWarning, match="only to .*Raise n_basis"):
        module.GaussianProcess(n_basis=50).predict(x)
