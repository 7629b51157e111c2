"""What data explain of many values that lie close together, from a few combinations of them.

A pivoted Cholesky factor turns the values into independent combinations. Once the prior variance
that is left lies far below the posterior variance, it hardly matters what the data say of the rest.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.host import threads
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

_BLOCK, _PILOTS = 192, 4  # values, and those among them that show their posterior variance
_LEVEL = 0.3  # the variance that is left, over the posterior variance times the allowed error
_SHELL, _BEYOND = 4, 0.5  # Those left out change about that share of what the last shell does.
_WORTH = 0.4  # the share of the combinations up to which they pay


@dataclass(frozen=True)
class Block:
    """Of values, each over its prior standard deviation."""

    places: Indices
    values: Values
    scale: Array
    turn: Array | None = None
    """(values, combinations), from the strongest on. None stands for the values themselves."""
    pivots: Indices | None = None
    """The values that the combinations are made of."""
    strong: int = 0
    """How many come before the last shell."""

    def __len__(self) -> int:
        return len(self.needed)

    @property
    def needed(self) -> Values:
        return self.values if self.pivots is None else self.values[self.pivots]

    def combined(self, K: Array) -> Array:
        """From a column for each value that is `needed` to one for each combination."""
        if self.turn is None:
            return K / self.scale
        return np.asarray(K / self.scale[self.pivots] @ np.linalg.inv(self.turn[self.pivots]).T)


Whiten: TypeAlias = Callable[[list[Block]], Iterator[tuple[Block, Array]]]
"""Each block with V, a row for each combination, so that the data explain the covariance V V^T."""


def whitened(
    kernel: Kernel, targets: Values, whiten: Whiten, allowed: float
) -> Iterator[tuple[Indices, Array, float]]:
    """Places among the targets; V with a row for each; and the relative error that this way adds to
    their posterior standard deviations, which is at most `allowed`."""
    metric = geometry.metric(kernel, targets.points)
    ranks = np.argsort(geometry.spatial_order(targets.points * metric))
    order = np.argsort(ranks[targets.point], kind="stable")
    blocks = _blocks(kernel, targets, order)
    if len(blocks) > _PILOTS:
        step = _BLOCK // _PILOTS + 1
        pilots = _blocks(kernel, targets, order[::step])
        left = np.concatenate([_left(V) for _, V in whiten(pilots)])
        firsts = (np.arange(len(blocks)) * _BLOCK // step).tolist()
        levels = _LEVEL * allowed * np.minimum.reduceat(left, firsts)
        with threads.one_blas():
            pairs = [*zip(blocks, levels, strict=True)]
            blocks = threads.mapped(partial(_turned, kernel), pairs, kernel.threads())
    again = []
    for block, V in whiten(blocks):
        if block.turn is None:
            yield block.places, V, 0.0
            continue
        turn = block.turn.astype(V.dtype)
        coarse = turn[:, : block.strong] @ V[: block.strong]
        fine = coarse + turn[:, block.strong :] @ V[block.strong :]
        if (error := _BEYOND * np.abs(_left(coarse) / _left(fine) - 1).max() / 2) <= allowed:
            yield block.places, fine, float(error)
        else:
            again.append(Block(block.places, block.values, block.scale))
    yield from ((block.places, V, 0.0) for block, V in whiten(again))


def pivoted(K: Array, level: float) -> tuple[Array, Indices, Array]:
    """L, so that K - L L^T has no variance above `level`; its pivots in ascending order; and for
    each column of L, the variance that its pivot had left."""
    L, order, rank, _ = lapack.dpstrf(K, level, lower=1)
    turn = np.tril(L[:, :rank])[np.argsort(order)]
    return turn, np.sort(order[:rank] - 1), L.diagonal()[:rank] ** 2


def _blocks(kernel: Kernel, targets: Values, places: Indices) -> list[Block]:
    parts = [(places[run], targets[places[run]].compact()) for run in runs(len(places), _BLOCK)]
    return [Block(*own, np.sqrt(kernel.variances(own[1])) + 1e-150) for own in parts]


def _turned(kernel: Kernel, pair: tuple[Block, float]) -> Block:
    block, level = pair
    K = kernel.gram(block.values, block.values) / block.scale / block.scale[:, None]
    turn, pivots, variances = pivoted(K, level)
    if not 0 < len(pivots) <= _WORTH * len(K):
        return block
    strong = min(int(np.sum(variances > _SHELL * level)), len(pivots) - 1)
    return Block(block.places, block.values, block.scale, turn, pivots, strong)


def _left(V: Array) -> Array:
    """The share of each prior variance."""
    return np.asarray(np.maximum(1 - np.einsum("ij,ij->i", V, V, dtype=float), 1e-13))
