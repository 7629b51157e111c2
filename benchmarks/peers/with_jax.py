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


def product(X: Array, W: Array, lengthscale: float, variance: float) -> Array:
    return np.asarray(_product(X, W, lengthscale**-2, variance))
