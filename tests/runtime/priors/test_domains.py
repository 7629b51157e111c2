"""The geometry of domains, and the functions on them."""

import numpy as np
import pytest

from lcgpc.constructions.regions import domain_of
from lcgpc_runtime.priors.discrete.space import Space
from tests.reference import assert_close, derivative
from tests.systems import system

INF = np.inf


def domain(text):
    return domain_of(system(f"coordinates: x, y\nunknowns: u\nequations: none\ndomain: {text}"))


@pytest.mark.parametrize(
    ("text", "box"),
    [
        ("x > 0, y > 0, x + 2*y < 4", [[0, 0], [4, 2]]),
        ("x^2 < 4, y > 1", [[-2, 1], [2, INF]]),
        ("x^4 + y^4 < 1e-24", [[-1e-6, -1e-6], [1e-6, 1e-6]]),
        ("y > x^2, y < 9", [[-3, 0], [3, 9]]),
        ("-1 < x - y < 1", [[-INF, -INF], [INF, INF]]),
        ("x^2 + y^2 > 1, 0 < y < 1/2", [[-INF, 0], [INF, 0.5]]),
    ],
)
def test_the_box_of_a_domain(text, box):
    size = np.abs(box)[np.isfinite(box)].max(initial=0)
    np.testing.assert_allclose(domain(text).box, box, rtol=0, atol=1e-5 * size)


@pytest.mark.parametrize("seed", range(8))
def test_the_box_of_a_random_ellipse_in_any_units(seed):
    rng = np.random.default_rng(seed)
    axes = rng.uniform(0.3, 1, 2) * 10.0 ** rng.integers(-5, 6)
    centre = rng.normal(size=2) * axes * 10.0 ** rng.integers(3)
    text = "((x - ({}))/{})^2 + ((y - ({}))/{})^2 < 1".format(*np.transpose([centre, axes]).ravel())
    assert_close((domain(text).box - centre) / axes, [[-1, -1], [1, 1]], 1e-4)


def test_functions_around_a_hole_have_the_right_derivatives_and_hold_a_dipole():
    own = domain("-2 < x < 2, -2 < y < 2, (x - 0.3)^2 + y^2 > 1/4")
    space, X = Space(own, own.box, 500), own.inside(own.box, 1000)
    Z = X[np.hypot(X[:, 0] - 0.3, X[:, 1]) > 1][:3]
    for powers in ([1, 0], [1, 2]):
        wanted = derivative(lambda P: space.at(P, [0, 0]), Z, powers, 0.1, 15)
        assert_close(space.at(Z, powers), wanted, 1e-7)
    F, dipole = space.at(X, [0, 0]), (1 / (X[:, 0] - 0.3 + 1j * X[:, 1])).real
    assert_close(F @ np.linalg.lstsq(F, dipole, rcond=None)[0], dipole, 1e-7)
