"""The data as a tree of cells. A cell stands for its rows as one reading at their centre, with the
sum of their precisions. A variance needs no values, so that is all it needs of distant rows."""

from functools import cached_property

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.local.tree import Tree

_SAME_PHASE = 0.03  # periods


class Cells:
    def __init__(self, kernel: Kernel, X: Array, precision: Array) -> None:
        self._origin, self._metric = X[0], geometry.metric(kernel, X)
        tree = Tree.of(self.scaled(X))
        self._low, self._high = tree.boxes(self.scaled(X))
        self.rows, self.X, self.precision = tree.sizes, tree.filled(X), tree.filled(precision)
        self.typical = (variances := kernel.diagonal(X)).mean(axis=0)
        # The sum of the prior variances over the noise; and twice the spread of the rows.
        self._strength = tree.filled(np.einsum("na,na->n", variances, precision) + 1e-100)
        self._radius = np.zeros(len(self.rows))
        if kernel.manifest.columns.obstacle:
            places = self.scaled(X)[:, : len(kernel.manifest.coordinates)]
            self._random, self._spacing = np.random.default_rng(0), geometry.spacing(places)
        for own, a, b in tree.upwards():
            self._merge(kernel, own, a, b)
        self._places = self.scaled(self.X).T.copy()
        self.leaves = len(self.rows) // 2 + np.flatnonzero(self.rows[len(self.rows) // 2 :])
        self.outputs = int(precision.any(axis=0).sum())
        factors = (factor for term in kernel.manifest.terms for factor in term.factors)
        self.periodic = any(factor.kind == "periodic" for factor in factors)
        if self.periodic:  # No one phase can stand for a long cell.
            self.precision[self._radius > _SAME_PHASE] = 0

    def scaled(self, X: Array) -> Array:
        return np.asarray((X - self._origin) * self._metric)

    def _merge(self, kernel: Kernel, own: slice, a: slice, b: slice) -> None:
        self.precision[own] = self.precision[a] + self.precision[b]
        self._strength[own] = self._strength[a] + self._strength[b]
        share = self._strength[a] / self._strength[own]
        step = (self.X[a] - self.X[b]) * (share > 0)[:, None]
        self.X[own] = self.X[b] + share[:, None] * step
        square = share * self._radius[a] ** 2 + (1 - share) * self._radius[b] ** 2
        apart = np.square(step * self._metric).sum(axis=1)
        self._radius[own] = np.sqrt(square + 4 * share * (1 - share) * apart)
        if kernel.manifest.columns.obstacle:
            # Covariates have no centre. So a row is drawn for the cell, by its strength, and rows
            # that differ in them count as apart.
            d, first = len(kernel.manifest.coordinates), self._random.random(len(share)) < share
            self.X[own] = np.where(first[:, None], self.X[a], self.X[b])
            self._radius[own] = np.maximum(
                self._radius[own], self._spacing * step[:, d:].any(axis=1)
            )
        elif kernel.manifest.varying:  # A centre may fall on a pole.
            with np.errstate(all="ignore"):
                strength = (kernel.diagonal(self.X[own]) * self.precision[own]).sum(axis=1)
            wild = ~(strength <= 10 * self._strength[own])
            self.X[own][wild] = self.X[b][wild]

    @cached_property
    def dimension(self) -> float:
        """That of the set on which the data lie: 2 on a sphere, and between 1 and 3 for tracks."""
        fine = max(1, len(self.rows) // 32)
        coarse = max(1, fine // 8)
        large, small = (np.median(self._radius[first : 2 * first]) for first in (coarse, fine))
        found = np.log(fine / coarse) / np.log(large / small) if large > small > 0 else np.inf
        return float(np.clip(found, 1, len(self._places)))

    def scales(self, Z: Array, left: Array, count: int) -> tuple[Array, Array]:
        """For each point, about how far `count` cells reach around it, and up to what distance
        they should be equally small. `left` is the share of its prior variance that the data leave,
        which shows how many rows say the same."""
        places, cell = self.scaled(Z).T, np.ones(len(Z), np.int64)
        while True:
            distinct = np.minimum(self.rows[cell], 3 * self._strength[cell] * left)
            if not (large := np.flatnonzero(distinct > max(2, count / 2))).size:
                break
            first, own = 2 * cell[large], places[:, large]
            a, b = (np.square(self._places[:, first + i] - own).sum(axis=0) for i in (0, 1))
            cell[large] = first + (b < a)
        radius = self._radius[np.maximum(1, cell // 2)] + 1e-100
        # A stray row far away would widen its cell, but not the neighbouring one.
        least = np.minimum(self._radius[cell], self._radius[np.maximum(1, cell ^ 1)])
        radius = np.where((radius > 30 * least) & (least > 0), 2 * least, radius)
        outside = np.linalg.norm(places - self._places[:, cell], axis=0) - radius
        even = radius * (0.45 - 0.41 * distinct / self.rows[cell])
        return np.maximum(radius, outside / 2) / 1.7, even

    def around(self, low: Array, high: Array, even: Array, count: int) -> Indices:
        """For each box of scaled points, `count` cells that hold all the rows between them. Beyond
        the distance `even` from the nearest rows, they grow with the square of the distance."""
        cells, boxes = np.ones((len(low), count), np.int64), np.arange(len(low))[:, None]
        gaps, radii = np.zeros(cells.shape), np.full(cells.shape, self._radius[1])
        low, high, size = low.T[:, :, None], high.T[:, :, None], 1
        while size < count:
            nearest = gaps[:, :size].min(axis=1, keepdims=True)
            score = radii[:, :size] / np.square(gaps[:, :size] - nearest + even[:, None])
            more = min(1 + size // 8, count - size)
            chosen = np.argpartition(score, size - more, axis=1)[:, size - more :]
            whole, divisible = cells[boxes, chosen], radii[boxes, chosen] > 0
            fresh = np.arange(size, size + more)[None]
            halves = np.where(divisible, 2 * whole, whole), np.where(divisible, 2 * whole + 1, 0)
            for at, half in zip((chosen, fresh), halves, strict=True):
                apart = np.maximum(self._low[:, half] - high, low - self._high[:, half])
                cells[boxes, at], radii[boxes, at] = half, self._radius[half]
                gaps[boxes, at] = np.sqrt(np.square(np.maximum(apart, 0)).sum(axis=0))
            size += more
        return cells
