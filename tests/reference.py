"""Independent results to compare with: SymPy's plain differentiation, and dense NumPy."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import sympy


def terms(entry, names):
    """An operator with its coefficients on the left, as (coefficient, orders, moved point)."""
    point = sympy.symbols(names["coordinates"])
    derivatives = sympy.symbols([f"d{x}" for x in point])
    shifts = {sympy.Symbol(name): text for name, text in names["shifts"].items()}
    scope = {
        str(s): s for s in (*point, *derivatives, *shifts, *map(sympy.Symbol, names["parameters"]))
    }
    for term in sympy.Add.make_args(sympy.expand(sympy.sympify(entry, scope))):
        coefficient, monomial = term.as_independent(*derivatives, *shifts, as_Add=False)
        powers, moved = monomial.as_powers_dict(), list(point)
        for shift, text in shifts.items():
            image = sympy.sympify(text, scope)
            (x,) = image.free_symbols & set(point)
            moved[point.index(x)] += powers[shift] * (image - x)
        if term != 0:
            yield coefficient, [int(powers[d]) for d in derivatives], moved


def act(entry, function, names, point):
    """Apply an operator to a function of `point`."""
    here, total = dict(zip(sympy.symbols(names["coordinates"]), point, strict=True)), sympy.S.Zero
    for coefficient, orders, moved in terms(entry, names):
        derived = sympy.diff(function, *zip(point, orders, strict=True))
        there = {x: image.xreplace(here) for x, image in zip(point, moved, strict=True)}
        total += coefficient.xreplace(here) * derived.xreplace(there)
    return total


def manifest(module):
    return json.loads(Path(module.__file__).with_name("module.json").read_text())


@cache
def _block(module):
    names = manifest(module)
    d, B = len(names["coordinates"]), names["B"]
    x, z, lengths = (sympy.symbols(f"_{letter}:{d}") for letter in "xzl")
    variances = sympy.symbols(f"_v:{len(B[0])}")
    k = sympy.exp(-sum(((a - b) / s) ** 2 for a, b, s in zip(x, z, lengths, strict=True)) / 2)
    K = [
        sum(
            v * act(left, act(right, k, names, z), names, x)
            for v, left, right in zip(variances, upper, lower, strict=True)
        )
        for upper in B
        for lower in B
    ]
    arguments = [*x, *z, *lengths, *variances, *map(sympy.Symbol, names["parameters"])]
    return sympy.lambdify(arguments, K, "numpy", docstring_limit=0), names["parameters"]


def gram(module, X, Z=None, lengthscale=1.0, variance=1.0, parameters=None):
    """B k B'^T by differentiating k, in extended precision where the machine has it."""
    block, defaults = _block(module)
    X, Z = (np.asarray(points, dtype=np.longdouble) for points in (X, X if Z is None else Z))
    hyper = np.concatenate(
        [
            np.broadcast_to(lengthscale, X.shape[1]),
            np.broadcast_to(variance, len(module.latents)),
            list((defaults | (parameters or {})).values()),
        ],
        dtype=np.longdouble,
    )
    size = len(module.outputs)
    K = np.empty((len(X), size, len(Z), size))
    for position, entry in enumerate(block(*X.T[:, :, None], *Z.T[:, None, :], *hyper)):
        K[:, position // size, :, position % size] = entry
    return K.reshape(len(X) * size, -1)


def posterior(module, X, Y, Z, noise_variance, mean=0.0, **hyper):
    """Mean (m, l), covariance and log likelihood, from the textbook's formulas."""
    seen = ~np.isnan(Y).ravel()
    noise = np.broadcast_to(noise_variance, Y.shape).ravel()[seen]
    K = gram(module, X, **hyper)[np.ix_(seen, seen)] + np.diag(noise)
    cross, y = gram(module, Z, X, **hyper)[:, seen], (Y - mean).ravel()[seen]
    weights = np.linalg.solve(K, y)
    return (
        (cross @ weights).reshape(len(Z), -1) + mean,
        gram(module, Z, **hyper) - cross @ np.linalg.solve(K, cross.T),
        -(y @ weights + np.linalg.slogdet(2 * np.pi * K)[1]) / 2,
    )


def derivative(function, Z, powers, radius=0.15, nodes=13):
    """A mixed derivative of `function` at the points Z, from Chebyshev interpolation of it."""
    axis = next((i for i, power in enumerate(powers) if power), None)
    if axis is None:
        return function(Z)
    rest = [0 if i == axis else power for i, power in enumerate(powers)]
    chebyshev, steps = np.polynomial.chebyshev, np.polynomial.chebyshev.chebpts1(nodes)
    moved = Z + radius * steps[:, None, None] * np.eye(Z.shape[1])[axis]
    values = derivative(function, moved.reshape(-1, Z.shape[1]), rest, radius, nodes)
    series = chebyshev.chebfit(steps, values.reshape(nodes, -1), nodes - 1)
    at_zero = chebyshev.chebval(0, chebyshev.chebder(series, powers[axis], scl=1 / radius))
    return at_zero.reshape(len(Z), -1)


def assert_close(found, expected, tolerance=1e-12):
    """Equal to `tolerance` of the largest expected value."""
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())
