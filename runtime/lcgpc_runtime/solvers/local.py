"""Variances from the data near each point, where a solve for every value would take too long.

Leaving data out can only raise a variance. The neighbourhood grows until it matches a full solve
on a few of the values that are asked for.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers import leave_out
from lcgpc_runtime.solvers.exact import ExactPosterior
from lcgpc_runtime.solvers.nystrom import Nystrom
from lcgpc_runtime.solvers.protocol import Solver

WHOLE = 8192  # values up to which the neighbourhood is simply all the data
_EXACT = 6000  # values beyond which a neighbourhood needs a low rank
_FEWEST = 128
_CHECKED = 8
_AGREEMENT = 0.005  # between variances, so a quarter of a per cent between standard deviations
_LEVEL = 1e-4  # what a low rank may leave, against the noise

Variance = Callable[[Kernel, Values], Array]


class Neighbourhoods:
    """`report` learns how the last variances were found."""

    def __init__(self, kernel: Kernel, data: Data, seed: int, report: dict[str, object]) -> None:
        self._data, self._seed, self.report = data, seed, report
        self._metric = geometry.metric(kernel, data.X)
        self._rows = np.flatnonzero(~np.isnan(data.Y).all(axis=1))
        self._whole: list[Solver | None] = []

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._data.X[self._rows] * self._metric, balanced_tree=False)

    def variance(self, kernel: Kernel, targets: Values, solved: Variance) -> Array:
        if (count := self._enough(kernel, targets, solved)) is None:
            return solved(kernel, targets)
        out, point = np.empty(len(targets)), targets.point
        for members, rows in self._groups(targets.points[point], count):
            part = targets[members].compact()
            posterior = self._posterior(kernel, rows)
            out[members] = posterior.variance(kernel, part) if posterior else solved(kernel, part)
        return out

    def covariance(self, kernel: Kernel, targets: Values, solved: Variance) -> Array | None:
        """None if no one neighbourhood serves all the values."""
        if (count := self._enough(kernel, targets, solved)) is None:
            return None
        rows = np.unique(np.concatenate([own for _, own in self._groups(targets.points, count)]))
        posterior = self._posterior(kernel, rows)
        return posterior.covariance(kernel, targets) if posterior else None

    def leave_one_out(
        self, kernel: Kernel, rows: Indices, mean: Array, solved: Variance, covariance: Variance
    ) -> tuple[Array, Array]:
        """`mean` is that at the rows, and `covariance` comes from full solves."""
        chosen, outputs = self._data[rows], kernel.outputs
        count = self._enough(kernel, Values.at(chosen.X, outputs), solved)
        if count is None:
            return leave_out.from_covariance(kernel, chosen, mean, covariance)
        out = np.empty((2, len(rows), outputs))
        for members, near in self._groups(chosen.X, count):
            near = np.union1d(near, rows[members]) if len(near) < len(self._rows) else near
            posterior = self._posterior(kernel, near)
            if exact := posterior and posterior.factored():
                at = np.searchsorted(near, rows[members])
                out[:, members] = exact.leave_one_out(kernel, at)
            else:
                own = posterior.covariance if posterior else covariance
                out[:, members] = leave_out.from_covariance(
                    kernel, chosen[members], mean[members], own
                )
        return out[0], out[1]

    def _enough(self, kernel: Kernel, targets: Values, solved: Variance) -> int | None:
        """How many rows a neighbourhood needs; None if full solves are the way."""
        total = len(self._rows)
        self.report["variance"] = "exact"
        if self._data.count() <= WHOLE:
            return total
        self.report["variance"] = "conjugate gradients"
        if len(targets) <= _CHECKED:
            return None
        picked = np.sort(np.random.default_rng(self._seed).choice(len(targets), _CHECKED, False))
        probes = targets[picked].compact()
        truth = solved(kernel, probes)
        allowed = _AGREEMENT * truth + 1e-12 * kernel.variances(probes)
        if (whole := self._posterior(kernel, self._rows)) and (
            np.abs(whole.variance(kernel, probes) - truth) <= allowed
        ).all():
            self.report["variance"] = f"estimate of low rank, checked at {_CHECKED} values"
            return total
        count = max(1, _FEWEST * total // self._data.count())
        for position in range(_CHECKED):
            probe = probes[position : position + 1].compact()
            while True:
                near = self._posterior(kernel, self._nearest(probe.points[0], count)[1])
                if near is None or 4 * count > total:
                    return None
                if abs(near.variance(kernel, probe)[0] - truth[position]) <= allowed[position]:
                    break
                count += count // 2 + 1
        self.report["variance"] = (
            f"estimate from {count} nearest rows or more, checked at {_CHECKED} values"
        )
        return count

    def _groups(self, Z: Array, count: int) -> Iterator[tuple[Indices, Indices]]:
        """Points of Z that lie together, with rows that hold about the `count` nearest to each."""
        if 2 * count >= len(self._rows):
            yield np.arange(len(Z)), self._rows
            return
        pending, done = [np.arange(len(Z))], 0
        with (
            progress.task("Standard deviations") as report,
            threads.suited_to(2 * count * self._data.Y.shape[1]),
        ):
            while pending:
                members = pending.pop()
                scaled = Z[members] * self._metric
                distances, rows = self._nearest(Z[members].mean(axis=0), 2 * count)
                spread = np.linalg.norm(scaled - scaled.mean(axis=0), axis=1).max()
                if distances[count - 1] + spread <= distances[-1] or not np.ptp(scaled, 0).any():
                    yield members, rows
                    report((done := done + len(members)) / len(Z))
                else:
                    along = scaled[:, np.ptp(scaled, axis=0).argmax()]
                    middle = (along.min() + along.max()) / 2
                    lower = along < max(middle, np.nextafter(along.min(), np.inf))
                    pending += [members[lower], members[~lower]]

    def _nearest(self, z: Array, count: int) -> tuple[Array, Indices]:
        pair = self._tree.query(z * self._metric, min(count, len(self._rows)))
        distances, found = map(np.atleast_1d, pair)
        return distances, np.sort(self._rows[found[found < len(self._rows)]])

    def _posterior(self, kernel: Kernel, rows: Indices) -> Solver | None:
        whole = len(rows) == len(self._rows)
        if whole and self._whole:
            return self._whole[0]
        data = self._data[rows]
        found: Solver | None
        if data.count() <= (WHOLE if whole else _EXACT):
            found = ExactPosterior(kernel, data)
        else:
            random = np.random.default_rng(self._seed)
            found = Nystrom.attempt(kernel, Observations.of(kernel, data), _LEVEL, random)
        self._whole += [found] * whole
        return found
