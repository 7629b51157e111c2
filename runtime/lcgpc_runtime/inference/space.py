"""The free settings as one vector: logarithms of positive ones, and parameters over their size."""

from dataclasses import dataclass

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.likelihood import Evaluation
from lcgpc_runtime.inference.scales import Scales
from lcgpc_runtime.inference.specification import NOISE, Request
from lcgpc_runtime.native.manifest import Manifest, Slot
from lcgpc_runtime.priors.hyper import Hyper

Values = dict[str, Array]
"""By the name of each free slot, and `NOISE`."""


@dataclass(frozen=True)
class Trial:
    values: Values
    parameters: dict[str, float]


class Space:
    def __init__(self, manifest: Manifest, request: Request, scales: Scales) -> None:
        self._manifest, self.request, self.scales = manifest, request, scales
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.labels: list[str] = []
        self.lengths: dict[str, tuple[Array, Array]] = {}
        for slot in request.free:
            each = slot.size != 1 and (slot.key == "variance" or slot.name in request.given.each)
            self._add(slot.name, list(slot.labels or ()) if each else None)
            if slot.unit in ("length", "period"):
                self.lengths[slot.name] = scales.lengths(self.axes(slot), each)
        if request.noise is None:
            self._add(NOISE, list(manifest.outputs) if request.each_noise else None)
        self.labels += request.estimate
        self._sizes = np.array(
            [abs(request.settings.parameters[n]) or 1.0 for n in request.estimate]
        )

    def _add(self, name: str, labels: list[str] | None) -> None:
        self.shapes[name] = () if labels is None else (len(labels),)
        self.labels += [name] if labels is None else [f"{name}[{label}]" for label in labels]

    def axes(self, slot: Slot) -> list[int]:
        return [self._manifest.coordinates.index(label) for label in slot.labels or ()]

    def vector(self, trial: Trial) -> Array:
        parameters = np.array([trial.parameters[name] for name in self.request.estimate])
        return np.append(np.log(self._flat(trial.values)), parameters / self._sizes)

    def trial(self, u: Array) -> Trial:
        values, start = {}, 0
        for name, shape in self.shapes.items():
            size = int(np.prod(shape))
            values[name], start = np.exp(u[start : start + size]).reshape(shape), start + size
        estimated = dict(
            zip(self.request.estimate, (u[start:] * self._sizes).tolist(), strict=True)
        )
        return Trial(values, self.request.settings.parameters | estimated)

    def settings(self, trial: Trial) -> tuple[Hyper, Array | None]:
        """With the noise, if that is free."""
        values = {name: value for name, value in trial.values.items() if name != NOISE}
        fixed = self.request.settings
        return Hyper(fixed.values | values, trial.parameters, fixed.n_basis), trial.values.get(
            NOISE
        )

    def gradient(self, trial: Trial, evaluation: Evaluation) -> Array:
        slopes, start = {NOISE: evaluation.by_noise}, 0
        for slot in self._manifest.slots:
            slopes[slot.name], start = evaluation.by_setting[start:][: slot.size], start + slot.size
        slopes = {n: slopes[n] if shape else slopes[n].sum() for n, shape in self.shapes.items()}
        by_parameter = dict(zip(trial.parameters, evaluation.by_setting[start:], strict=True))
        parameters = np.array([by_parameter[name] for name in self.request.estimate])
        return np.append(self._flat(slopes) * self._flat(trial.values), parameters * self._sizes)

    def bounds(self, trial: Trial) -> tuple[Array, Array]:
        """Far beyond what the data can tell apart, and always around the given start."""
        power = self.scales.power
        ranges = {NOISE: (1e-10 * power.min(), 1e2 * power.max())}
        if self.request.each_noise:
            ranges[NOISE] = (1e-10 * power, 1e2 * power)
        for slot in self.request.free:
            if slot.name in self.lengths:
                spacing, extent = self.lengths[slot.name]
                ranges[slot.name] = (spacing / 100, extent * 1000)
            elif slot.unit == "number":
                ranges[slot.name] = (1e-3, 1e3)
            else:
                ranges[slot.name] = (
                    trial.values[slot.name] * 1e-20,
                    trial.values[slot.name] * 1e20,
                )
        low, high = (np.log(self._flat({n: r[i] for n, r in ranges.items()})) for i in (0, 1))
        u, open_ended = self.vector(trial), np.full(len(self._sizes), 1e6)
        return np.minimum(np.append(low, -open_ended), u), np.maximum(
            np.append(high, open_ended), u
        )

    def in_units(self, errors: Array) -> dict[str, float]:
        """From errors of the last entries of the vector to those of the parameters."""
        return dict(zip(self.request.estimate, (errors * self._sizes).tolist(), strict=True))

    def _flat(self, values: Values) -> Array:
        parts = (np.full(shape or 1, values[name]) for name, shape in self.shapes.items())
        return np.concatenate([np.zeros(0), *parts])
