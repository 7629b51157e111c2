"""Variances, covariances and leave-one-out for a solver whose own would cost a solve a value."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import warn
from lcgpc_runtime.linalg import cholesky, dense
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values, blocks_at
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers import compressed, leave_out
from lcgpc_runtime.solvers.compressed import Compressed
from lcgpc_runtime.solvers.exact import ExactPosterior
from lcgpc_runtime.solvers.local import groups, variances
from lcgpc_runtime.solvers.local.cells import Cells
from lcgpc_runtime.solvers.local.explained import Local
from lcgpc_runtime.solvers.local.variances import Refinement
from lcgpc_runtime.solvers.protocol import DEFAULT_TOL, Options

WHOLE = 8192  # values up to which the neighbourhood may simply be all the data
_USUAL, _FINE = 0.02, 0.0025  # errors of a standard deviation
_FREE = 1.0  # predicted seconds that finer estimates may always take
_PATIENCE = 100.0  # and those that 10,000 points may always take to settle
_SHARE = 30  # of the level of compressed data, to the error that combining targets may add
_CHECKED = 8  # values that full solves are affordable for

Solved: TypeAlias = Callable[[Kernel, Values], Array]
"""The solver's own variances or covariance."""
Estimate: TypeAlias = Callable[
    [Kernel, Data, Values, float, float, float], tuple[Array, float, str] | None
]
"""Given an allowed error, a finer one, and the seconds that the finer one is worth: variances,
their error, and how they were found. None if cells are quicker."""


