"""Starting values, from the data's own scales."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.space import Candidate, ParameterSpace, Settings
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.native.manifest import FINITE, Slot
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.prior import Prior

# Places in a slot's range. For a length, 0 is the spacing of the points and 1 their extent.
_LADDER = (0.1, 0.28, 0.46, 0.64, 0.82, 1.0)
_ALONE = (-0.5, -0.1, 0.3, 0.65)  # The points lie closer along one axis than in space.
_OTHERS = (0.25, 0.5, 0.7)  # for what is not a length
_FACTORS = (0.52, 0.71, 1.0, 1.43, 1.97)
# So many, since the likelihood of a frequency has a narrow peak.
SCAN = np.geomspace(1 / 4, 4, 141)
_NOISES = (3e-3, 0.2)  # of the data's variance


def given(space: ParameterSpace) -> Candidate | None:
    """The user's start, if it has every free setting."""
    spec = space.spec
    if not ({*space.shapes} <= {*spec.start} and {*spec.estimate} <= spec.started):
        return None
    return space.candidate(space.vector(Candidate(spec.start, spec.settings.parameters)))


def central(space: ParameterSpace, place: float = 0.5) -> Candidate:
    """With the lengths at that place, and all else in the middle of its range."""
    spec, scales = space.spec, space.scales
    values = {s.name: _at(space, s, place if s.unit == "length" else 0.5) for s in spec.free}
    if spec.noise is None:
        power = scales.power if spec.each_noise else scales.power[scales.observed > 0].min()
        values[NOISE] = np.asarray(_NOISES[0] * power)
    values |= {name: np.full(space.shapes[name], own) for name, own in spec.start.items()}
    return Candidate(values, spec.settings.parameters)


def generic(prior: Prior, space: ParameterSpace) -> list[Hyper]:
    """Settings at which nothing special happens. Irrational steps reach such parameters."""
    start = central(space, 0.95 if prior.manifest.finite else 0.55)
    moved = {
        name: (start.parameters[name] or 1.0) * np.sqrt(1.3 + i / 7)
        for i, name in enumerate(space.spec.estimate)
    }
    both = start, replace(start, parameters=start.parameters | moved)
    return [space.settings(matched(prior, space, own))[0] for own in both[: 1 + bool(moved)]]


def shapes(space: ParameterSpace, slots: Sequence[Slot]) -> list[Settings]:
    """Candidates for those of `slots` that are not variances or periods, and have no start."""
    slots = [slot for slot in slots if not slot.is_scale and slot.unit != "period"]
    slots = [slot for slot in slots if slot.name not in space.spec.start]
    lengths = [slot for slot in slots if slot.unit == "length"]
    others = [slot for slot in slots if slot.unit != "length"]
    sizes = [int(np.prod(space.shapes[slot.name])) for slot in lengths]
    # Like factors that start equal would stay equal.
    apart = np.repeat(np.linspace(-0.05, 0.05, len(sizes)) if sizes[1:] else 0.0, sizes or 0)
    places = [place + apart for place in _LADDER] if lengths else [apart]
    if len(apart) > 1:
        places += [np.where(one, place, 1.0) for one in np.eye(len(apart)) for place in _ALONE]
    if len(apart) > 2:
        places += [np.where(one, 1.0, 0.2) for one in np.eye(len(apart))]
    found = []
    for own, other in product(places, [0.5] if lengths or not others else _OTHERS):
        parts = zip(lengths, np.split(own, np.cumsum(sizes)), strict=False)
        values = {slot.name: _at(space, slot, part) for slot, part in parts}
        found.append(values | {slot.name: _at(space, slot, other) for slot in others})
    return found


def few(shapes: list[Settings]) -> list[Settings]:
    """Up to three of those, from the smoothest down."""
    return shapes[: len(_LADDER)][::-2]


def _at(space: ParameterSpace, slot: Slot, place: Array | float) -> Array:
    return space.ranges[slot.name].at(np.resize(place, space.shapes[slot.name]))


def matched(
    prior: Prior, space: ParameterSpace, candidate: Candidate, names: Collection[str] | None = None
) -> Candidate:
    """With variances that match the data's: those with these names, or all."""
    found = _variances(prior, space, candidate).items()
    kept = {n: v for n, v in found if n not in space.spec.start and (names is None or n in names)}
    return candidate.changed(kept)


def for_finite(prior: Prior, space: ParameterSpace, candidate: Candidate) -> Iterator[Candidate]:
    """A matched candidate at each level of noise, also with a generous finite part."""
    for values in (candidate.values, *_generous(prior, space, candidate)):
        if NOISE not in values or NOISE in space.spec.start:
            yield candidate.changed(values | space.spec.start)
        else:
            for share in _NOISES:
                noise = {NOISE: central(space).values[NOISE] * share / _NOISES[0]}
                yield candidate.changed(values | space.spec.start | noise)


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
    """Close values of one parameter."""
    centre = space.spec.settings.parameters[name] or 1.0
    for factor in SCAN.tolist():
        yield replace(candidate, parameters=candidate.parameters | {name: centre * factor})


def _variances(prior: Prior, space: ParameterSpace, candidate: Candidate) -> Settings:
    """Each latent of each term gets an equal share of the outputs that it reaches."""
    settings, scales = space.settings(candidate)[0], space.scales
    slots = [slot for slot in prior.manifest.slots if slot.is_scale]
    silent = settings.values | {slot.name: np.array(0.0) for slot in slots}

    def reach(name: str, unit: Array) -> Array:
        kernel = prior.kernel(replace(settings, values=silent | {name: unit}))
        return np.asarray(kernel.whole_diagonal(scales.X).mean(axis=0) * scales.observed)

    reaches = {s.name: [reach(s.name, unit.squeeze()) for unit in np.eye(s.size)] for s in slots}
    sharing = sum(own > 0 for found in reaches.values() for own in found)

    def share(own: Array) -> float:
        ratios = (scales.power / np.maximum(sharing, 1))[own > 0] / own[own > 0]
        return float(np.exp(np.log(ratios).mean())) if len(ratios) else 1.0

    return {
        name: np.array([*map(share, found)]).reshape(space.shapes[name])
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
