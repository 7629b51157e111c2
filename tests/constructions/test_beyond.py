"""Autonomous solutions, exponential solutions, boundaries and right-hand sides."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import j0

import lcgpc
from lcgpc import examples
from lcgpc.algebra.notation import Notation
from lcgpc.errors import NotCoveredError
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import hyper
from tests.reference import assert_close, derivative
from tests.systems import DIV, HEAT, PENDULUMS, analysed, compiled

pytestmark = pytest.mark.filterwarnings("ignore:the fit ended")
LINE, PLANE = "coordinates: t\nunknowns: x\n", "coordinates: x, y\nunknowns: u\n"
EQUAL = PENDULUMS.replace("l2*", "l1*").replace(", l2 = 2", "")
QUINTIC = (
    LINE
    + "parameters: c = 1\nequations: dt^5(x) + 3*dt^3(x) + c*dt(x) + x = 0\n"
    + "outputs: w = t*dt(x(t - 1))"
)
VARYING = "coordinates: t\nunknowns: x, y, u\nequations:\n dt(x) = u\n t*dt(y) - t*u = x - y\n"


def trajectory(motion, start, inputs=lambda t: np.zeros((0, len(t))), end=5):
    def at(t):
        path = solve_ivp(motion, (0, end), start, dense_output=True, rtol=1e-12, atol=1e-12)
        return path.sol(t), inputs(t)

    return at


def pipes(t):
    return np.array([np.sin(t), np.cos(t / 2)])


TRAJECTORIES = {
    "tanks": (trajectory(lambda t, _: [[1, 0], [1, 1], [0, 1]] @ pipes(t), [3, -1, 2], pipes), 3),
    EQUAL: (
        trajectory(
            lambda t, s: [*s[2:], *(np.sin(t) - 9.81 * s[:2])],
            [0.1, -0.2, 0, 0],
            lambda t: np.sin([t]),
        ),
        2,
    ),
    "oscillator": (trajectory(lambda t, s: [s[1], -0.4 * s[1] - 4 * s[0]], [1, 2]), 1),
    LINE + "equations: (dt^2 + 1)^2(x) = 0": (
        trajectory(lambda t, s: [*s[1:], -2 * s[2] - s[0]], [1, 2, 0, 1]),
        1,
    ),
}


@pytest.mark.parametrize("text", TRAJECTORIES, ids=["tanks", "pendulums", "oscillator", "repeated"])
def test_thirty_clean_points_give_a_trajectory_with_an_autonomous_part(text):
    path, states = TRAJECTORIES[text]
    t, between = np.linspace(0, 5, 30), np.linspace(0.05, 4.95, 50)
    Y, truth = (np.vstack([(own := path(at))[0][:states], own[1]]).T for at in (t, between))
    for method in ("condition", "fit"):
        gp = getattr(compiled(text).GaussianProcess(), method)(t, Y)
        assert_close(gp.predict(between), truth, 1e-4)


def test_a_recurrence_is_continued_on_its_lattice_and_nowhere_else():
    f = [2.0, 1.0]
    while len(f) < 40:
        f.append(f[-1] + f[-2])
    gp = compiled("fibonacci").GaussianProcess().condition(range(30), f[:30])
    np.testing.assert_allclose(gp.predict([-2, -1, *range(40)])[:, 0], [3, -1, *f], rtol=1e-6)
    with pytest.raises(lcgpc.Error, match=r"t = 0\.5 in row 1.*whole multiple"):
        gp.predict([0, 0.5])
    with pytest.raises(lcgpc.Error, match="overflows"):
        gp.predict([1e6])


@pytest.mark.slow
def test_frequency_and_damping_are_recovered_from_noisy_data():
    t = np.linspace(0, 10, 300)
    x = np.exp(-0.05 * 5 * t) * np.cos(5 * np.sqrt(1 - 0.05**2) * t + 1)
    x += 0.05 * x.std() * np.random.default_rng(0).normal(size=300)
    gp = compiled("oscillator").GaussianProcess().fit(t, x, ["omega", "zeta"])
    assert gp.parameters_ == pytest.approx({"omega": 5, "zeta": 0.05}, rel=0.02)


def test_degree_five_with_a_parameter_and_a_shifted_output():
    gp, t = compiled(QUINTIC).GaussianProcess(parameters={"c": 0.3}), np.linspace(-2, 3, 6)[:, None]
    gp.condition(t, {"x": np.cos(t[:, 0])})
    d = [derivative(gp.predict, t, [k], 1.0, 21)[:, 0] for k in range(6)]
    assert np.abs(d[5] + 3 * d[3] + 0.3 * d[1] + d[0]).max() < 1e-6 * np.abs(d).max()
    assert_close(gp.predict(t)[:, 1], t[:, 0] * derivative(gp.predict, t - 1, [1])[:, 0], 1e-9)


def test_varying_coefficients_get_their_closed_form():
    def path(t):
        return np.column_stack([np.sin(t), np.sin(t) + 2 / t, np.cos(t)])

    t = np.linspace(1, 4, 30)
    assert_close(
        compiled(VARYING).GaussianProcess().condition(t, path(t)).predict(t + 0.05),
        path(t + 0.05),
        1e-4,
    )


def heat(X):
    return np.exp(-((X[:, 0] - 0.3) ** 2) / (0.5 + 2 * X[:, 1])) / np.sqrt(1 + 4 * X[:, 1])


def wave(X):
    """From a Gaussian at rest, by its Hankel transform."""
    k, weights = np.polynomial.legendre.leggauss(200)
    k, r = 8 * (k + 1), np.hypot(X[:, 0], X[:, 1])
    return (
        j0(np.outer(r, k))
        * np.cos(np.outer(X[:, 2], k))
        @ (8 * weights * k * 0.36 * np.exp(-0.18 * k**2))
    )


@pytest.mark.parametrize(
    ("name", "truth", "count", "terms"),
    [
        ("heat", heat, 150, {(0, 1): 1, (2, 0): -0.5}),
        ("wave", wave, 700, {(0, 0, 2): 1, (2, 0, 0): -1, (0, 2, 0): -1}),
    ],
)
@pytest.mark.slow
def test_early_data_predict_a_localised_solution_later(name, truth, count, terms):
    module, rng = compiled(name), np.random.default_rng(0)
    space = len(module.coordinates) - 1
    X = rng.uniform([-3.5] * space + [0], [3.5] * space + [0.4], (count, space + 1))
    Z = rng.uniform([-2] * space + [0.8], [2] * space + [1.5], (200, space + 1))
    gp = module.GaussianProcess().fit(X, truth(X))
    free = compiled(f"coordinates: {', '.join(module.coordinates)}\nunknowns: u\nequations: none")
    free = free.GaussianProcess(lengthscale="each").fit(X, truth(X))
    error, free_error = (np.abs(p.predict(Z)[:, 0] - truth(Z)).max() for p in (gp, free))
    assert error < min(0.01 * np.abs(truth(Z)).max(), free_error / 10)
    parts = [c * derivative(gp.predict, Z[:9], powers) for powers, c in terms.items()]
    assert np.abs(sum(parts)).max() < 1e-8 * np.abs(parts).max()


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (PLANE + "equations: laplace(u) = 0", lambda x, y: [np.exp(x) * np.cos(y) + x * y]),
        (PLANE + "equations: laplace(u) + 9*u = 0", lambda x, y: [j0(3 * np.hypot(x - 0.2, y))]),
        (
            "coordinates: x, t\nunknowns: E, B\nequations:\n dt(E) = -4*dx(B)\n dt(B) = -dx(E)",
            lambda x, t: [
                2 * np.sin(x - 2 * t) + 2 * np.cos(x + 2 * t),
                np.sin(x - 2 * t) - np.cos(x + 2 * t),
            ],
        ),
        (HEAT.replace("dx^2(u)", "dx^2(u) + 2*t"), lambda x, t: [np.exp(-t) * np.sin(x) + t**2]),
        (
            "coordinates: x, y\nunknowns: p\nequations:\n dx(p) = y\n dy(p) = x",
            lambda x, y: [x * y + 3],
        ),
    ],
    ids=["Laplace", "Helmholtz", "two unknowns", "a source", "a gradient"],
)
def test_other_partial_equations_reach_their_solutions(text, truth):
    X, Z = np.random.default_rng(0).uniform(0, 1, (2, 60, 2))
    gp = compiled(text).GaussianProcess(n_basis=200).condition(X, np.transpose(truth(*X.T)))
    assert_close(gp.predict(Z), np.transpose(truth(*Z.T)), 1e-3)


def test_light_in_a_vacuum_obeys_maxwell():
    text = (
        examples.text("maxwell")
        .replace(", J[x,y,z], rho", "")
        .replace("= J", "= 0")
        .replace("= rho", "= 0")
    )
    X, Y = np.split(np.random.default_rng(0).normal(size=(5, 10)), [4], axis=1)
    gp = compiled(text).GaussianProcess(n_basis=160, noise_variance=0.1).condition(X, Y)
    dx, dy, dz, dt = (derivative(gp.predict, X, powers).T for powers in np.eye(4, dtype=int))
    assert_close(dt[[0, 5]], [dy[5] - dz[4], dy[0] - dx[1]], 1e-9)
    assert_close(dx[[0, 3]] + dy[[1, 4]], -dz[[2, 5]], 1e-9)


@pytest.mark.parametrize("name", ["tanks", "heat", "channel"])
def test_a_finite_part_gives_what_its_covariance_matrix_gives(name, tmp_path, monkeypatch):
    module, rng = compiled(name), np.random.default_rng(0)
    size, settings = len(module.outputs), {"lengthscale": 0.7, "n_basis": 40}
    (X, Z), Y = rng.uniform(0, 1, (2, 9, len(module.coordinates))), rng.normal(size=(9, size))
    gp = module.GaussianProcess(noise_variance=0.1, **settings).condition(X, Y)
    K, cross = module.gram(X, **settings) + 0.1 * np.eye(Y.size), module.gram(Z, X, **settings)
    weights, (mean, covariance) = np.linalg.solve(K, Y.ravel()), gp.predict(Z, return_cov=True)
    assert_close(mean, module.matvec(Z, X, weights.reshape(Y.shape), **settings), 1e-9)
    assert_close(covariance, module.gram(Z, **settings) - cross @ np.linalg.solve(K, cross.T), 1e-9)
    assert_close(gp.predict(Z, return_std=True)[1].ravel() ** 2, covariance.diagonal(), 1e-9)
    assert gp.log_likelihood_ == pytest.approx(
        -(Y.ravel() @ weights + np.linalg.slogdet(2 * np.pi * K)[1]) / 2
    )
    assert_close(np.cov(gp.sample(Z, 20_000, 0).reshape(20_000, -1).T), covariance, 0.05)
    others = module.GaussianProcess(noise_variance=0.1, **settings).condition(X[1:], Y[1:])
    assert_close(gp.leave_one_out([0])[0], Y[:1] - others.predict(X[:1]), 1e-8)
    gp.save(tmp_path / "m")
    monkeypatch.setattr("lcgpc.loading.compiled_with", lambda *_: None)
    assert_close(lcgpc.load(tmp_path / "m").predict(Z), mean, 1e-9)


@pytest.mark.parametrize("solver", ["iterative", "fourier"])
def test_the_solvers_for_large_data_take_a_finite_part(solver):
    t, rng = np.linspace(0, 9, 200), np.random.default_rng(0)
    Y = np.sin(t[:, None] * [3, 1, 1]) + rng.normal(0, 0.1, (200, 3))
    gp, exact = (
        compiled(EQUAL).GaussianProcess(noise_variance=0.01, solver=s).condition(t, Y)
        for s in (solver, "exact")
    )
    assert_close(*(np.array(p.predict(t + 0.01, return_std=True)) for p in (gp, exact)), 1e-6)
    assert gp.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=1)


@pytest.mark.parametrize(
    "text",
    [EQUAL, "oscillator", "wave", "channel"],
    ids=["pendulums", "oscillator", "wave", "channel"],
)
def test_gradients_through_a_finite_part_equal_finite_differences(text):
    prior, rng = compiled(text).GaussianProcess.get_prior(), np.random.default_rng(0)
    size, manifest = len(prior.outputs), prior.manifest
    settings = hyper.read(manifest, n_basis=24).completed(manifest)
    X, Y = rng.uniform(0, 1, (12, len(prior.coordinates))), rng.normal(size=(12, size))
    data = Data(X, Y, NoiseModel(np.full(size, 0.3)), np.zeros(size))
    likelihood = Likelihood(prior, [data[:8], data[8:]], [settings], np.ones(size))
    start = np.append(settings.packed(manifest), data.noise.variance) * 1.1

    def at(vector, gradient=False):
        return likelihood(settings.unpacked(manifest, vector[:-size]), vector[-size:], gradient)

    slopes = [(at(start + h).value - at(start - h).value) / 2e-5 for h in 1e-5 * np.eye(len(start))]
    assert_close(np.append(at(start, True).by_setting, at(start, True).by_noise), slopes, 1e-6)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (
            PLANE + "equations: x*dx(u) = dy(u)",
            "varying coefficients(?s:.*)domain: 0 < x < 1, 0 < y < 1",
        ),
        (LINE + "equations: dt(x) = x(t - 1)", "infinitely many"),
        (LINE + "equations: dt^2(x) = t*x", "no elementary solutions"),
        (HEAT + "boundary: u = 0 on x = 0", "boundary as data"),
        (DIV + "boundary:\n u = 1 on x = 0\n u = 0 on y = 0", "contradict each other"),
    ],
)
def test_what_nothing_covers_is_refused_with_the_reason(text, reason):
    with pytest.raises(NotCoveredError, match=reason):
        lcgpc.compile(text)


def circle(s):
    return np.column_stack([np.cos(7 * s), np.sin(7 * s)])


@pytest.mark.parametrize(
    ("text", "factor", "wall", "normal"),
    [
        ("box", "x*(x - 1)*y*(y - 1)", lambda s: np.column_stack([s > 0.5, s]), lambda X: [[1, 0]]),
        ("box", "x*(x - 1)*y*(y - 1)", lambda s: np.column_stack([s, s > 0.5]), lambda X: [[0, 1]]),
        ("disc", "x^2 + y^2 - 1", circle, lambda X: [X]),
        (
            DIV + "boundary: u = 0, v = 0 on x^2 + y^2 = 1",
            "(x^2 + y^2 - 1)^2",
            circle,
            lambda X: np.eye(2),
        ),
        (
            examples.text("sphere") + "boundary: u = 0, v = 0, w = 0 on z = 0",
            "z^2",
            lambda s: np.column_stack([circle(s), 0 * s]),
            lambda X: np.eye(3),
        ),
    ],
    ids=["box, sides", "box, ends", "no flux", "no slip", "equator"],
)
def test_boundary_conditions_hold_for_mean_and_spread(text, factor, wall, normal):
    found, module, rng = analysed(text), compiled(text), np.random.default_rng(0)
    expected = analysed(
        f"coordinates: {', '.join(module.coordinates)}\nunknowns: f\n"
        f"latents: g\nparametrization: f = ({factor})*g"
    )
    written = [
        Notation(a.system.ring).operator(M.rows[0][0])
        for a, M in ((found, found.C), (expected, expected.outputs))
    ]
    assert (found.C.width, written[0]) == (1, written[1])
    X, Y = rng.uniform(0.1, 0.7, (2, 12, len(module.coordinates)))
    gp, Z = module.GaussianProcess(noise_variance=1e-3).condition(X, Y), wall(rng.random(20))
    for direction in normal(Z):
        assert np.abs(np.sum(gp.predict(Z) * direction, axis=1)).max() < 1e-10
        if np.ndim(direction) == 1:
            assert (gp.predict(Z, return_std=True)[1] @ direction).max() < 1e-10
        assert np.abs(np.sum(gp.sample(Z, 3, 0) * direction, axis=2)).max() < 1e-6
    slopes = [
        derivative(gp.predict, X, p)[:, i] for i, p in enumerate(np.eye(X.shape[1], dtype=int))
    ]
    assert np.abs(sum(slopes)).max() < 1e-9 * np.abs(slopes).max()


@pytest.mark.parametrize("speed", [0, 2])
def test_a_channel_carries_poiseuille_flow_beneath_a_moving_wall(speed):
    def flow(X):
        return np.column_stack([4 * X[:, 1] * (1 - X[:, 1]) + speed * X[:, 1], 0 * X[:, 0]])

    moving = DIV + f"boundary:\n u = 0 on y = 0\n u = {speed} on y = 1\n v = 0 on y = 0, y = 1"
    X, Z = np.random.default_rng(0).uniform(0, [3, 1], (2, 60, 2))
    module = compiled(moving if speed else "channel")
    for method in ("condition", "fit"):
        assert_close(
            getattr(module.GaussianProcess(), method)(X, flow(X)).predict(Z), flow(Z), 1e-4
        )
    with pytest.raises(lcgpc.Error, match="does not satisfy u = 0 on"):
        module.GaussianProcess(mean=[1, 0]).predict(Z)


@pytest.mark.parametrize(
    ("text", "residual"),
    [
        ("source", lambda f, d, X: d[0][:, 0] + d[1][:, 1] - 2 * X[:, 0]),
        ("forced", lambda f, d, X: d[0][:, 0] + f[:, 0] - f[:, 1] - np.sin(X[:, 0])),
        (
            LINE + "equations: dt(x) = exp(-t)*t + cos(t + 1)",
            lambda f, d, X: d[0] - np.exp(-X) * X - np.cos(X + 1),
        ),
    ],
    ids=["source", "forced", "autonomous"],
)
def test_right_hand_sides_hold_for_the_mean_and_every_sample(text, residual):
    module, rng = compiled(text), np.random.default_rng(0)
    d = len(module.coordinates)
    X, Z = rng.uniform(0, 2, (2, 5, d))
    gp = module.GaussianProcess(noise_variance=0.1).condition(
        X, rng.normal(size=(5, len(module.outputs)))
    )
    assert (
        np.abs(
            residual(gp.predict(Z), [derivative(gp.predict, Z, p) for p in np.eye(d, dtype=int)], Z)
        ).max()
        < 1e-9
    )
    steps = 0.03 * np.arange(-2, 3)[:, None, None, None] * np.eye(d)[:, None]
    for draw in gp.sample((Z + steps).reshape(-1, d), 4, 0).reshape(4, 5, d, 5, -1):
        slopes = np.tensordot([1, -8, 0, 8, -1], draw, 1) / 0.36
        assert np.abs(residual(draw[2, 0], slopes, Z)).max() < 1e-4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "coordinates: x, y\nunknowns: p\nequations:\n dx(p) = y\n dy(p) = 0",
            r"incompatible.*dy\(g1\)",
        ),
        (examples.text("source") + "mean: u = x", "mean does not satisfy"),
        (examples.text("box") + "mean: u = y", "mean does not satisfy"),
        (DIV + "boundary: u = 0", "no 'on'"),
        (DIV + "boundary: u = 0 on 1 = 2", "not a polynomial equation"),
        (DIV + "boundary: u = 0 on x = 0\nring: rational", "rational ring"),
        (HEAT + "kernel: matern52", "no latent"),
    ],
)
def test_mistakes_name_their_cause(text, message):
    with pytest.raises(lcgpc.Error, match=message):
        lcgpc.compile(text)


SADDLE = LINE + "equations: dt^2(x) = x\n"
DRIVEN = "coordinates: t\nunknowns: a, b, p\nequations:\n dt^2(a) = a + p\n dt^2(b) = b + p\n"
PAIR = "coordinates: t\nunknowns: x, y\nparameters: k = 1\nequations:\n dt(x) = -x\n"


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("solver", ["iterative", "fourier"])
def test_nearly_parallel_solutions_are_told_apart_by_every_solver(solver):
    t = np.linspace(0, 18, 200)
    Y = np.column_stack([np.sin(t) + np.exp(-t), np.sin(t), -2 * np.sin(t)])
    gp, exact = (
        compiled(DRIVEN).GaussianProcess(noise_variance=0.0025, solver=name).condition(t, Y)
        for name in (solver, "exact")
    )
    assert_close(gp.predict(t[::9], return_std=True), exact.predict(t[::9], return_std=True), 1e-6)
    assert gp.predict([0])[0] == pytest.approx([1, 0, 0], abs=0.05)


def test_fit_finds_solutions_of_very_different_sizes():
    t, noise = np.linspace(0, 6, 200), np.random.default_rng(0).normal(0, 0.01, (200, 2))
    gp = compiled(SADDLE).GaussianProcess().fit(t, np.exp(-t) + np.exp(t - 6) + noise[:, 0])
    assert gp.predict([0])[0] == pytest.approx([1], abs=0.02)
    gp = compiled(PAIR + " dt(y) = -2*y").GaussianProcess(noise_variance="each")
    gp.fit(t, (np.exp(np.outer(t, [-1, -2])) + noise) * [1, 1e6])
    assert gp.predict([0])[0] == pytest.approx([1, 1e6], rel=0.02)


@pytest.mark.parametrize("k", [1e-6, 1, 1e6])
def test_initial_values_are_independent_however_weak_the_coupling(k):
    K = compiled(PAIR + " dt(y) = k*x - 2*y").gram([0], parameters={"k": k})
    assert_close(K, np.eye(2), 1e-8)


@pytest.mark.parametrize(
    ("text", "t", "settings"),
    [
        ("oscillator", [0, 1], {"variance": 1e8}),
        (LINE + "equations: dt(x) = x\n", [0, 1, 20], {"noise_variance": 0.01}),
        (DRIVEN.replace("^2", ""), [0, 1, 2, 20], {"noise_variance": 0.01}),
    ],
    ids=["two points", "growth", "driven"],
)
def test_a_decisive_row_is_left_out_as_by_conditioning_again(text, t, settings):
    module = compiled(text)
    Y = np.random.default_rng(0).normal(size=(len(t), len(module.outputs)))
    residuals, std = module.GaussianProcess(**settings).condition(t, Y).leave_one_out()
    for row in range(len(t)):
        gp = module.GaussianProcess(**settings).condition(np.delete(t, row), np.delete(Y, row, 0))
        mean, spread = gp.predict([t[row]], return_std=True)
        assert_close(residuals[row], Y[row] - mean[0], 1e-5)
        assert_close(std[row], np.sqrt(spread[0] ** 2 + gp.noise_variance_), 1e-5)


def test_what_a_finite_part_cannot_reach_is_said():
    t = np.linspace(0, 40, 200)
    with pytest.raises(lcgpc.Error, match=r"(?s)rounding hides.*origin"):
        compiled(SADDLE).GaussianProcess(noise_variance=1e-4).condition(t, np.exp(-t))
    with pytest.warns(UserWarning, match="between t = 2020 and 2060.*Count t from near"):
        compiled("oscillator").GaussianProcess().condition(t + 2020, np.cos(t))
    with pytest.raises(lcgpc.Error, match="degenerate"):
        compiled(HEAT.replace("dt(u) = ", "dt^2(u) = c^2*") + "parameters: c = 0").gram([[0, 0]])
