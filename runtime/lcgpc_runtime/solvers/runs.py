"""The values in runs, each with the modes that stand out from the run's own noise.

Runs are neighbours in space, and their own noise is diagonal. With drift they may instead follow
its time. Most of the drift within a run is then shared with no other, and counts as its own noise.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

from lcgpc_runtime.arrays import Array, Indices, Mask, runs
from lcgpc_runtime.host import threads
from lcgpc_runtime.observations.data import Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel

BLOCK = 192  # values
SINGLE = 3e5  # the largest eigenvalue that single precision can factor
_FINER = 0.1  # Weak modes along a track add up to more, and are few.
_GAP = 6  # times the usual step in time, from which a run is cut in two


@dataclass(frozen=True)
class Runs:
    values: Values
    noise: Array
    order: Indices
    """The caller's place of each value."""
    in_time: bool

    @classmethod
    def best(cls, kernel: Kernel, data: Observations, level: float) -> "Runs":
        """Those with the fewest modes above `level`, for data whose neighbours are together."""
        values, noise = data.values, data.noise.variances
        found = cls(values, noise, np.arange(len(values)), False)
        if kernel.manifest.sequence is None:
            return found
        order = np.argsort(_times(kernel, values), kind="stable")
        timed = cls(values[order], noise[order], order, True)
        return min(found, timed, key=lambda own: own.forecast(kernel, level)[0])

    @cached_property
    def blocks(self) -> list[slice]:
        return runs(len(self.values), BLOCK)

    def level(self, usual: float) -> float:
        """The least eigenvalue to keep."""
        return usual * (_FINER if self.in_time else 1)

    def forecast(self, kernel: Kernel, level: float) -> tuple[float, bool]:
        """About how many modes will be kept, and whether single precision will do."""
        with threads.one_blas():
            some = self.blocks[:: 1 + len(self.blocks) // 12]
            sample = np.array([self.modes(kernel, block)[0] for block in some])
        return len(self.blocks) * np.sum(sample > self.level(level)) / len(
            sample
        ), sample.max() < SINGLE

    def restored(self, V: Array) -> Array:
        """Rows in the caller's order, without any padding."""
        out = np.empty((len(V), len(self.order)))
        out[:, self.order] = V[:, : len(self.order)]
        return out

    def private(self, kernel: Kernel, block: slice) -> Array | None:
        """The drift that is the block's own."""
        if not self.in_time:
            return None
        values = self.values[block]
        out = np.zeros((len(values),) * 2)
        for piece in _pieces(_times(kernel, values)):
            out[piece, piece] = kernel.private(values[piece])
        return out

    def own_noise(self, kernel: Kernel, block: slice) -> Array:
        private = self.private(kernel, block)
        return np.diag(self.noise[block]) + (0 if private is None else private)

    def signal(self, kernel: Kernel, block: slice) -> Array:
        """The rest of the block's covariance."""
        values, private = self.values[block].compact(), self.private(kernel, block)
        return kernel.gram(values, values) - (0 if private is None else private)

    def modes(self, kernel: Kernel, block: slice) -> tuple[Array, Array]:
        """The eigenvalues from the largest on, and weights that give each mode the noise 1."""
        K, scale = self.signal(kernel, block), self.noise[block] ** -0.5
        if self.in_time:
            root = np.linalg.cholesky(self.own_noise(kernel, block))
            W = solve_triangular(root, np.eye(len(K)), lower=True)
            found, turn = np.linalg.eigh(W @ K @ W.T)
            turn = W.T @ turn
        else:
            found, turn = np.linalg.eigh(K * scale * scale[:, None])
            turn *= scale[:, None]
        strengths, vectors = np.zeros(BLOCK), np.zeros((BLOCK, BLOCK))
        strengths[: len(found)] = found[::-1].clip(0)
        vectors[: len(found), : len(found)] = turn[:, ::-1]
        return strengths, vectors

    def amid(self, kernel: Kernel, targets: Values) -> Mask:
        """Which targets share a run's own noise. The weak modes tell much of those."""
        if not self.in_time:
            return np.zeros(len(targets), bool)
        times = (_times(kernel, self.values[block]) for block in self.blocks)
        low, high = np.transpose([own[piece][[0, -1]] for own in times for piece in _pieces(own)])
        t = _times(kernel, targets)
        last = np.searchsorted(low, t) - 1
        return np.asarray((last >= 0) & (t < high[last]) & (targets.points[targets.point, -1] > 0))


def _times(kernel: Kernel, values: Values) -> Array:
    return values.points[values.point, kernel.manifest.sequence]


def _pieces(times: Array) -> list[slice]:
    """Between the gaps in ascending times."""
    steps = np.diff(times)
    usual = np.median(steps[steps > 0]) if steps.any() else 0.0
    cuts = (1 + np.flatnonzero(steps > _GAP * usual)).tolist()
    return [slice(*ends) for ends in pairwise([0, *cuts, len(times)])]
