"""The free settings as one vector: logarithms of positive ones, and parameters over their size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.scales import Scales, spacing_and_extent
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.native.manifest import Manifest, Slot
from lcgpc_runtime.noise.term import Search
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.solvers.protocol import Evaluation

LEAST_NOISE, MOST_NOISE = 1e-10, 1e2  # of the data's variance
Settings = dict[str, Array]
"""By the name of each free slot, and `NOISE`."""


@dataclass(frozen=True)
class Candidate:
    values: Settings
    parameters: dict[str, float]

    def changed(self, values: Settings) -> "Candidate":
        return replace(self, values=self.values | values)


@dataclass(frozen=True)
class Range:
    """Of one slot. Starts are spread from `low` to `high`, evenly in the logarithm."""

    low: Array | float
    high: Array | float
    bounds: tuple[Array | float, Array | float] | None = None
    """Without them, the slot stays within a factor of 1e20 of its start."""

    def at(self, place: Array) -> Array:
        """0 is the low end, and 1 the high."""
        return np.asarray(self.low * (self.high / self.low) ** place)


def noise_searches(manifest: Manifest, X: Array) -> dict[str, Search]:
    """For the settings of correlated noise other than its variances."""
    found = ((use, use.term.searches(X[:, use.columns])) for use in manifest.correlated)
    return {f"{use.name}.{key}": own for use, each in found for key, own in each.items()}


class ParameterSpace:
    def __init__(self, manifest: Manifest, spec: Specification, scales: Scales) -> None:
        self._manifest, self.spec, self.scales = manifest, spec, scales
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.labels: list[str] = []
        self.ranges: dict[str, Range] = {}
        for slot in spec.free:
            each = slot.size != 1 and (slot.key == "variance" or slot.name in spec.given.each)
            self._add(slot.name, list(slot.labels or ()) if each else None)
            self.ranges[slot.name] = self._range(slot, each)
        if spec.noise is None:
            self._add(NOISE, list(manifest.outputs) if spec.each_noise else None)
        self.labels += spec.estimate
        self._sizes = np.array([abs(spec.settings.parameters[n]) or 1.0 for n in spec.estimate])

    def _add(self, name: str, labels: list[str] | None) -> None:
        self.shapes[name] = () if labels is None else (len(labels),)
        self.labels += [name] if labels is None else [f"{name}[{label}]" for label in labels]

    def _range(self, slot: Slot, each: bool) -> Range:
        """All that the starts and the bounds need to know of a kind of slot. A variance that scales
        a term starts at the size of the data instead."""
        if slot.unit in ("length", "period"):
            spacing, extent = spacing_and_extent(self.scales.X, self.axes(slot), each)
            least = spacing
            if slot.unit == "period":  # Uneven points show cycles far shorter than their spacing.
                least = np.minimum(spacing, extent / len(self.scales.X))
            return Range(spacing, extent, (least / 100, extent * 1000))
        if own := noise_searches(self._manifest, self.scales.X).get(slot.name):
            return Range(own.low, own.high, own.bounds)
        return Range(0.25, 4.0, (1e-3, 1e3)) if slot.unit == "number" else Range(1e-3, 1e3)

    def axes(self, slot: Slot) -> list[int]:
        return [
            self._manifest.coordinates.index(label)
            for label in slot.labels or self._manifest.coordinates
        ]

    def vector(self, candidate: Candidate) -> Array:
        parameters = np.array([candidate.parameters[name] for name in self.spec.estimate])
        return np.append(np.log(self._flat(candidate.values)), parameters / self._sizes)

    def candidate(self, u: Array) -> Candidate:
        values, start = {}, 0
        for name, shape in self.shapes.items():
            size = int(np.prod(shape))
            values[name], start = np.exp(u[start : start + size]).reshape(shape), start + size
        estimated = dict(zip(self.spec.estimate, (u[start:] * self._sizes).tolist(), strict=True))
        return Candidate(values, self.spec.settings.parameters | estimated)

    def settings(self, candidate: Candidate) -> tuple[Hyper, Array | None]:
        """With the noise, if that is free."""
        values = {name: value for name, value in candidate.values.items() if name != NOISE}
        fixed = self.spec.settings
        settings = replace(fixed, values=fixed.values | values, parameters=candidate.parameters)
        noise = candidate.values.get(NOISE)
        return settings, None if noise is None else self.spec.applied(noise)

    def gradient(self, candidate: Candidate, evaluation: Evaluation) -> Array:
        slopes, start = {NOISE: evaluation.by_noise * self.spec.white}, 0
        for slot in self._manifest.slots:
            slopes[slot.name], start = evaluation.by_setting[start:][: slot.size], start + slot.size
        slopes = {n: slopes[n] if shape else slopes[n].sum() for n, shape in self.shapes.items()}
        by_parameter = dict(zip(candidate.parameters, evaluation.by_setting[start:], strict=True))
        parameters = np.array([by_parameter[name] for name in self.spec.estimate])
        by_logarithm = self._flat(slopes) * self._flat(candidate.values)
        return np.append(by_logarithm, parameters * self._sizes)

    def bounds(self, candidate: Candidate) -> tuple[Array, Array]:
        """Far beyond what the data can tell apart, and always around the given start."""
        power = self.scales.power
        ranges: dict[str, tuple[Any, Any]] = {NOISE: (self.least_noise, MOST_NOISE * power.max())}
        if self.spec.each_noise:
            ranges[NOISE] = (self.least_noise, MOST_NOISE * power)
        for name, own in self.ranges.items():
            start = candidate.values[name]
            ranges[name] = own.bounds or (start * 1e-20, start * 1e20)
        low, high = (np.log(self._flat({n: r[i] for n, r in ranges.items()})) for i in (0, 1))
        u, open_ended = self.vector(candidate), np.full(len(self._sizes), 1e6)
        low, high = np.append(low, -open_ended), np.append(high, open_ended)
        return np.minimum(low, u), np.maximum(high, u)

    @property
    def least_noise(self) -> Array:
        power = self.scales.power
        return np.asarray(LEAST_NOISE * (power if self.spec.each_noise else power.min()))

    def widths(self, candidate: Candidate) -> Array:
        """How far each entry of the vector may move before the covariance is quite another. For a
        period, that is one over the number of cycles."""
        widths = {name: np.array(1.0) for name in self.shapes}
        for name in (slot.name for slot in self.spec.free if slot.unit == "period"):
            widths[name] = np.minimum(candidate.values[name] / self.ranges[name].high, 1)
        return np.append(self._flat(widths), np.ones(len(self._sizes)))

    def in_units(self, errors: Array) -> dict[str, float]:
        """From errors of the last entries of the vector to those of the parameters."""
        return dict(zip(self.spec.estimate, (errors * self._sizes).tolist(), strict=True))

    def _flat(self, values: Settings) -> Array:
        parts = (np.full(shape or 1, values[name]) for name, shape in self.shapes.items())
        return np.concatenate([np.zeros(0), *parts])
