"""What a fit is asked to find."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.named import mapping, one_or_each, require
from lcgpc_runtime.native.manifest import FINITE, Manifest, Slot
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.priors.hyper import Given, Hyper
from lcgpc_runtime.priors.mean import checked_mean
from lcgpc_runtime.state import Estimates


@dataclass(frozen=True)
class Specification:
    given: Given
    settings: Hyper
    """What is fixed, the starting parameters, and 1 for the rest."""
    free: list[Slot]
    estimate: tuple[str, ...]
    noise: Array | None
    each_noise: bool
    mean: Array | None
    start: dict[str, Array]
    """The user's starting values for free slots and the noise."""
    white: Array
    """For each output, 1 if an estimated noise variance applies to it, and else 0."""
    d: int
    """The number of coordinates."""
    started: frozenset[str] = frozenset()
    """The estimated parameters that have a starting value there too."""
    rough: bool = False
    """Whether blocks will do, where all the values would be affordable."""

    @classmethod
    def of(
        cls,
        manifest: Manifest,
        given: Given,
        noise: Array | None,
        each_noise: bool,
        mean: Table | None,
        estimate: Sequence[str],
        start: Mapping[str, Table] | None,
    ) -> "Specification":
        several = np.iterable(estimate) and not isinstance(estimate, str)
        names = list(estimate) if several else [estimate]
        arrays.check_names(names, "estimate", list(manifest.parameters))
        estimate = tuple(map(str, names))
        free = [s for s in manifest.slots if s.name not in given.values and s.unit != "redundant"]
        each_noise |= manifest.columns.noise_by_output
        wished = mapping(start, "start", [*hyper.names(manifest), NOISE, *manifest.parameters])
        parameters = {name: wished.pop(name) for name in estimate if name in wished}
        started = frozenset(parameters)
        parameters = given.parameters | hyper.read_parameters(manifest, parameters, "start")
        settings = replace(given, parameters=parameters).completed(manifest)
        if manifest.finite and manifest.finite.get("each"):  # Its axes may differ in their units.
            given = replace(given, each=given.each | {s.name for s in free if s.factor == FINITE})
        starts = _starts(manifest, wished, free, given, noise is None, each_noise)
        constant = None if mean is None else checked_mean(manifest, mean, settings)
        if constant is not None:
            _check_mean_stays(manifest, constant, settings.parameters, estimate)
        d = len(manifest.coordinates)
        return cls(
            given,
            settings,
            free,
            estimate,
            noise,
            each_noise,
            constant,
            starts,
            manifest.white,
            d,
            started,
        )

    def data(self, X: Array, Y: Array) -> Data:
        """With the noise 1 and the mean 0, where those are to be found."""
        noise = NoiseModel(np.array(1.0) if self.noise is None else self.noise)
        return Data(X, Y, noise, np.zeros(Y.shape[1]) if self.mean is None else self.mean, d=self.d)

    def applied(self, noise: Array) -> Array:
        return noise if self.white.all() else noise * self.white

    def estimates(
        self,
        settings: Hyper,
        noise: Array | None,
        mean: Array,
        errors: dict[str, float],
        report: dict[str, Any],
    ) -> Estimates:
        given = self.given.parameters
        starts = {name: given[name] for name in self.estimate if name in given}
        return Estimates(
            settings, noise, mean if self.mean is None else None, starts, errors, report
        )


def _check_mean_stays(
    manifest: Manifest, mean: Array, parameters: dict[str, float], estimate: Sequence[str]
) -> None:
    for name in estimate:
        slope = manifest.constant_conditions([*parameters.values()], [*parameters].index(name))
        if (np.abs(slope @ mean) > 1e-12 * (np.abs(slope) @ np.abs(mean))).any():
            raise InputError(
                f"the given mean solves the equations only at this value of {name}.\n"
                f"To estimate {name}, leave `mean` out or give 0."
            )


def _starts(
    manifest: Manifest,
    wished: dict[str, Any],
    free: list[Slot],
    given: Given,
    free_noise: bool,
    each_noise: bool,
) -> dict[str, Array]:
    """Starting values by slot; each must be positive, of the shape that is fitted, and of use."""
    starts: dict[str, Array] = {}
    shared = {s.name for s in free if s.key != "variance" and s.name not in given.each}
    shared |= set() if each_noise else {NOISE}
    for name in sorted(wished, key=lambda name: "." in name):
        found = {}
        if name == NOISE and free_noise:
            found = {NOISE: one_or_each(wished[name], f"start[{name!r}]", manifest.outputs)}
        elif name in hyper.names(manifest):
            values = hyper.read(manifest, hyperparameters={name: wished[name]}).values
            found = {slot.name: values[slot.name] for slot in free if slot.name in values}
        if not found:
            raise InputError(
                f"start has {name!r}, which is not estimated.\n"
                "Leave a setting out of the constructor, or name a parameter in `estimate`."
            )
        for slot, value in found.items():
            require(value, value > 0, f"start[{name!r}]", "positive")
            if slot in shared and value.size > 1:
                raise InputError(
                    f"start[{name!r}] has {value.size} values, and one is fitted for all.\n"
                    f"Give one number, or set {name} to 'each'."
                )
        starts |= found
    return starts
