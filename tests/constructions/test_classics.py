"""Whole fits of classic systems against their known solutions, and what `fit` does to a basis."""

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import airy

import lcgpc
from benchmarks import textbook
from benchmarks.classics import CASES
from tests.reference import assert_close, derivative
from tests.systems import DIV, HEAT, compiled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STRING = """coordinates: x, t
unknowns: u
parameters: c = 1
equations: dt^2(u) = c^2*dx^2(u)
domain: 0 < x < pi
boundary: u = 0 on x = 0, x = pi
"""
LINE = "coordinates: t\nunknowns: x\n"


def fitted(text, box, truth, count=120, noise=1e-3, estimate=(), **settings):
    """The process, and its error on new points against the size of the solution."""
    rng = np.random.default_rng(0)
    X, Z = rng.uniform(*np.transpose(box), (2, count, len(box)))
    Y, wanted = (np.atleast_2d(truth(*own.T)).T for own in (X, Z))
    gp = compiled(text).GaussianProcess(**settings)
    gp.fit(X, textbook.noisy(Y, noise, rng), estimate)
    return gp, np.linalg.norm(gp.predict(Z) - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("name", CASES)
def test_a_classic_system_is_recovered_and_saved(name, tmp_path, monkeypatch):
    found = textbook.solve(CASES[name], 1, 120)
    assert found.error < 0.01
    assert 0.02 < np.median(found.scores) < 3
    assert found.gp.report_.get("residual", 0) < 1e-5
    found.gp.save(tmp_path / "m")
    if name in ("globe", "gravity"):  # from the saved B, and where there is none
        monkeypatch.setattr("lcgpc.loading.compiled_with", lambda *_: None)
    assert np.load(tmp_path / "m")["format_version"] == 2
    loaded = lcgpc.load(tmp_path / "m")
    assert_close(*(np.array(p.predict(found.X, True)) for p in (loaded, found.gp)), 1e-9)


@pytest.mark.slow
def test_velocities_give_the_pressure_gradient_and_displacements_poissons_ratio():
    assert textbook.pressure_gradient(0) < 0.05
    error, spread = textbook.poissons_ratio(0)
    assert abs(error) < 3 * spread < 0.02


@pytest.mark.slow
def test_a_string_is_right_for_all_time_and_gives_its_speed():
    def truth(x, t):
        return np.sin(x) * np.cos(1.2 * t) + np.sin(3 * x) * np.sin(3.6 * t) / 2

    gp, _ = fitted(STRING, [(0, np.pi), (0, 5)], truth, estimate=["c"])
    assert abs(gp.parameters_["c"] - 1.2) < 4 * gp.parameters_std_["c"] < 1e-3
    gp, _ = fitted(STRING, [(0, np.pi), (0, 5)], truth, parameters={"c": 1.2})
    late = np.random.default_rng(1).uniform([0, 1e4], [np.pi, 2e4], (30, 2))
    assert_close(gp.predict(late)[:, 0], truth(*late.T), 2e-3)


def test_a_delay_equation_gives_its_gain():
    case = CASES["delay"]
    gp, error = fitted(case.text, case.box, case.solution, estimate=["a"], parameters={"a": 1.1})
    assert abs(gp.parameters_["a"] - 1.4) < 4 * gp.parameters_std_["a"] < 0.01
    assert error < 1e-3


@pytest.mark.parametrize(
    ("text", "box", "truth"),
    [
        (HEAT, [(0, 3), (0, 6)], lambda x, t: np.exp(-x) * np.cos(2 * t - x)),
        (HEAT + "domain: x > 0", [(0, 3), (0, 6)], lambda x, t: np.exp(-x) * np.cos(2 * t - x)),
        (HEAT, [(500, 502), (2020, 2021)], lambda x, t: np.exp(4 * (2020 - t)) * np.sin(2 * x)),
        ("oscillator", [(2020, 2030)], lambda t: np.exp((2020 - t) / 5) * np.cos(3.96**0.5 * t)),
        (LINE + "equations: dt^2(x) = x", [(0, 60)], lambda t: np.exp(-t) + np.exp(t - 60)),
        (
            "coordinates: x, y\nunknowns: p\nequations:\n dx^3(p) = 0\n dy(p) = 0",
            [(1e6, 1e6 + 1), (0, 1)],
            lambda x, y: (x - 1e6) ** 2,
        ),
    ],
    ids=[
        "soil",
        "soil in a half space",
        "heat, far",
        "oscillator, far",
        "stiff",
        "polynomial, far",
    ],
)
def test_fit_moves_a_basis_to_where_it_holds_the_data(text, box, truth):
    assert fitted(text, box, truth, 200)[1] < 5e-3


def test_fit_grows_a_basis_unless_its_size_is_given_and_then_warns():
    def truth(t):
        return np.exp(np.sin(t))

    text = CASES["swing"].text.replace("12", "40")
    assert fitted(text, [(0, 40)], truth)[1] < 1e-3
    with pytest.warns(UserWarning) as said:  # noqa: PT030
        fitted(text, [(0, 40)], truth, n_basis=40)
    assert any("does not hold the data" in (t := str(w.message)) and "n_basis" in t for w in said)


def test_data_that_break_the_equations_are_warned_of():
    with pytest.warns(UserWarning, match="does not hold the data"):
        fitted(STRING, [(0, np.pi), (0, 9)], lambda x, t: np.sin(x) * np.cos(1.5 * t), 200)
    X = np.random.default_rng(0).uniform(0, 3, (200, 2))
    with pytest.warns(UserWarning, match="does not hold the data.*`fit`"):
        compiled(STRING).GaussianProcess(noise_variance=1e-4).condition(X, X[:, 1])


def test_the_fitted_settings_maximise_the_dense_likelihood():
    case, rng = CASES["capacitor"], np.random.default_rng(0)
    module, X = compiled(case.text), case.points(60, rng)
    y = textbook.noisy(case.values(X), 0.01, rng)[:, 0]
    gp = module.GaussianProcess(n_basis=300).fit(X, y)
    settings = {"lengthscale": gp.lengthscale_, "n_basis": 300}
    y = y - module.GaussianProcess(**settings).predict(X)[:, 0]

    def dense(variance, noise):
        K = module.gram(X, variance=variance, **settings) + noise * np.eye(len(X))
        return -(y @ np.linalg.solve(K, y) + np.linalg.slogdet(2 * np.pi * K)[1]) / 2

    best = dense(gp.variance_, gp.noise_variance_)
    assert gp.log_likelihood_ == pytest.approx(best, abs=1e-3)
    for a, b in [(1.5, 1), (0.7, 1), (1, 1.1), (1, 0.9)]:
        assert dense(a * gp.variance_, b * gp.noise_variance_) < best


@pytest.mark.slow
def test_outputs_in_different_units_get_a_noise_each():
    case, rng = CASES["stokes"], np.random.default_rng(0)
    X = case.points(150, rng)
    Y = case.values(X) + rng.normal(0, [0.003, 0.003, 0.3], (150, 3))
    gp = compiled(case.text).GaussianProcess(noise_variance="each", n_basis=160).fit(X, Y)
    assert np.sqrt(gp.noise_variance_) == pytest.approx([0.003, 0.003, 0.3], rel=0.25)
    Z = 0.8 * X[:9]
    slopes = [derivative(gp.predict, Z, powers) for powers in ([2, 0], [0, 2], [1, 0])]
    assert_close(slopes[0][:, 0] + slopes[1][:, 0], slopes[2][:, 2], 1e-7)


@pytest.mark.parametrize(
    ("text", "box", "truth"),
    [
        (
            STRING.replace("c^2*dx^2(u)", "dx^2(u) - 2*dt(u)"),
            [(0, np.pi), (0, 4)],
            lambda x, t: t * np.exp(-t) * np.sin(x),
        ),
        (
            DIV + "domain: 1 < x^2 + y^2 < 9",
            [(1, 2), (-2, 2)],
            lambda x, y: np.array([x, y]) / (x**2 + y**2),
        ),
    ],
    ids=["critical damping", "a source in a hole"],
)
def test_solutions_that_plain_modes_or_b_would_miss(text, box, truth):
    gp, error = fitted(text, box, truth, 100)
    assert error < 5e-3
    assert gp.report_["residual"] < 1e-5


def test_a_standard_error_is_that_of_least_squares():
    text = LINE + "parameters: k = 1\nequations: dt^2(x) + k*t*x = 0\ndomain: 0 < t < 13"
    t, rng = np.linspace(0, 13, 300), np.random.default_rng(0)

    def model(t, k, a, b):
        return np.dot([a, b], np.array(airy(-np.cbrt(k) * t))[[0, 2]])

    y = model(t, 1.1, 1, 0) + rng.normal(0, 1e-3, 300)
    found, covariance = curve_fit(model, t, y, [1.1, 1, 0])
    gp = compiled(text).GaussianProcess().fit(t, y, ["k"])
    assert gp.parameters_std_["k"] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.05)
    assert gp.parameters_["k"] == pytest.approx(found[0], abs=0.2 * gp.parameters_std_["k"])


def test_few_values_that_a_half_line_cannot_hold_are_warned_of():
    with pytest.warns(UserWarning, match="does not hold the data.*two ends"):
        fitted(LINE + "equations: dt(x) = x\ndomain: t > 0", [(0, 2)], np.exp, 12)


def test_a_mode_as_fine_as_the_points_is_not_taken_for_noise():
    def truth(x, t):
        return np.sin(x) * np.cos(t) + 0.3 * np.sin(30 * x) * np.cos(30 * t)

    assert fitted(STRING, [(0, np.pi), (0, np.pi)], truth, 600, 0.01)[1] < 0.02
