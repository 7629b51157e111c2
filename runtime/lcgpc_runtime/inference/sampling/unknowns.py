"""All that is sampled, as one vector x: free slots, the noise, parameters, then the free mean."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.inference.sampling.constants import ConstantMean, Solved
from lcgpc_runtime.inference.space import ParameterSpace
from lcgpc_runtime.model import Model
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.priors.draws import MEAN, key_of

Density = Callable[[Array], tuple[float, Array]]
"""A log density with its gradient; -inf where there is none."""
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
        h, noise, mean, solved = self._arguments(x)
        value, by_h, by_noise, by_mean = evaluate(h, noise, mean)
        slope = np.bincount(self._in_x, by_h[self._in_h], len(x)).astype(float, copy=False)
        if self._noise is not None:
            slope += np.bincount(self._noise, by_noise * self._white, len(x))
        if solved:
            slope[self._estimated] += solved.by_parameter @ by_mean
            slope[self._estimated.stop :] = solved.by_free @ by_mean
        return value, slope

    def products(self) -> dict[str, Any] | None:
        """The packed settings, the noise and the mean as sums of products of two entries of (x, 1),
        for kernel.c. None if the mean follows the parameters in another way."""
        size, steps = len(self.fitted), np.eye(len(self.fitted) + 1)[:, :-1]
        pairs = [(size, size)] + [(i, size) for i in range(size)]
        if self.mean:
            pairs += product(range(size)[self._estimated], range(self._estimated.stop, size))
        probes = self.fitted * np.random.default_rng(0).uniform(0.5, 2, (3, size)) + 0.1
        try:
            origin, *alone = (self._flat(own) for own in (steps[-1], *steps[:-1]))
            both = [
                self._flat(steps[i] + steps[j]) - alone[i] - alone[j] + origin
                for i, j in pairs[size + 1 :]
            ]
            expected = np.array([*map(self._flat, probes)])
        except (FloatingPointError, InputError):
            return None
        factors, (left, right) = np.array([origin, *(alone - origin), *both]), np.array(pairs).T
        x = np.c_[probes, np.ones(len(probes))]
        if not np.allclose((x[:, left] * x[:, right]) @ factors, expected, 1e-13, 0):
            return None
        pair, entry = np.nonzero(factors)
        return {"products": np.c_[entry, left[pair], right[pair]], "factors": factors[pair, entry]}

    def named(self, x: Array) -> dict[str, Array]:
        """From (chains, draws, size). The mean has all its components."""
        found = {u.name: x[..., u.part].reshape(x.shape[:2] + u.shape).copy() for u in self.listed}
        if self.mean:
            means = [self._arguments(own)[2] for own in x.reshape(-1, x.shape[2])]
            found[MEAN] = np.reshape(means, (*x.shape[:2], -1))
        return found

    def _flat(self, x: Array) -> Array:
        h, noise, mean, _ = self._arguments(x)
        return np.concatenate([h, 0 * mean if noise is None else noise, mean])

    def _arguments(self, x: Array) -> tuple[Array, Array | None, Array, Solved | None]:
        h = self._h.copy()
        h[self._in_h] = x[self._in_x]
        noise = None if self._noise is None else x[self._noise] * self._white
        if not self.mean:
            return h, noise, self._constant, None
        solved = self.mean.at(x[self._estimated.stop :], h[self._first_parameter :])
        return h, noise, solved.mean, solved
