"""What a picture shows: a model, the coordinates that vary, and the values of the others."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lcgpc.tables import Conventions
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.process import GaussianProcess
from lcgpc_runtime.sites import SPURIOUS

OBSERVED = "#d62728"
_SLAB = 0.05  # of a coordinate's extent: observations so near a slice are drawn in it


@dataclass(frozen=True)
class View:
    gp: GaussianProcess
    outputs: Sequence[str]
    ranges: Mapping[str, tuple[float, float]]
    fixed: Mapping[str, float]
    conventions: Conventions
    thinned: list[tuple[int, int]] = field(default_factory=list)
    """How many observations were drawn and how many were in view, where those differ."""
    spurious: set[int] = field(default_factory=set)
    """The rows in view that were left out for an outlier."""

    @property
    def coordinates(self) -> Sequence[str]:
        return self.gp.get_prior().coordinates

    def predict(self, points: Mapping[str, Array], std: bool = False) -> dict[str, Array]:
        """The mean or the standard deviation of each output, in the shape of the points."""
        shape = np.broadcast_shapes(*(values.shape for values in points.values()))
        given: dict[str, Any] = {**self.fixed, **points}
        Z = {name: np.broadcast_to(v, shape).ravel() for name, v in given.items()}
        with warnings.catch_warnings():  # What lies outside the domain is NaN, and stays blank.
            warnings.filterwarnings("ignore", ".* points lie outside the domain")
            found: Any = self.gp.predict(Z, return_std=std, outputs=self.outputs)
        columns = (found[1] if std else found).T
        return {name: c.reshape(shape) for name, c in zip(self.outputs, columns, strict=True)}

    def observed(self, names: Sequence[str], most: int) -> dict[str, Array]:
        """The coordinates and those outputs, for at most so many rows that are in view."""
        data, prior = self.gp.get_state().model.data, self.gp.get_prior()
        if data is None:
            return dict.fromkeys([*self.coordinates, *names], np.zeros(0))
        columns = dict(zip(prior.manifest.columns.names, data.X.T, strict=False))
        columns |= {name: data.Y[:, prior.outputs.index(name)] for name in names}
        shown = ~np.isnan([columns[name] for name in names]).all(axis=0)
        for name, value in self.fixed.items():
            shown &= np.abs(columns[name] - value) <= _SLAB * np.ptp(columns[name])
        for name, (low, high) in self.ranges.items():
            shown &= (low <= columns[name]) & (columns[name] <= high)
        if hasattr(self.gp, "outliers_"):
            wild = shown & (self.gp.outliers_[:, prior.select(names)] < SPURIOUS).any(axis=1)
            self.spurious.update(np.flatnonzero(wild).tolist())
            shown &= ~wild
        rows = np.random.default_rng(0).permutation(np.flatnonzero(shown))[:most]
        if len(rows) < shown.sum():
            self.thinned.append((len(rows), int(shown.sum())))
        return {name: column[rows] for name, column in columns.items()}

    def indirect(self, most: int) -> dict[str, Array]:
        """As `observed`, for the outputs that have covariates and are not drawn."""
        prior = self.gp.get_prior()
        needs = zip(prior.outputs, prior.manifest.columns.needed(noise=False), strict=True)
        names = [name for name, own in needs if own.any() and name not in self.outputs]
        return self.observed(names, most) if names else dict.fromkeys(self.coordinates, np.zeros(0))

    def label(self, name: str) -> str:
        if name in self.conventions.epochs:
            return f"{name} [s from {self.conventions.epochs[name]}]"
        return name + self.unit(name)

    def unit(self, name: str) -> str:
        unit = "".join(filter(str.isprintable, self.conventions.units.get(name, "")))[:30]
        return f" [{unit}]" if unit else ""
