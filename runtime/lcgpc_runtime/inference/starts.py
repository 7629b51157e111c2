"""Starting values, from the data's own scales."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.space import Candidate, ParameterSpace, Settings
from lcgpc_runtime.inference.specification import NOISE, Specification
from lcgpc_runtime.native.manifest import FINITE
from lcgpc_runtime.priors.prior import Prior

_LENGTHS = (0.15, 0.35, 0.55, 0.75, 0.95)  # from the spacing, at 0, to the extent, in the logarithm
_FACTORS = (0.52, 0.71, 1.0, 1.43, 1.97)
_NOISES = (3e-3, 0.2)  # of the data's variance


def shapes(space: ParameterSpace) -> list[Settings]:
    """Candidates for everything but the variances and the noise."""
    free, found = space.spec.free, []
    lengths = [slot.name for slot in free if slot.unit == "length"]
    periods = {
        slot.name: np.array([space.scales.periods(axis) for axis in space.axes(slot)])
        for slot in free
        if slot.unit == "period"
    }
    # Terms of a sum must start apart, and either of them may be the long one.
    spreads = np.linspace(-0.2, 0.2, len(lengths)) * [[0], [1], [-1]] if lengths[1:] else [[0.0]]
    for middle, spread, peak in product(_LENGTHS, spreads, range(3 if periods else 1)):
        values = {slot.name: np.array(1.0) for slot in free}
        for name, offset in zip(lengths, spread, strict=False):
            spacing, extent = space.lengths[name]
            values[name] = np.asarray(spacing * (extent / spacing) ** (middle + offset))
        for name, peaks in periods.items():
            values[name] = peaks[:, peak] if space.shapes[name] else np.array(peaks[0, peak])
        found.append(values | {n: v for n, v in space.spec.start.items() if n != NOISE})
    return list({str(values): values for values in found}.values())


def candidates(
    prior: Prior, space: ParameterSpace, shape: Settings, parameters: dict[str, float]
) -> Iterator[Candidate]:
    """`shape` with variances that match the data's, at each level of noise."""
    spec, scales = space.spec, space.scales
    power = scales.power if spec.each_noise else scales.power[scales.observed > 0].min()
    matched = shape | _variances(prior, space, Candidate(shape, parameters))
    for values in (matched, *_generous(prior, space, Candidate(matched, parameters))):
        if spec.noise is not None or NOISE in spec.start:
            yield Candidate(values | spec.start, parameters)
        else:
            for share in _NOISES:
                noise = {NOISE: np.asarray(share * power)}
                yield Candidate(values | spec.start | noise, parameters)


def other_parameters(
    spec: Specification, random: np.random.Generator
) -> Iterator[dict[str, float]]:
    """Estimated parameters from half to twice their start: a grid of them, or random points."""
    start, estimate = spec.settings.parameters, spec.estimate
    grid = [*product(_FACTORS, repeat=min(2, len(estimate)))]
    for factors in (
        grid if len(estimate) <= 2 else random.choice(_FACTORS, (len(grid), len(estimate)))
    ):
        if any(factor != 1 for factor in factors):
            pairs = zip(estimate, map(float, factors), strict=True)
            yield start | {name: start[name] * factor or factor - 1 for name, factor in pairs}


def scan(space: ParameterSpace, candidate: Candidate, name: str) -> Iterator[Candidate]:
    """Close values of one parameter. The likelihood of a frequency has a narrow peak."""
    centre = space.spec.settings.parameters[name] or 1.0
    for factor in np.geomspace(1 / 4, 4, 141).tolist():
        yield replace(candidate, parameters=candidate.parameters | {name: centre * factor})


def _variances(prior: Prior, space: ParameterSpace, candidate: Candidate) -> Settings:
    """Each latent of each term gets an equal share of the outputs that it reaches."""
    settings, scales = space.settings(candidate)[0], space.scales
    slots = [slot for slot in prior.manifest.slots if slot.unit == "variance"]
    silent = settings.values | {slot.name: np.array(0.0) for slot in slots}

    def reach(name: str, unit: Array) -> Array:
        kernel = prior.kernel(replace(settings, values=silent | {name: unit}))
        return np.asarray(kernel.whole_diagonal(scales.X).mean(axis=0) * scales.observed)

    reaches = {s.name: [reach(s.name, unit.squeeze()) for unit in np.eye(s.size)] for s in slots}
    sharing = sum(own > 0 for found in reaches.values() for own in found)

    def matched(own: Array) -> float:
        ratios = (scales.power / np.maximum(sharing, 1))[own > 0] / own[own > 0]
        return float(np.exp(np.log(ratios).mean())) if len(ratios) else 1.0

    return {
        name: np.array([*map(matched, found)]).reshape(space.shapes[name])
        for name, found in reaches.items()
        if name in space.shapes
    }


def _generous(prior: Prior, space: ParameterSpace, candidate: Candidate) -> Iterator[Settings]:
    """A finite part has one variance for solutions of any size. That which suits the largest would
    leave the others to the noise, so this suits the output and the point where they are least."""
    for slot in space.spec.free:
        if (slot.factor, slot.key) == (FINITE, "variance"):
            reach = prior.kernel(space.settings(candidate)[0]).basis.variances(space.scales.X)
            shares = (reach * space.scales.observed / space.scales.power).ravel()
            if 1e-100 < (least := shares[shares > 0].min(initial=1.0)) < 0.01:
                yield candidate.values | {slot.name: candidate.values[slot.name] / least}
