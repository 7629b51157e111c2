"""All that is sampled, as one vector x: free slots, the noise, parameters, then the free mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.inference.sampling.constants import ConstantMean
from lcgpc_runtime.inference.space import ParameterSpace
from lcgpc_runtime.inference.specification import NOISE
from lcgpc_runtime.model import Model
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.priors.draws import MEAN, key_of

Slopes = tuple[float, Array, Array, Array]
"""The log likelihood, and its gradient along the packed settings, each output's noise, the mean."""
Evaluate = Callable[[Array, Array | None, Array], Slopes]
"""From those three. The noise is None if it is that of the data."""


@dataclass(frozen=True)
class Unknown:
    name: str
    part: slice
    """Of x."""
    shape: tuple[int, ...]
    least: float
    """What it must exceed."""


class Unknowns:
    def __init__(self, model: Model, space: ParameterSpace, noise: Array | None) -> None:
        """`noise` is the estimate, if there is one."""
        spec, manifest, settings = space.spec, model.prior.manifest, model.settings
        self.listed: list[Unknown] = []
        self.fitted: Array = np.zeros(0)
        self._h, self._constant = settings.packed(manifest), model.constant
        places: list[tuple[Indices, Indices]] = []  # where in h, and where in x

        ends = np.cumsum([slot.size for slot in manifest.slots])
        for slot, end in zip(manifest.slots, ends, strict=True):
            if (shape := space.shapes.get(slot.name)) is not None:
                value = np.resize(settings.values[slot.name], shape)
                own = self._add(slot.name, value, hyper.least(manifest, slot) or 0.0)
                places.append((np.arange(end - slot.size, end), np.resize(own, slot.size)))
        self._noise, self._white = None, manifest.white
        if noise is not None:
            own = self._add(NOISE, np.resize(noise, space.shapes[NOISE]), 0.0)
            self._noise = np.resize(own, len(self._white))
        self._first_parameter, first = len(self._h) - len(settings.parameters), len(self.fitted)
        for name in spec.estimate:
            own = self._add(key_of(manifest, name), np.array(settings.parameters[name]), -np.inf)
            places.append(
                (np.array([self._first_parameter + [*settings.parameters].index(name)]), own)
            )
        self._estimated, self.mean = slice(first, len(self.fitted)), None
        if spec.mean is None:
            mean = ConstantMean(
                manifest, settings.parameters, spec.estimate, np.sqrt(space.scales.power)
            )
            if mean.free:
                self.mean = mean
                self._add(MEAN, model.constant[mean.free], -np.inf)
        self._in_h, self._in_x = (
            np.concatenate([[], *own]).astype(int) for own in zip(*places, ([], []), strict=True)
        )

    def _add(self, name: str, value: Array, least: float) -> Indices:
        part = slice(len(self.fitted), len(self.fitted) + value.size)
        self.listed.append(Unknown(name, part, value.shape, least))
        self.fitted = np.append(self.fitted, value)
        return np.arange(part.start, part.stop)

    def log_likelihood(self, evaluate: Evaluate, x: Array) -> tuple[float, Array]:
        """With its gradient."""
        h = self._packed(x)
        noise = None if self._noise is None else x[self._noise] * self._white
        solved = self.mean and self.mean.at(x[self._estimated.stop :], h[self._first_parameter :])
        value, by_h, by_noise, by_mean = evaluate(
            h, noise, solved.mean if solved else self._constant
        )
        slope = np.bincount(self._in_x, by_h[self._in_h], len(x)).astype(float, copy=False)
        if self._noise is not None:
            slope += np.bincount(self._noise, by_noise * self._white, len(x))
        if solved:
            slope[self._estimated] += solved.by_parameter @ by_mean
            slope[self._estimated.stop :] = solved.by_free @ by_mean
        return value, slope

    def named(self, x: Array) -> dict[str, Array]:
        """From (chains, draws, size). The mean has all its components."""
        found = {u.name: x[..., u.part].reshape(x.shape[:2] + u.shape).copy() for u in self.listed}
        if self.mean:
            rows, first = x.reshape(-1, x.shape[2]), self._first_parameter
            means = [
                self.mean.at(own[self._estimated.stop :], self._packed(own)[first:]).mean
                for own in rows
            ]
            found[MEAN] = np.reshape(means, (*x.shape[:2], -1))
        return found

    def _packed(self, x: Array) -> Array:
        h = self._h.copy()
        h[self._in_h] = x[self._in_x]
        return h
