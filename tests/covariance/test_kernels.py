"""Each base kernel in each ring, against SymPy's differentiation of its formula."""

from functools import cache

import mpmath
import numpy as np
import pytest
import sympy
from sympy import exp, pi, sin, sqrt

import lcgpc
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import hyper
from tests import reference
from tests.reference import assert_close
from tests.systems import CURL, DIV, FREE, compiled

MATERN = {
    "matern32": (3, lambda q: 1 + q),
    "matern52": (5, lambda q: 1 + q + q**2 / 3),
    "matern72": (7, lambda q: 1 + q + 2 * q**2 / 5 + q**3 / 15),
    "matern92": (9, lambda q: 1 + q + 3 * q**2 / 7 + 2 * q**3 / 21 + q**4 / 105),
}


def formula(kind, x, z, lengthscale=(), alpha=None, period=()):
    r = [a - b for a, b in zip(x, z, strict=True)]
    s = sum((a / b) ** 2 for a, b in zip(r, lengthscale, strict=False))
    if kind in MATERN:
        q = sqrt(MATERN[kind][0] * s)
        return MATERN[kind][1](q) * exp(-q)
    if kind == "periodic":
        parts = zip(r, period, lengthscale, strict=True)
        return exp(-2 * sum(sin(pi * a / p) ** 2 / length**2 for a, p, length in parts))
    if kind == "rq":
        return (1 + s / (2 * alpha)) ** -alpha
    return {"se": exp(-s / 2), "linear": np.dot(x, z), "constant": sympy.S.One}[kind]


LINE, PLANE = "coordinates: t\nunknowns: x, u\n", "coordinates: x, y\nunknowns: u, v\n"
HELMHOLTZ = (
    PLANE + "latents: phi, psi\nparametrization: u = dx(phi) + dy(psi), v = dy(phi) - dx(psi)\n"
)
# The system, its kernel, and that kernel for each latent in terms of k(name, kind, axes).
CASES = {
    "matern32": (DIV, "matern32", lambda k: [k("matern32")]),
    "matern52": (DIV + "outputs: w = dx(v) - dy(u)\n", "matern52", lambda k: [k("matern52")]),
    "matern72, delay": (
        LINE + "parameters: a = 0.5, h = 0.4\nequations: dt^3(x) + a*x = u(t - h)\n",
        "matern72",
        lambda k: [k("matern72")],
    ),
    "matern92, polynomial Weyl": (
        LINE + "ring: polynomial\nequations: dt(x) = t^2*u\n",
        "matern92",
        lambda k: [k("matern92")] * 2,
    ),
    "rq, rational Weyl": (
        PLANE
        + "parameters: c = 0.7\nequations: dx(x*u)/x + c*dy(v) = 0\nmean: psi = sin(c*x)*y^c\n",
        "rq",
        lambda k: [k("rq")],
    ),
    "periodic": (DIV + "outputs: w = dx(dx(v))\n", "periodic", lambda k: [k("periodic")]),
    "linear, varying shift": (
        LINE + "shifts: S = t + 0.5\nparameters: c = 2\nmatrix: S - t, c\n",
        "linear*se + constant",
        lambda k: [k("linear") * k("se") + k("constant")],
    ),
    "restricted": (
        CURL,
        "matern52(y)*periodic(x) + se(y, x)",
        lambda k: [k("matern52", axes=[1]) * k("periodic", axes=[0]) + k("se", axes=[1, 0])],
    ),
    "overlapping": (
        DIV,
        "se*(matern32(x) + se(y)*linear)",
        lambda k: [k("se") * (k("matern32", axes=[0]) + k("se2", "se", [1]) * k("linear"))],
    ),
    "one a latent": (
        HELMHOLTZ,
        "\n  se\n  psi: matern52 + linear",
        lambda k: [k("se"), k("psi.matern52", "matern52") + k("psi.linear", "linear")],
    ),
    "se, parameters in the constants": (
        LINE + "parameters: a = 0.5, b = 2\nequations: dt(x) + a^2*x = b*u\n",
        "se",
        lambda k: [k("se")],
    ),
    "se, tangent": (
        "coordinates: x, y\nunknowns: u, v\nequations: x*u + y*v = 0\n",
        "se",
        lambda k: [k("se")],
    ),
}
every_case = pytest.mark.parametrize("case", CASES)


