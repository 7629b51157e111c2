"""Draws from a posterior at any number of points, for a solve each: a draw from the prior, less
what its own noisy values at the data would predict (Matheron's rule)."""

from dataclasses import replace

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.host import progress
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.modes import prior_modes
from lcgpc_runtime.solvers.protocol import Options, Solver

_LEFT_OUT = 0.03  # of the least posterior variance
_PROBES = 64


def draws(
    solver: Solver,
    kernel: Kernel,
    data: Data,
    options: Options,
    targets: Values,
    count: int,
    random: Random,
) -> Array | None:
    """None if modes cannot give the prior's draws."""
    Z = targets.points
    probes, points = Z[:: 1 + len(Z) // _PROBES].copy(), np.vstack([data.X, Z])
    left = np.abs(solver.rough_variances(kernel, probes)) + 1e-300
    share = max(1e-14, float((left / (kernel.diagonal(probes) + 1e-300)).min()))
    if not (modes := prior_modes(kernel, points, min(1e-3, _LEFT_OUT * share))):
        return None
    spread = np.sqrt(np.where(np.isnan(data.Y), np.nan, data.noise.variance))
    out = np.empty((count, len(targets)))
    for draw in progress.each(out, "Samples"):
        seen, field = np.split(modes.field(random.standard_normal(len(modes)), points), [len(data)])
        seen += spread * random.standard_normal(spread.shape) + kernel.noise_draw(data.X, random)
        drawn = replace(data, Y=seen, centred=True)
        draw[:] = targets.pick(field - solver.again(kernel, drawn, options).mean(kernel, Z))
    return out
