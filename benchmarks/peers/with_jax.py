"""JAX: the closed form under `jit`, in float64.

Stacking the nine entries is almost three times as fast as broadcasting an outer product.
"""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers import Array

jax.config.update("jax_enable_x64", True)


@jax.jit
def _gram(X: Array, w: float, variance: float) -> jax.Array:
    r = [X[:, None, a] - X[None, :, a] for a in range(3)]
    k = variance * w * jnp.exp(-0.5 * w * sum(r[a] * r[a] for a in range(3)))
    rows = [jnp.stack([((a == b) - w * r[a] * r[b]) * k for b in range(3)], -1) for a in range(3)]
    return jnp.stack(rows, axis=1).reshape(3 * len(X), -1)


@jax.jit
def _sphere_gram(X: Array, w: float, variance: float) -> jax.Array:
    x, z, axes = X.T[:, :, None], X.T[:, None, :], range(3)
    k = variance * w * jnp.exp(-0.5 * w * sum((x[a] - z[a]) ** 2 for a in axes))
    c = [x[a - 2] * z[a - 1] - x[a - 1] * z[a - 2] for a in axes]
    dot = sum(x[a] * z[a] for a in axes)
    # Here it is faster to widen each factor to the result's shape, (n, 3, 3 n), than to stack.
    k, dot = (jnp.repeat(f, 3, axis=1)[:, None] for f in (jax.lax.optimization_barrier(k), dot))
    c_a, c_b = jnp.repeat(jnp.stack(c, 1), 3, axis=2), jnp.stack(c, -1).reshape(len(X), 1, -1)
    z_a, x_b = jnp.repeat(X, 3, axis=0).T, jnp.tile(X, len(X))[:, None]
    K = (jnp.tile(jnp.eye(3), len(X)) * dot - z_a * x_b - w * c_a * c_b) * k
    return K.reshape(3 * len(X), -1)


@jax.jit
def _product(X: Array, W: Array, w: float, variance: float) -> jax.Array:
    points, weights = X.T, W.T

    def row(x: jax.Array) -> jax.Array:
        r = [x[a] - points[a] for a in range(3)]
        k = jnp.exp(-0.5 * w * sum(r[a] * r[a] for a in range(3)))
        along = w * sum(r[a] * weights[a] for a in range(3))
        return jnp.stack([jnp.sum(k * (weights[a] - r[a] * along)) for a in range(3)])

    return variance * w * jax.lax.map(row, X, batch_size=32)


def gram(X: Array, lengthscale: float, variance: float) -> Array:
    return np.asarray(_gram(X, lengthscale**-2, variance))


def sphere_gram(X: Array, lengthscale: float, variance: float) -> Array:
    return np.asarray(_sphere_gram(X, lengthscale**-2, variance))


def product(X: Array, W: Array, lengthscale: float, variance: float) -> Array:
    return np.asarray(_product(X, W, lengthscale**-2, variance))


@jax.jit
@jax.value_and_grad
def _likelihood(settings: Array, X: Array, y: Array) -> jax.Array:
    K = _gram(X, settings[0] ** -2, settings[1]) + settings[2] * jnp.eye(len(y))
    L = jax.lax.linalg.cholesky(K, symmetrize_input=False)
    whitened = jax.scipy.linalg.solve_triangular(L, y, lower=True)
    return -(whitened @ whitened + len(y) * jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diag(L)).sum()


def likelihood(X: Array, Y: Array, settings: Array) -> Array:
    return np.asarray(np.append(*_likelihood(settings, X, Y.ravel())))
