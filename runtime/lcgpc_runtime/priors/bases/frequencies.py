"""A fixed, evenly spread sequence of frequencies for the spectrum of a squared exponential. It is
somewhat wider than that spectrum, and weights make up the difference."""

import numpy as np
from scipy.special import ndtri

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.priors.domains.points import golden_steps


def frequencies(count: int, dimensions: int) -> tuple[Array, Array]:
    """In half of the space, since the other half holds the conjugates; and their weights."""
    if not dimensions:
        return np.zeros((1, 0)), np.ones(1)
    index = np.arange(count) + 0.5
    rest = np.outer(index, golden_steps(dimensions - 1)) % 1
    normal, width = ndtri(np.column_stack([0.5 + index / (2 * count), rest])), 1 + 0.9 / dimensions
    weights = np.exp((1 - width**2) * np.square(normal).sum(axis=1) / 2)
    return width * normal, weights / weights.sum()
