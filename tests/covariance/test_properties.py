"""What must hold for every system: checked on the examples and on seeded random systems."""

import random

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lcgpc import examples
from lcgpc.algebra.notation import Notation
from tests import reference
from tests.reference import assert_close
from tests.systems import compiled, system


def random_system(seed):
    """More unknowns than equations, so that B is never zero."""
    rng = random.Random(seed)
    coordinates, height = ["x", "y", "t"][: 1 + seed % 3], rng.choice([1, 1, 2])
    factors = ["1", "c", *(f"d{name}" for name in coordinates * 3)]

    def term():
        chosen = rng.choices(factors, k=rng.randint(1, 3 - height))
        return "*".join([rng.choice(["1", "-1", "2", "0.5", "-3"]), *chosen])

    width = height + rng.choice([1, 1, 2])
    rows = (", ".join(f"{term()} + {term()}" for _ in range(width)) for _ in range(height))
    return (
        f"coordinates: {', '.join(coordinates)}\nunknowns: {', '.join('pqrs'[:width])}\n"
        "parameters: c = 0.7\nmatrix:\n" + "\n".join(rows)
    )


LINE, PLANE = "coordinates: t\nunknowns: x, u\n", "coordinates: x, y\nunknowns: u, v\n"
# These have a finite part or a right-hand side, and tests of their own.
BEYOND = {"tanks", "oscillator", "fibonacci", "heat", "wave", "channel", "source", "forced"}
SYSTEMS = {name: examples.text(name) for name in examples.names() if name not in BEYOND}
SYSTEMS |= {f"random{seed}": random_system(seed) for seed in range(6)}
SYSTEMS |= {
    "polynomial Weyl": LINE + "ring: polynomial\nequations: dt(x) = t^2*u",
    "rational Weyl": PLANE + "equations: dx(x*u)/x + dy(v)/(1 + y) = 0\noutputs: w = v - u/y",
    "varying shift": LINE + "shifts: S = t + 0.5\nring: polynomial\nmatrix: S - t, t + 1",
    "varying delay": LINE + "parameters: h = 0.4\nequations: dt(x) = t*x(t - h) + t^2*u(t - 2*h)",
    "mixed": PLANE + "parameters: c = 1\nequations: dx(u) = y*v(x, y + 1/c) - v(x - 1, y)",
}
LONGEST = ("maxwell", "stress", "stokes", "box", "strain", "random3", "random4", "random5")
every_system = pytest.mark.parametrize(
    "text",
    [pytest.param(t, id=n, marks=[pytest.mark.slow] * (n in LONGEST)) for n, t in SYSTEMS.items()],
)


@st.composite
def problems(draw, module):
    def reals(shape, low, high):
        elements = st.integers(round(low * 1e6), round(high * 1e6)).map(lambda n: n / 1e6)
        return draw(arrays(float, shape, elements=elements, fill=st.nothing()))

    d = len(module.coordinates)
    X = reals((draw(st.integers(1, 10)), d), 0.5, 3)
    # One point in common, so that the largest entry is of the size of the variances.
    Z = np.vstack([X[:1], reals((draw(st.integers(0, 10)), d), 0.5, 3)])
    hyper = {
        "lengthscale": reals(draw(st.sampled_from([(), d])), 0.3, 4),
        "variance": reals(draw(st.sampled_from([(), len(module.latents)])), 0.01, 50),
        # Irrational offsets stay clear of the values at which B fails.
        "parameters": {
            name: reals((), 0.5, 2) + np.log(i + 2) for i, name in enumerate(module.parameters)
        },
    }
    return X, Z, reals((len(Z), len(module.outputs)), 0.1, 1), hyper


@every_system
@settings(max_examples=12)
@given(data=st.data())
def test_the_c_code_equals_direct_differentiation(text, data):
    module = compiled(text, parametrizable_part=True)
    X, Z, W, hyper = data.draw(problems(module))
    cross, own = reference.gram(module, X, Z, **hyper), reference.gram(module, Z, **hyper)
    assert_close(module.gram(X, Z, **hyper), cross)
    for found, K in (
        (module.matvec(X, Z, W, **hyper), cross),
        (module.matvec(Z, None, W, **hyper), own),
    ):
        scale = (np.abs(K) @ W.ravel()).max()
        np.testing.assert_allclose(found.ravel(), K @ W.ravel(), rtol=0, atol=1e-12 * scale)
    _, std = module.GaussianProcess(**hyper).predict(Z, return_std=True)
    assert_close(std.ravel() ** 2, own.diagonal())


@every_system
@settings(max_examples=6)
@given(data=st.data())
def test_gram_matrices_are_symmetric_and_positive_semidefinite(text, data):
    module = compiled(text, parametrizable_part=True)
    _, Z, _, hyper = data.draw(problems(module))
    K = module.gram(Z, **hyper)
    assert_close(K, K.T, 1e-14)
    eigenvalues = np.linalg.eigvalsh(K)
    assert eigenvalues[0] > -1e-13 * eigenvalues[-1]


@every_system
def test_the_equations_annihilate_the_posterior_mean(text):
    module, read = compiled(text, parametrizable_part=True), system(text)
    rng = np.random.default_rng(1)
    X, Z = rng.uniform(1, 3, (2, 4, len(module.coordinates)))
    Y = rng.normal(size=(4, len(module.outputs)))  # obeys nothing
    predict = module.GaussianProcess(noise_variance=0.1).condition(X, Y).predict
    names = reference.manifest(module)
    values = {sympy.Symbol(name): value for name, value in read.defaults.items()}

    def at_z(expression):
        function = sympy.lambdify(sympy.symbols(names["coordinates"]), expression.xreplace(values))
        return np.broadcast_to(function(*Z.T), len(Z))

    # Each declared output gives one more equation: its definition.
    units = np.eye(len(read.outputs), dtype=int).tolist()
    notation = Notation(read.ring)
    rows = [[*map(notation.operator, row)] for row in read.A.rows]
    rows += [
        [*map(notation.operator, row), *(str(-one) for one in unit)]
        for row, unit in zip(read.C.rows, units, strict=True)
    ]
    assert rows
    for row in rows:
        terms = [
            at_z(c)
            * reference.derivative(predict, np.column_stack([*map(at_z, moved)]), orders)[:, a]
            for a, entry in enumerate(row)
            for c, orders, moved in reference.terms(entry, names)
        ]
        assert np.abs(terms).max() > 1e-4
        assert np.abs(np.sum(terms, axis=0)).max() < 1e-8 * np.abs(terms).max()
