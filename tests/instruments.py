"""A radar with every Gaussian term of noise, and dense NumPy for it."""

import numpy as np

from tests.systems import DIV

RADAR = DIV + "covariates: ex, ey, t, line\noutputs: speed = ex*u + ey*v\n"
NOISY = RADAR + "noise: white + drift(t) + offset(line) + linear(ex, x)\n"
NAMES = ["x", "y", "ex", "ey", "t", "line"]
SETTINGS = {
    "lengthscale": 0.7,
    "variance": 0.5,
    "noise.drift.variance": 0.02,
    "noise.drift.time": 6.0,
    "noise.offset.variance": 0.03,
    "noise.linear.variance": 0.01,
}


def points(count, seed):
    rng = np.random.default_rng(seed)
    angle, t = rng.uniform(0, 7, count), rng.integers(count, size=count)
    rest = np.cos(angle), np.sin(angle), t, rng.integers(4, size=count)
    return np.column_stack([rng.uniform(0, 2, (count, 2)), *rest])


def readout(X):
    """From (u, v) at each point to (u, v, speed)."""
    rows = np.zeros((len(X), 3, len(X), 2))
    for i, own in enumerate(X):
        rows[i, :, i] = [1, 0], [0, 1], own[2:4]
    return rows.reshape(3 * len(X), -1)


def field(X, Z, h=SETTINGS):
    """u = dy(psi) and v = -dx(psi), for a squared exponential psi."""
    r = (X[:, None, :2] - Z[:, :2]) / h["lengthscale"]
    k, turned = np.exp(-(r**2).sum(axis=2) / 2), r[..., ::-1] * [1, -1]
    K = np.einsum("ij,ijab->iajb", k, np.eye(2) - turned[..., None] * turned[..., None, :])
    K = K.reshape(2 * len(X), -1) * h["variance"] / h["lengthscale"] ** 2
    return readout(X) @ K @ readout(Z).T


def noise(X, Z, h=SETTINGS):
    N = h["noise.drift.variance"] * np.exp(-abs(X[:, 4:5] - Z[:, 4]) / h["noise.drift.time"])
    N += h["noise.offset.variance"] * (X[:, 5:] == Z[:, 5])
    N += h["noise.linear.variance"] * X[:, [2, 0]] @ Z[:, [2, 0]].T
    return np.kron(N, np.eye(3))


def draw(X, white, seed):
    C = field(X, X) + noise(X, X) + white * np.eye(3 * len(X))
    rng = np.random.default_rng(seed)
    Y = (np.linalg.cholesky(C) @ rng.normal(size=len(C))).reshape(-1, 3)
    return np.where(rng.random(Y.shape) < 0.2, np.nan, Y)


def log_likelihood(C, y):
    seen = ~np.isnan(y)
    C, y = C[np.ix_(seen, seen)], y[seen]
    return -(y @ np.linalg.solve(C, y) + np.linalg.slogdet(2 * np.pi * C)[1]) / 2


def posterior(C, cross, prior, y):
    seen = ~np.isnan(y)
    solved = np.linalg.solve(C[np.ix_(seen, seen)], cross[:, seen].T)
    return y[seen] @ solved, prior - cross[:, seen] @ solved
