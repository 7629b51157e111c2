"""Repeated, embedded and lower components of the characteristic variety."""

import numpy as np
import pytest

from tests.reference import assert_close, derivative
from tests.systems import analysed, compiled

PLANE, SPACE = "coordinates: x, y\nunknowns: u\n", "coordinates: x, y, z\nunknowns: u\n"


@pytest.mark.parametrize(
    ("text", "truth", "equations"),
    [
        (
            PLANE + "equations: (dx - dy)^3(u) = 0",
            lambda x, y: x**2 * np.sin(x + y) + np.cos(x + y),
            [{(3, 0): 1, (2, 1): -3, (1, 2): 3, (0, 3): -1}],
        ),
        (
            PLANE + "equations:\n dx^3(u) = 0\n dx^2(dy(u)) = 0",
            lambda x, y: 3 * x**2 + x * np.cos(y) + np.sin(y),
            [{(3, 0): 1}, {(2, 1): 1}],
        ),
        (
            PLANE + "equations:\n dx^2(u) = pi*dx(u)\n dx(dy(u)) = -dx(u)",
            lambda x, y: np.exp(np.pi * x - y) + np.sin(y),
            [{(2, 0): 1, (1, 0): -np.pi}, {(1, 1): 1, (1, 0): 1}],
        ),
        (
            SPACE + "equations:\n dz^2(u) = 0\n dx(u) = 2*dy(u)",
            lambda x, y, z: z * np.sin(x + y / 2),
            [{(0, 0, 2): 1}, {(1, 0, 0): 1, (0, 1, 0): -2}],
        ),
    ],
    ids=["threefold", "embedded point", "isolated point", "double line"],
)
def test_the_prior_holds_such_solutions_and_nothing_else(text, truth, equations):
    module, rng = compiled(text), np.random.default_rng(0)
    X, Z = rng.uniform(0, 1, (2, 60, len(module.coordinates)))
    gp = module.GaussianProcess(n_basis=300).condition(X, truth(*X.T))
    assert_close(gp.predict(Z)[:, 0], truth(*Z.T), 1e-3)
    with pytest.warns(UserWarning, match="does not hold"):
        gp.set_params(noise_variance=1e-3).condition(X, np.sin(5 * X[:, 0]) * X[:, 1] ** 3)
    for terms in equations:
        parts = [c * derivative(gp.predict, Z[:5], powers, 0.3) for powers, c in terms.items()]
        assert np.abs(sum(parts)).max() < 1e-6 * (1 + np.abs(parts).max())


@pytest.mark.parametrize("seed", range(4))
def test_each_factor_of_a_random_product_gets_its_multiplicity(seed):
    rng = np.random.default_rng(seed)
    slopes, powers = rng.choice(9, 2, replace=False) + 1, rng.integers(1, 4, 2)
    factors = "*".join(f"(dx + {s}*dy)^{p}" for s, p in zip(slopes, powers, strict=True))
    sheets = analysed(PLANE + f"equations: ({factors})(u) = 0").finite.sheets
    found = {str(own.polynomials[0][1].as_expr()): own.degree + 1 for own in sheets}
    names = (f"dx + {s}*dy".replace(" 1*", " ") for s in slopes)
    assert found == dict(zip(names, powers, strict=True))


def test_a_b_of_ones_own_is_not_completed_by_repeated_components():
    text = "coordinates: x, y\nunknowns: u, v\nequations: dx^2(dx(u) + dy(v)) = 0\n"
    assert analysed(text).finite
    assert not analysed(text + "latents: g\nparametrization: u = dy(g), v = -dx(g)").finite
