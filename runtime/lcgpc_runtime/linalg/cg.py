"""Preconditioned conjugate gradients on several right-hand sides, one a row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh_tridiagonal

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import AccuracyError

Map: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Step:
    x: Array
    residual: Array
    """Both are overwritten by the next step."""
    energy: Array
    """r^T P^-1 r for the residual r of each row: about the error in b^T x."""
    length: Array
    ratio: Array


def steps(multiply: Map, precondition: Map, B: Array) -> Iterator[Step]:
    """From 0, for as long as the caller asks. A row stands still once it has nothing to gain, or
    rounding has made the matrix look indefinite."""
    x, r = np.zeros_like(B), B.copy()
    p = z = precondition(r)
    energy = dots(r, z)
    floor, alive = 1e-32 * energy, energy > 0
    yield Step(x, r, np.abs(energy), np.zeros(len(B)), np.zeros(len(B)))
    while alive.any():
        q = multiply(p)
        curvature = dots(p, q)
        alive &= curvature > 0
        length = np.divide(energy, curvature, out=np.zeros(len(B)), where=alive)
        x += length.astype(B.dtype)[:, None] * p
        r -= length.astype(B.dtype)[:, None] * q
        z = precondition(r)
        # Polak and Ribière's form tolerates rounding in the preconditioner.
        ratio = np.divide(-length * dots(z, q), energy, out=np.zeros(len(B)), where=alive)
        energy = dots(r, z)
        alive &= energy > floor
        p = z + ratio.astype(B.dtype)[:, None] * p
        yield Step(x, r, np.abs(energy), length, ratio)


def solve(multiply: Map, precondition: Map, B: Array, prior: Array, limit: int) -> Array:
    """x for rows b of cross-covariance, so that prior - b^T x, a variance, is right to 1e-4."""
    history = []
    for step in islice(steps(multiply, precondition, B), limit):
        history.append(prior - dots(B, step.x))
        allowed = 1e-4 * np.maximum(history[-1], 1e-12 * prior)
        if (step.energy <= allowed).all() and (history[-4:][0] - history[-1] <= allowed).all():
            break
    else:
        if not (step.energy <= 10 * allowed).all():
            raise stalled("standard deviations")
    return step.x


def trace_of_log(multiply: Map, precondition: Map, B: Array, limit: int) -> Array:
    """For rows drawn with covariance P, an unbiased estimate each of log det(P^-1 M).

    The steps of conjugate gradients give Lanczos's tridiagonal matrix, and so a quadrature.
    """
    iteration = steps(multiply, precondition, B)
    start, lengths, ratios = next(iteration).energy, [], []
    for step in islice(iteration, limit):
        lengths.append(step.length)
        ratios.append(step.ratio)
        if (step.energy <= 1e-7 * start).all():
            break
    else:
        raise stalled("the log likelihood")
    estimates = []
    for length, ratio in zip(np.transpose(lengths), np.transpose(ratios), strict=True):
        length, ratio = length[length > 0], np.abs(ratio[length > 0][:-1])
        diagonal = 1 / length + np.append(0, ratio / length[:-1])
        nodes, vectors = eigh_tridiagonal(diagonal, np.sqrt(ratio) / length[:-1])
        estimates.append(np.square(vectors[0]) @ np.log(nodes))
    return np.asarray(start * estimates)


def dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("kn,kn->k", a, b))


def stalled(what: str) -> AccuracyError:
    return AccuracyError(
        f"conjugate gradients did not converge for {what}.\n"
        'Raise noise_variance, or use solver="exact" on fewer points.'
    )