@cache
def prepared(case):
    """The module, and a different value for every hyperparameter."""
    text, kernel, _ = CASES[case]
    module, rng = compiled(f"{text}kernel: {kernel}\n"), np.random.default_rng(0)
    slots = module.GaussianProcess.get_prior().manifest.slots
    shapes = {slot.name: () if slot.labels is None else slot.size for slot in slots}
    return module, {name: rng.uniform(0.7, 1.9, shape) for name, shape in shapes.items()}


def expected_gram(case, X, Z):
    module, values = prepared(case)
    names, d = reference.manifest(module), X.shape[1]
    x, z = sympy.symbols(f"_x:{d}"), sympy.symbols(f"_z:{d}")

    def kernel_of(latent):
        def k(name, kind=None, axes=range(d)):
            own = {
                n.rpartition(".")[2]: v
                for n, v in values.items()
                if n.rpartition(".")[0] in (name, "")
            }
            variance = [*map(sympy.Rational, own.pop("variance"))]
            points = ([point[axis] for axis in axes] for point in (x, z))
            exact = {key: np.vectorize(sympy.Rational)(value)[()] for key, value in own.items()}
            return variance[latent % len(variance)] * formula(kind or name, *points, **exact)

        return CASES[case][2](k)[latent]

    kernels = [*map(kernel_of, range(len(module.latents)))]
    K = [
        sum(
            reference.act(left, reference.act(right, k, names, z), names, x)
            for k, left, right in zip(kernels, upper, lower, strict=True)
        )
        for upper in names["B"]
        for lower in names["B"]
    ]
    block = sympy.lambdify([*x, *z, *map(sympy.Symbol, names["parameters"])], K, "mpmath", cse=True)
    size, parameters = len(module.outputs), names["parameters"].values()
    with mpmath.workdps(40):
        blocks = [[block(*map(mpmath.mpf, [*a, *b, *parameters])) for b in Z] for a in X]
    return (
        np.array(blocks, float)
        .reshape(len(X), len(Z), size, size)
        .swapaxes(1, 2)
        .reshape(len(X) * size, -1)
    )


@every_case
def test_the_c_code_equals_the_differentiated_formula(case):
    (module, values), rng = prepared(case), np.random.default_rng(1)
    d, size = len(module.coordinates), len(module.outputs)
    X, Z, W = rng.uniform(0.5, 3, (3, d)), rng.uniform(0.5, 3, (9, d)), rng.normal(size=(9, size))
    K = expected_gram(case, X, Z)
    assert_close(module.gram(X, Z, hyperparameters=values), K)
    assert_close(module.matvec(X, Z, W, hyperparameters=values).ravel(), K @ W.ravel())


@every_case
def test_at_one_point_every_routine_gives_the_limit(case):
    (module, values), rng = prepared(case), np.random.default_rng(2)
    X = rng.uniform(0.5, 3, (600, len(module.coordinates)))
    W = rng.normal(size=(600, len(module.outputs)))
    K = module.gram(X, hyperparameters=values)
    assert_close(
        module.gram(X[:3], X[:3] + 1e-13, hyperparameters=values),
        module.gram(X[:3], hyperparameters=values),
        1e-10,
    )
    assert_close(module.matvec(X, None, W, hyperparameters=values).ravel(), K @ W.ravel())
    std = module.GaussianProcess(hyperparameters=values).predict(X, return_std=True)[1]
    assert_close(std.ravel() ** 2, K.diagonal())


