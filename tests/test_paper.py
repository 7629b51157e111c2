"""The examples of Lange-Hegermann (NeurIPS 2018), against their closed forms."""

import numpy as np

from tests.systems import compiled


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