class Neighbourhoods:
    """`report` learns how the last variances were found."""

    def __init__(self, data: Data, options: Options) -> None:
        self._data, self._seed = data, options.seed
        self.report: dict[str, Any] = {}
        self._strict = options.tol < DEFAULT_TOL
        self.allowed = _FINE if self._strict else _USUAL
        self.spare = 0.0
        """The predicted seconds of the mean, which finer estimates may take too."""
        self._cells: Cells | None = None
        self._whole: ExactPosterior | None = None
        self.compressed: Compressed | None = None

    def rough(self, kernel: Kernel, Z: Array) -> Array:
        """(m, l), good enough to measure an error by."""
        refinement = self._variances(kernel, Z, np.arange(kernel.outputs))
        refinement.run(0.15, most=4 * variances.FIRST)
        return np.asarray(refinement.variances)

    def variance(
        self, kernel: Kernel, targets: Values, solved: Solved, quicker: Estimate | None = None
    ) -> Array:
        if whole := self._exact(kernel, len(targets)):
            return whole.variance(kernel, targets)
        goals = self.allowed, _FINE, self._affordable
        if quicker and (found := quicker(kernel, self._data, targets, *goals)):
            self.report.update(variance=found[2], std_accuracy=found[1])
            return found[0]
        if not self._sound(kernel, targets, solved):
            return solved(kernel, targets)
        return self._estimated(kernel, targets, solved, compressed.LEVEL * self.allowed / _USUAL)

    def _estimated(
        self, kernel: Kernel, targets: Values, solved: Solved, level: float, single: bool = True
    ) -> Array:
        """From cells, unless their first rounds show that compressed data will be quicker."""
        targets = targets.compact()
        chosen, column = np.unique(targets.output, return_inverse=True)
        refinement = self._variances(kernel, targets.points, chosen)
        if not (own := self._compressed(kernel, len(targets), level, single, 0)):
            refinement.run(self.allowed, 0)
            own = self._compressed(
                kernel, len(targets), level, single, refinement.forecast(self.allowed)
            )
        amid = own.runs.amid(kernel, targets) if own else np.zeros(1, bool)
        if amid.any() and not amid.all():
            out, errors = np.empty(len(targets)), []
            for part in (amid, ~amid):
                out[part] = self._estimated(kernel, targets[part], solved, level, single)
                errors.append(self.report["std_accuracy"])
            self.report.update(
                variance=f"estimate, good to {max(errors):.1%}", std_accuracy=max(errors)
            )
            return out
        if own and not amid.any():
            out, weak, rounding = own.variance(kernel, targets, level / _SHARE)
            unsettled = weak + rounding > self.allowed
            error = float((weak + rounding)[~unsettled].max(initial=0))
            if unsettled.sum() > _CHECKED:
                rounded = rounding.max() > self.allowed / 2
                finer = level / (1 if rounded else 3), own.single and not rounded
                out[unsettled] = self._estimated(kernel, targets[unsettled], solved, *finer)
                error, unsettled[:] = max(error, self.report["std_accuracy"]), False
            method = f"estimate from compressed data, good to {error:.1%}"
            self.report.update(variance=method, std_accuracy=error)
        else:
            unsettled = self._settle(refinement, len(chosen))[targets.point]
            out = np.asarray(refinement.variances[targets.point, column])
        if unsettled.any():
            out[unsettled] = solved(kernel, targets[unsettled].compact())
        return out

    def covariance(self, kernel: Kernel, targets: Values, solved: Solved) -> Array | None:
        """None if no one neighbourhood serves all the values. `solved` gives variances."""
        if whole := self._exact(kernel, 0):
            return whole.covariance(kernel, targets)
        if len(targets.points) > groups.MOST or not self._sound(kernel, targets, solved):
            return None
        refinement = self._variances(kernel, targets.points, np.unique(targets.output))
        if self._settle(refinement, 1).any() or (cells := refinement.joined()) is None:
            self._solved()
            return None
        V = Local(kernel, self._tree(kernel), cells).whitened(targets)
        covariance = kernel.gram(targets, targets)
        dense.add_product(covariance.T, -1.0, V, V.T)
        return covariance

    def serves(self, kernel: Kernel, targets: Values) -> bool:
        """Whether `covariance` is likely to find one neighbourhood for all the values."""
        if self._data.count() <= WHOLE:
            return True
        refinement = self._variances(kernel, targets.points, np.unique(targets.output))
        refinement.run(_USUAL, self._affordable)
        return bool(refinement.errors.max() <= _USUAL) and refinement.joined() is not None

    def leave_one_out(
        self, kernel: Kernel, rows: Indices, weights: Array, solved: Solved, covariance: Solved
    ) -> tuple[Array, Array]:
        """The covariance of a row given the others is local. Its residual is that times the row's
        `weights`, which are those of all the data."""
        chosen, size = self._data[rows], kernel.outputs
        if whole := self._exact(kernel, self._data.count()):
            return whole.leave_one_out(kernel, rows)
        blocks, unsettled = np.zeros((len(rows), size, size)), np.ones(len(rows), bool)

        def outcome(own: Indices, explained: Array) -> Array:
            blocks[own] = leave_out.covariances(chosen[own], prior[own] - explained)
            return np.asarray(np.abs(np.einsum("naa->na", blocks[own])))

        if self._sound(kernel, Values.at(chosen.X, size), solved):
            prior = blocks_at(chosen.X, size, lambda own: kernel.gram(own, own), 16)
            refinement = Refinement(kernel, self._tree(kernel), chosen.X, np.arange(size), outcome)
            unsettled = self._settle(refinement, size)
            scale = np.sqrt(refinement.variances / np.abs(np.einsum("naa->na", blocks)))
            blocks *= scale[:, None] * scale[:, :, None]
        if len(own := np.flatnonzero(unsettled)):
            S = blocks_at(chosen.X[own], size, lambda values: covariance(kernel, values), 8)
            blocks[own] = leave_out.covariances(chosen[own], S)
        return leave_out.from_weights(chosen, blocks, weights)

    def _exact(self, kernel: Kernel, values: int) -> ExactPosterior | None:
        """If all the data are few, and that many values are affordable."""
        size = self._data.count()
        seconds = cholesky.seconds(size) * 3 * values / size
        if size > WHOLE or (seconds > max(self.spare, 3 * _FREE) and not self._strict):
            return None
        self.report.update(variance="exact", std_accuracy=0.0)
        self._whole = self._whole or ExactPosterior(kernel, self._data)
        return self._whole

    def _compressed(
        self, kernel: Kernel, targets: int, level: float, single: bool, rival: float
    ) -> Compressed | None:
        """If so many values take no longer than the mean, or than the `rival` seconds."""
        own, data = self.compressed, self._data
        if own and own.level <= level and own.single <= single:
            return own if own.seconds(targets) < max(rival, self._affordable) else None
        if rival > _FREE and compressed.seconds(kernel, data, targets, level) < rival:
            observed = Observations.of(kernel, data[compressed.in_order(kernel, data)])
            self.compressed = Compressed.attempt(kernel, observed, level, single)
            return self.compressed
        return None

    @property
    def _affordable(self) -> float:
        return max(self.spare, _FREE)

    def _sound(self, kernel: Kernel, targets: Values, solved: Solved) -> bool:
        """A periodic kernel draws on distant rows, which no doubling would show."""
        if not self._tree(kernel).periodic:
            return True
        random = np.random.default_rng(self._seed)
        probes = targets[np.unique(random.integers(len(targets), size=_CHECKED))].compact()
        refinement = self._variances(kernel, probes.points, np.arange(kernel.outputs))
        refinement.run(_FINE, _FREE)
        floor = 1e-13 * kernel.variances(probes) + 1e-300
        ratios = (probes.pick(refinement.variances) + floor) / (
            np.abs(solved(kernel, probes)) + floor
        )
        self._solved()
        sound = bool((np.abs(np.sqrt(ratios) - 1) < self.allowed / 2).all())
        if not sound and len(targets) / _CHECKED * self.spare > _PATIENCE:
            warn(
                f"with this periodic kernel, the standard deviation of each of {len(targets):,} "
                'values takes a solve. Ask for fewer, or use solver="exact" on fewer data.'
            )
        return sound

    def _settle(self, refinement: Refinement, outputs: int) -> Any:
        """Returns which points still need full solves."""
        allowed = self.allowed
        longest = max(_PATIENCE, 2 * self.spare) * max(1, len(refinement.errors) / 10**4)
        refinement.run(allowed, np.inf if self._strict else longest)
        # About one estimate in a thousand exceeds its bound, so a margin is worth a few seconds.
        margin = 0.75 * allowed, max(self.spare, 4 * _FREE)
        for finer, seconds in (margin, (_FINE, self._affordable), (_FINE / 4, _FREE / 2)):
            if refinement.forecast(finer) < seconds:
                refinement.run(finer, 2 * seconds)
        unsettled = refinement.errors > allowed
        if not self._strict and unsettled.sum() * outputs > _CHECKED:
            warn(
                f"standard deviations at {unsettled.sum():,} of the points may be "
                f"{refinement.errors.max():.0%} off. A tol below {DEFAULT_TOL:g} makes them "
                "right, at the cost of a solve for each."
            )
            unsettled[:] = False
        error = float(refinement.errors[~unsettled].max(initial=0))
        method = f"estimate from up to {refinement.used.max():,} cells, good to {error:.1%}"
        self.report.update(variance=method, std_accuracy=error)
        return unsettled

    def _solved(self) -> None:
        self.report.update(variance="conjugate gradients", std_accuracy=0.0)

    def _variances(self, kernel: Kernel, Z: Array, chosen: Indices) -> Refinement:
        return Refinement(kernel, self._tree(kernel), Z, chosen)

    def _tree(self, kernel: Kernel) -> Cells:
        if self._cells is None:
            precision = self._data.noise.precisions(self._data.Y)
            rows = precision.any(axis=1)
            self._cells = Cells(kernel, self._data.X[rows], precision[rows])
        return self._cells
