"""The log likelihood of blocks of rows and its gradient, by the filter and the smoother."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import lstsq

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import threads
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.protocol import Evaluation
from lcgpc_runtime.solvers.states.chain import Chain
from lcgpc_runtime.solvers.states.dynamics import Dynamics

_STEP = 1e-4  # relative; the readout is a short formula, and its differences give 12 digits


def evaluate(
    kernel: Kernel, blocks: Sequence[Data], constants: Array, gradient: bool
) -> tuple[Evaluation, Array]:
    each = partial(threads.mapped, count=kernel.threads())
    chains, mean = each(partial(Chain.of, kernel), blocks), np.zeros(kernel.outputs)
    if constants.size:
        sums = np.sum(each(lambda chain: chain.filter(kernel, constants=True)[1], chains), axis=0)
        # What the data do not determine stays 0.
        shares = lstsq(constants.T @ sums[1:, 1:] @ constants, constants.T @ sums[1:, 0], 1e-15)[0]
        mean = constants @ shares

    def one(chain: Chain) -> tuple[float, Array, Array]:
        chain.shift, own = mean, chain.dynamics
        log_determinant, misfit = chain.filter(kernel)
        slopes = np.zeros(own.readout.size + len(own.rate) + kernel.outputs)
        weights = chain.smooth(slopes) if gradient else np.zeros((0, kernel.outputs))
        return log_determinant + misfit[0, 0], slopes, weights

    totals, slopes, weights = zip(*each(one, chains), strict=True)
    value = -float(sum(totals) + sum(block.count() for block in blocks) * np.log(2 * np.pi)) / 2
    W, (by_dynamics, by_noise) = np.vstack(weights), np.split(sum(slopes), [-kernel.outputs])
    if not gradient:
        return Evaluation(value, mean), W
    X = np.concatenate([chain.t for chain in chains])[:, None]
    by_setting = kernel.gradient((), X, W) + _jacobian(kernel) @ by_dynamics
    return Evaluation(value, mean, by_setting, by_noise), W


def _jacobian(kernel: Kernel) -> Array:
    """Of the readout and the rates, along the packed settings."""

    def at(packed: Array) -> Array:
        own = Dynamics.of(kernel.moved(packed))
        return np.append(own.readout, own.rate)

    h, rows = kernel.settings.packed(kernel.manifest), []
    for i, unit in enumerate(np.eye(len(h))):
        # A variance that is 0 was given, and needs no slope.
        size = _STEP * (abs(h[i]) or i >= len(h) - len(kernel.settings.parameters))
        near, far = (at(h + k * size * unit) - at(h - k * size * unit) for k in (1, 2))
        rows.append((8 * near - far) / (12 * size or 1))
    return np.array(rows)
