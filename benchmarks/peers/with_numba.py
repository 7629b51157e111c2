"""Numba: parallel loops with fastmath, coordinates in separate arrays, the product factored."""

import math
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

from benchmarks.peers import Array

_jit = numba.njit(parallel=True, fastmath=True, error_model="numpy")


@_jit
def _gram(x: Array, y: Array, z: Array, w: float, variance: float, K: Array) -> None:
    for i in numba.prange(len(x)):
        top, middle, bottom = K[3 * i], K[3 * i + 1], K[3 * i + 2]
        for j in range(len(x)):
            a, b, c = x[i] - x[j], y[i] - y[j], z[i] - z[j]
            k = variance * w * math.exp(-0.5 * w * (a * a + b * b + c * c))
            ka, kb, kc = k * w * a, k * w * b, k * w * c
            top[3 * j], top[3 * j + 1], top[3 * j + 2] = k - ka * a, -ka * b, -ka * c
            middle[3 * j], middle[3 * j + 1], middle[3 * j + 2] = -ka * b, k - kb * b, -kb * c
            bottom[3 * j], bottom[3 * j + 1], bottom[3 * j + 2] = -ka * c, -kb * c, k - kc * c


@_jit
def _sphere_gram(x: Array, y: Array, z: Array, w: float, variance: float, K: Array) -> None:
    for i in numba.prange(len(x)):
        top, middle, bottom, p, q, r = K[3 * i], K[3 * i + 1], K[3 * i + 2], x[i], y[i], z[i]
        for j in range(len(x)):
            s, t, u = x[j], y[j], z[j]
            k = variance * w * math.exp(-0.5 * w * ((p - s) ** 2 + (q - t) ** 2 + (r - u) ** 2))
            a, b, c = q * u - r * t, r * s - p * u, p * t - q * s
            dot, wa, wb, wc = p * s + q * t + r * u, w * a, w * b, w * c
            top[3 * j] = k * (dot - s * p - wa * a)
            top[3 * j + 1], top[3 * j + 2] = -k * (s * q + wa * b), -k * (s * r + wa * c)
            middle[3 * j], middle[3 * j + 1] = -k * (t * p + wa * b), k * (dot - t * q - wb * b)
            middle[3 * j + 2] = -k * (t * r + wb * c)
            bottom[3 * j], bottom[3 * j + 1] = -k * (u * p + wa * c), -k * (u * q + wb * c)
            bottom[3 * j + 2] = k * (dot - u * r - wc * c)


@_jit
def _product(points: Array, weights: Array, w: float, out: Array) -> None:
    x, y, z, p, q, r = points[0], points[1], points[2], weights[0], weights[1], weights[2]
    for i in numba.prange(len(x)):
        first = second = third = 0.0
        for j in range(len(x)):
            a, b, c = x[i] - x[j], y[i] - y[j], z[i] - z[j]
            k = math.exp(-0.5 * w * (a * a + b * b + c * c))
            along = w * (a * p[j] + b * q[j] + c * r[j])
            first += k * (p[j] - a * along)
            second += k * (q[j] - b * along)
            third += k * (r[j] - c * along)
        out[i, 0], out[i, 1], out[i, 2] = first, second, third


@_jit
def _symmetric_product(points: Array, weights: Array, w: float, sums: Array) -> None:
    x, y, z, p, q, r = points[0], points[1], points[2], weights[0], weights[1], weights[2]
    for thread in numba.prange(len(sums)):
        u, v, s = sums[thread, 0], sums[thread, 1], sums[thread, 2]
        for i in range(thread, len(x), len(sums)):
            xi, yi, zi, pi, qi, ri = x[i], y[i], z[i], p[i], q[i], r[i]
            first, second, third = pi, qi, ri
            for j in range(i):
                a, b, c = xi - x[j], yi - y[j], zi - z[j]
                k = math.exp(-0.5 * w * (a * a + b * b + c * c))
                along, back = w * (a * p[j] + b * q[j] + c * r[j]), w * (a * pi + b * qi + c * ri)
                first += k * (p[j] - a * along)
                second += k * (q[j] - b * along)
                third += k * (r[j] - c * along)
                u[j] += k * (pi - a * back)
                v[j] += k * (qi - b * back)
                s[j] += k * (ri - c * back)
            u[i] += first
            v[i] += second
            s[i] += third


def _assemble(loop: Callable[..., None], X: Array, lengthscale: float, variance: float) -> Array:
    K = np.empty((3 * len(X), 3 * len(X)))  # by NumPy, which asks for huge pages; Numba does not
    loop(*np.ascontiguousarray(X.T), lengthscale**-2, variance, K)
    return K


gram, sphere_gram = partial(_assemble, _gram), partial(_assemble, _sphere_gram)


def product(X: Array, W: Array, lengthscale: float, variance: float) -> Array:
    out = np.empty_like(W)
    _product(np.ascontiguousarray(X.T), np.ascontiguousarray(W.T), lengthscale**-2, out)
    return variance * lengthscale**-2 * out


def symmetric_product(X: Array, W: Array, lengthscale: float, variance: float) -> Array:
    """Each exp serves both (i, j) and (j, i), as in lcgpc. Each thread has its own sums."""
    sums = np.zeros((numba.get_num_threads(), 3, len(X)))
    _symmetric_product(np.ascontiguousarray(X.T), np.ascontiguousarray(W.T), lengthscale**-2, sums)
    return np.asarray(variance * lengthscale**-2 * sums.sum(axis=0).T)
