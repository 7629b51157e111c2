"""The examples of Lange-Hegermann (NeurIPS 2018), against their closed forms."""

import numpy as np
import pytest

import lcgpc
from tests.reference import assert_close
from tests.systems import SHARED, compiled, needs_shared


def test_maxwell_has_four_potentials_and_the_known_variances():
    maxwell = compiled("maxwell")
    assert len(maxwell.latents) == 4
    _, std = maxwell.GaussianProcess().predict([[0.3, -1, 2, 5]], return_std=True)
    np.testing.assert_allclose(std[0] ** 2, [2] * 6 + [10] * 3 + [18], rtol=1e-14)


def test_the_magnetic_field_circles_one_current():
    gp = compiled("maxwell").GaussianProcess()
    gp.condition([[0, 0, 0, 0]], {"Jx": [0], "Jy": [0], "Jz": [1], "rho": [0]})
    x, y = np.random.default_rng(0).uniform(-3, 3, (2, 200))
    B = gp.predict({"x": x, "y": y, "z": 0 * x, "t": 0 * x}, outputs=["Bx", "By", "Bz"])
    size = (4 - x**2 - y**2) / 10 * np.exp(-(x**2 + y**2) / 2)
    np.testing.assert_allclose(B, np.column_stack([-y * size, x * size, 0 * x]), rtol=0, atol=1e-8)


def test_slopes_alone_determine_a_function_up_to_a_constant():
    x = np.linspace(0, 5, 30)
    gp = compiled("derivative").GaussianProcess().condition(x, {"slope": np.cos(x)})
    f = gp.predict(x, outputs=["f"])[:, 0]
    np.testing.assert_allclose(f - f[0], np.sin(x), atol=1e-5)


def test_the_control_system_has_the_covariance_of_the_paper():
    for s, t in np.random.default_rng(0).uniform(0.5, 3, (20, 2)):
        both = (t - s - 1) * (s - t - 1) / (s * t) ** 3
        K = np.array([[1, (s - t) / t**3], [(t - s) / s**3, both]]) * np.exp(-((s - t) ** 2) / 2)
        assert_close(compiled("control").gram([s], [t]), K)


def test_the_input_is_integrated():
    t = np.linspace(1, 5, 41)
    Y = {"x": np.where(t == 1, 0, np.nan), "u": 1 / (t**4 + 1)}
    gp = compiled("control").GaussianProcess(noise_variance=1e-10).condition(t, Y)
    assert gp.predict([5])[0, 0] == pytest.approx(np.log(626 / 2) / 4, abs=2e-5)


def test_an_input_is_found_that_steers_the_state():
    t = np.array([1, *np.linspace(2, 5, 31)])
    gp = (
        compiled("control").GaussianProcess(noise_variance=1e-6).condition(t, {"x": 1.0 * (t == 1)})
    )
    x, u = gp.predict([1, 1.25, 1.5]).T
    expected = [-2.428445, -0.252334, 0.485026, 0.174743]
    np.testing.assert_allclose([u[0], u[2], x[1], x[2]], expected, rtol=0, atol=5e-7)


@pytest.mark.parametrize("call", ["gram", "matvec", "condition", "predict"])
def test_a_pole_is_refused_by_name(call):
    module, t, Y = compiled("control"), [1.0, 0.0], np.ones((2, 2))
    gp = module.GaussianProcess()
    calls = {
        "gram": lambda: module.gram([1.0], t),
        "matvec": lambda: module.matvec(t, None, Y),
        "condition": lambda: gp.condition(t, Y),
        "predict": lambda: gp.predict(t),
    }
    with pytest.raises(
        lcgpc.Error, match=r"(?s)t = 0 in row 1.*denominator t\^3.*ring: polynomial"
    ):
        calls[call]()


@pytest.mark.parametrize(("name", "point"), [("control", [1e-60]), ("sphere", [1e200, 0, 0])])
def test_a_point_at_which_the_covariance_overflows_is_refused(name, point):
    with pytest.raises(lcgpc.Error, match=r"row 0.*overflows"):
        compiled(name).gram([point])


def test_tangent_fields_have_the_covariance_of_the_paper():
    for p, q in np.random.default_rng(0).normal(size=(20, 2, 3)):
        K = (p @ q * np.eye(3) - np.outer(q, p)) * np.exp(-np.sum((p - q) ** 2) / 2)
        assert_close(compiled("tangent").gram([p], [q]), K)


@pytest.mark.parametrize(
    ("name", "count", "expected"),
    [
        ("tangent", 4, [-0.27155616, 0.34671365, -0.12137692]),
        ("sphere", 2, [-0.27155616, 0.36512275, -0.13863546]),
    ],
)
def test_fields_on_the_sphere_follow_vectors_on_the_equator(name, count, expected):
    X = [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]
    Y = [[0, 0, 1], [0, 0, 1], [0, 0, -1], [0, 0, -1]]
    gp = compiled(name).GaussianProcess().condition(X[:count], Y[:count])
    np.testing.assert_allclose(gp.predict([[0.48, 0.6, 0.64]])[0], expected, rtol=0, atol=5e-9)


@needs_shared
def test_the_tangent_prior_predicts_the_wind():
    rows = np.loadtxt(SHARED / "data" / "wind_200hpa_jan.csv", delimiter=",", skiprows=1)
    train, test = rows[::53], np.delete(rows, np.s_[::53], axis=0)
    gp = compiled("tangent").GaussianProcess(lengthscale=0.277, variance=186, noise_variance=0.335)
    mean = gp.condition(train[:, :3], train[:, 3:6]).predict(test[:, :3])
    assert np.sqrt(np.mean((mean - test[:, 3:6]) ** 2)) == pytest.approx(1.298, abs=5e-4)
    assert np.abs(np.sum(mean * test[:, :3], axis=1)).max() < 1e-10