@every_case
def test_gradients_equal_finite_differences(case, monkeypatch):
    monkeypatch.setattr("lcgpc_runtime.linalg.cholesky.TILE", 7)
    (module, values), rng = prepared(case), np.random.default_rng(3)
    prior, size = module.GaussianProcess.get_prior(), len(module.outputs)
    X, Y = rng.uniform(0.5, 3, (14, len(module.coordinates))), rng.normal(1, 1, (14, size))
    X[1], Y[5, 0], Y[8, 1] = X[0], np.nan, np.nan
    settings = hyper.read(prior.manifest, hyperparameters=values).completed(prior.manifest)
    data = Data(X, Y, NoiseModel(rng.uniform(0.2, 0.5, size)), np.zeros(size))
    # Directions without variance are left out only if they stay where they are.
    other = hyper.Hyper(settings.values, dict.fromkeys(settings.parameters, 0.91))
    likelihood = Likelihood(prior, [data[:10], data[10:]], [settings, other], np.ones(size))
    start = np.append(settings.packed(prior.manifest), data.noise.variance)

    def value(vector):
        parts = np.split(vector, np.cumsum([slot.size for slot in prior.manifest.slots]))
        parameters = dict(zip(settings.parameters, parts[-1], strict=False))
        moved = hyper.Hyper(dict(zip(values, parts, strict=False)), parameters)
        return likelihood(moved, vector[-size:], gradient=False).value

    found = likelihood(settings, None, gradient=True)
    slopes = [
        np.dot([1, -8, 8, -1], [value(start + k * h) for k in (-2, -1, 1, 2)]) / 12e-4
        for h in 1e-4 * np.eye(len(start))
    ]
    assert_close(np.append(found.by_setting, found.by_noise), slopes, 1e-6)


@pytest.mark.parametrize("distance", [0, 1e-300, 1e-160, 1e-12])
def test_matern_blocks_are_smooth_where_points_meet(distance):
    module, X = compiled(CURL + "kernel: matern52"), [[0, 0], [distance, 0]]
    assert_close(module.gram(X), np.tile(np.eye(2) * 5 / 3, (2, 2)), 1e-10)
    assert_close(module.matvec(X, None, [[1, 2], [3, 4]]), np.array([[4, 6]] * 2) * 5 / 3, 1e-10)


@pytest.mark.parametrize("case", ["matern52", "matern72, delay", "rq, rational Weyl", "periodic"])
@pytest.mark.parametrize("distance", [1e3, 1e12, 1e70, 1e200])
def test_distant_points_never_give_nan(case, distance):
    module = prepared(case)[0]
    X = np.ones((2, len(module.coordinates)))
    X[1, -1] = distance
    K, size = module.gram(X), len(module.outputs)
    assert np.isfinite(module.matvec(X, None, np.ones((2, size)))).all()
    assert np.abs(K[:size, size:]).max() <= K.max() * (1 if case == "periodic" else 1e-5)


def test_a_kernel_too_rough_is_refused_with_one_that_will_do():
    text = FREE + "outputs: a = dt(f), b = dt^2(f)\nkernel: matern52\n"
    assert_close(compiled(text).gram([0]), [[1, 0, -5 / 3], [0, 5 / 3, 0], [-5 / 3, 0, 25]])
    with pytest.raises(lcgpc.Error, match=r"(?s)5:9: matern52 is too rough.*Use matern72"):
        lcgpc.compile(text.replace("dt^2(f)", "dt^2(f), c = dt^3(f)"))


def test_matern52_has_its_tabulated_value():
    module = compiled("coordinates: x, y\nunknowns: f\nequations: none\nkernel: matern52")
    assert module.gram([[1, 1]], [[2, 2]])[0, 0] == pytest.approx(0.317283363954, abs=1e-12)


def test_names_are_qualified_only_in_a_kernel_of_several_factors():
    assert [*prepared("periodic")[0].hyperparameters] == ["lengthscale", "period", "variance"]
    assert [*prepared("one a latent")[0].hyperparameters] == [
        "se.lengthscale",
        "se.variance",
        "psi.matern52.lengthscale",
        "psi.matern52.variance",
        "psi.linear.variance",
    ]


def test_a_plain_name_sets_every_factor_and_a_full_name_overrides_it():
    module, X = prepared("restricted")[0], np.random.default_rng(0).normal(size=(4, 2))
    assert_close(module.gram(X, variance=3), 3 * module.gram(X))
    full = {"matern52.lengthscale": 3, "periodic.lengthscale": 5, "se.lengthscale": [3, 2]}
    found = module.gram(X, lengthscale=[2, 3], hyperparameters={"periodic.lengthscale": 5})
    assert_close(found, module.gram(X, hyperparameters=full))


def test_a_kernel_line_must_name_a_latent():
    with pytest.raises(lcgpc.Error, match=r"(?s)'chi' is not a latent.*phi, psi"):
        lcgpc.compile(HELMHOLTZ + "kernel:\n  chi: se")


def test_a_term_that_adds_nothing_is_reported():
    with pytest.warns(UserWarning, match="constant of the kernel adds nothing"):
        lcgpc.compile(DIV + "kernel: se + constant")
