"""The state-space solver: exact, in time linear in the data, for any spacing and missing values."""

from dataclasses import replace
from math import log, pi

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Random, runs
from lcgpc_runtime.host import progress
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.protocol import Evaluator, Options, Solver
from lcgpc_runtime.solvers.states import dynamics
from lcgpc_runtime.solvers.states.chain import Chain, build
from lcgpc_runtime.solvers.states.dynamics import Dynamics
from lcgpc_runtime.solvers.states.likelihood import evaluate

_CHUNK = 2**20  # doubles of covariances at a time
_ROW = 3e-9  # seconds for each row and cube of the state's size


class StatePosterior(Solver):
    exact = True

    @classmethod
    def obstacle(cls, kernel: Kernel, data: Data) -> str | None:
        return dynamics.obstacle(kernel.manifest) or kernel.manifest.columns.obstacle

    @classmethod
    def seconds(cls, kernel: Kernel, data: Data, options: Options) -> float:
        return _ROW * len(data) * dynamics.size(kernel.manifest) ** 3

    @classmethod
    def evaluator(cls, kernel: Kernel) -> Evaluator:
        build(Dynamics.of(kernel))
        return evaluate

    def __init__(self, kernel: Kernel, data: Data, options: Options) -> None:
        self._chain, self.report = Chain.of(kernel, data), {"accuracy": 0.0}
        log_determinant, misfit = self._chain.filter(kernel)
        total = misfit[0, 0] + log_determinant + data.count() * log(2 * pi)
        self._log_likelihood, self._weights = -float(total) / 2, self._chain.smooth()

    def log_likelihood(self, kernel: Kernel) -> float:
        return self._log_likelihood

    def weights(self, kernel: Kernel) -> Array:
        table = np.empty(self._weights.shape)
        table[self._chain.rows] = self._weights
        return table

    def mean(self, kernel: Kernel, Z: Array) -> Array:
        return _moments(self._chain, Z[:, 0], variances=False)

    def variance(self, kernel: Kernel, targets: Values) -> Array:
        return targets.pick(_moments(self._chain, targets.points[:, 0], variances=True))

    def covariance(self, kernel: Kernel, targets: Values) -> Array:
        """For z_j <= z_k the states have the covariance (1 - P_k N_k) L P_j, where L carries the
        filter's error from the one to the other."""
        chain, rows = self._with(targets.points[:, 0])
        chain.filter(kernel)
        chain.smooth()
        order, H = np.argsort(rows), chain.dynamics.readout
        rows = rows[order]
        P, N = (chain.look(smoother, rows, chain.t[rows])[1] for smoother in (False, True))
        reads, rank = H - H @ P @ N, np.argsort(order)[targets.point]
        starts = (H @ P)[rank, targets.output]
        out, carried = np.zeros((len(targets),) * 2), np.zeros(starts.shape)
        groups = np.split(np.argsort(rank), np.cumsum(np.bincount(rank, minlength=len(rows))))
        for read, step, own in zip(reads, chain.carry(rows), groups, strict=False):
            carried = carried @ step.T
            out[own] = read[targets.output[own]] @ carried.T
            out[:, own] = out[own].T
            carried[own] = starts[own]
            out[np.ix_(own, own)] = read[targets.output[own]] @ starts[own].T
        return out

    def sample(self, kernel: Kernel, targets: Values, count: int, random: Random) -> Array:
        """A draw from the prior, less what its noisy values at the data would predict."""
        z, own, out = targets.points[:, 0], self._chain, np.empty((count, len(targets)))
        chain, rows = self._with(z)
        others = np.delete(np.arange(len(chain.t)), rows)
        spread = np.sqrt(np.where(np.isnan(own.Y), np.nan, own.noise))
        for draw in progress.each(out, "Samples"):
            field = chain.draw(random)
            drawn = replace(own, Y=field[others] + spread * random.standard_normal(spread.shape))
            drawn.filter(kernel)
            drawn.smooth()
            draw[:] = targets.pick(field[rows] - _moments(drawn, z, variances=False))
        return out

    def leave_one_out(self, kernel: Kernel, rows: Indices) -> tuple[Array, Array]:
        """A row's block of the precision is F^-1 + G^T N G, for the covariance F of its forecast,
        the gain G, and N from the rows after it."""
        chain, size = self._chain, kernel.outputs
        own, where = np.unique(np.argsort(chain.rows)[rows], return_inverse=True)
        out = np.empty((2, len(own), size))
        for run in runs(len(own), 1 + _CHUNK // chain.dynamics.prior.size):
            at, seen = own[run], ~np.isnan(chain.Y[own[run]])
            P, N = (chain.look(side > 0, at + side, chain.t[at])[1] for side in (-1, 1))
            H = chain.dynamics.readout * seen[:, :, None]
            noise = np.where(seen, np.broadcast_to(chain.noise, chain.Y.shape)[at], 1.0)
            precision = np.linalg.inv(H @ P @ H.transpose(0, 2, 1) + noise[:, None] * np.eye(size))
            gain = precision @ H @ P
            covariance = np.linalg.inv(precision + gain @ N @ gain.transpose(0, 2, 1))
            out[0, run] = np.einsum("nab,nb->na", covariance, self._weights[at])
            out[1, run] = np.einsum("naa->na", covariance)
        return out[0, where], out[1, where]

    def _with(self, z: Array) -> tuple[Chain, Indices]:
        """The chain with an empty row at each z, and the places of those."""
        own, order = self._chain, np.argsort(z, kind="stable")
        at, places = np.searchsorted(own.t, z[order]), np.empty(len(z), np.int64)
        places[order] = at + np.arange(len(z))
        noise = np.insert(own.noise, at, 1.0, axis=0) if own.noise.ndim == 2 else own.noise
        t, Y = np.insert(own.t, at, z[order]), np.insert(own.Y, at, np.nan, axis=0)
        return replace(own, t=t, Y=Y, noise=noise, rows=np.insert(own.rows, at, -1)), places


def _moments(chain: Chain, z: Array, variances: bool) -> Array:
    """The means or the variances, (len(z), l)."""
    H, order = chain.dynamics.readout, np.argsort(z)
    out = np.empty((len(z), len(H)))
    for run in runs(len(z), 1 + _CHUNK // chain.dynamics.prior.size):
        times = z[order[run]]
        after = np.searchsorted(chain.t, times, "right")
        (m, P), (r, N) = chain.look(False, after - 1, times), chain.look(True, after, times)
        HP = H @ P
        if variances:
            out[order[run]] = np.einsum("nad,nad->na", HP, H - HP @ N)
        else:
            out[order[run]] = m @ H.T + np.einsum("nad,nd->na", HP, r)
    return out
