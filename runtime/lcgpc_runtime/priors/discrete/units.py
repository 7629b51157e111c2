"""The sizes that the equations suggest for their unknowns, so that a prior is free of units."""

from collections.abc import Sequence

import numpy as np

from lcgpc_runtime.arrays import Array

Term = tuple[int, int, float, Sequence[int]]
"""The equation, the unknown, the size of the coefficient, and the derivatives."""


def balance(terms: Sequence[Term], unknowns: int, lengths: Array) -> tuple[Array, Array]:
    """The size of each unknown against the first, and `lengths` with each NaN filled in. They make
    the terms of each equation as nearly equal as may be, in the logarithm."""
    terms, free = [term for term in terms if term[2] > 0], np.isnan(lengths)
    rows = 1 + max((term[0] for term in terms), default=0)
    logarithms = np.log(np.where(free, 1, lengths))
    M, right = np.zeros((len(terms), unknowns + len(lengths) + rows)), np.zeros(len(terms))
    for i, (row, unknown, size, powers) in enumerate(terms):
        M[i, unknown] = M[i, row - rows] = 1
        M[i, unknowns:-rows] = -np.array(powers) * free
        right[i] = np.dot(powers, logarithms) - np.log(size)
    # What the equations leave open stays near 1, and the sizes more so than the lengths.
    ridge = np.diag(np.repeat([1e-4, 1e-6, 1e-9], [unknowns, len(lengths), rows]))
    found = np.linalg.lstsq(np.vstack([M, ridge]), np.append(right, np.zeros(len(ridge))), 1e-14)[0]
    sizes = np.exp(found[:unknowns] - found[0])
    return sizes, np.where(free, np.exp(found[unknowns:-rows]), lengths)
