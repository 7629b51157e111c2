"""Variances from a low rank, which serves a smooth kernel far sooner than cells do."""

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.native.kernel import MANY
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.iterative.nystrom import Nystrom
from lcgpc_runtime.solvers.local.neighbourhoods import Neighbourhoods, Solved

_UNSEEN = 3  # for the errors at all other values, against those that were checked


def checked_variance(
    kernel: Kernel, targets: Values, low_rank: Nystrom, near: Neighbourhoods, solve: Solved
) -> Array:
    """A low rank misses what the data could explain of the variance beyond its pivots. Solves show
    how large a share that is, and the values that it would spoil go to `near`."""
    beyond, within = low_rank.variance(kernel, targets)
    found, prior = beyond + within + 1e-300, kernel.variances(targets) + 1e-300
    exposure = np.abs(beyond / found * (1 - found / prior)) + 1e-3
    ranks = np.geomspace(1, len(found) / 4, MANY).astype(int) - 1
    checked = np.unique(np.argsort(-exposure)[np.maximum(ranks, np.arange(MANY))])
    errors = np.abs(solve(kernel, targets[checked]) / found[checked] - 1) / 2
    bounds = _UNSEEN * (errors / exposure[checked]).max() * exposure
    spoilt = ~(bounds <= near.allowed)
    error = float(bounds[~spoilt].max(initial=0))
    if spoilt.any():
        found[spoilt] = near.variance(kernel, targets[spoilt], solve)
        error = max(error, near.report["std_accuracy"])
    if not spoilt.all():
        method = f"estimate of low rank, checked at {len(checked)} values"
        near.report.update(variance=method, std_accuracy=error)
    return np.asarray(found)
