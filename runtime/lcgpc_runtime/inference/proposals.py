"""Starts for a climb: the shapes and periods of one part of the prior, ranked and thinned out."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.inference import periods, starts
from lcgpc_runtime.inference.optimiser import Optimiser, Optimum
from lcgpc_runtime.inference.profiles import Profile, Profiler
from lcgpc_runtime.inference.space import Candidate, ParameterSpace, Settings
from lcgpc_runtime.native.manifest import Slot
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.prior import Prior

CLIMBS = 3  # from the starts of one placing
_PERIODS = 3  # that are kept for each of two shapes
FAILURES = (InputError, FloatingPointError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Part:
    """What is placed at once: the terms that one variance scales, or all."""

    variances: list[str]
    slots: list[Slot]
    """The free ones."""
    kind: str = ""
    """The same for parts that could trade places."""
    is_noise: bool = False

    @property
    def periods(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.unit == "period"]


class Proposals:
    def __init__(self, optimiser: Optimiser, profiler: Profiler, data: Data) -> None:
        """`data` holds all the rows, for the periodogram."""
        self._prior, self._space, self._data = profiler.prior, profiler.space, data
        self._optimiser, self._profiler = optimiser, profiler
        self.whole = Part(profiler.variances, self._space.spec.free)
        self.parts = _parts(self._prior, self._space)

    def first(self, start: Candidate) -> list[Optimum]:
        """For the whole prior, the highest first."""
        cycles = self.cycles(start, self.whole, False)
        try:
            return self.ranked(start, self.whole, cycles)
        except InputError:  # Without noise, only short lengths tell close points apart.
            shorter = (starts.central(self._space, place) for place in (0, -0.2, -0.5))
            profile = Profile(self._profiler, start, self.whole.variances)
            return self.sized(profile, self.whole, (own.changed(cycles[0]) for own in shorter))

    def ranked(self, around: Candidate, part: Part, cycles: list[Settings]) -> list[Optimum]:
        """Every shape with each of these periods, the highest first."""
        shapes = starts.shapes(self._space, part.slots)
        profile = Profile(self._profiler, around, part.variances)
        return self.sized(profile, part, (around.changed(a | b) for a in cycles for b in shapes))

    def cycles(self, around: Candidate, part: Part, fitted: bool) -> list[Settings]:
        """The best periods for two of the shapes. Several periods are chosen one at a time, from
        those in `around` if they were `fitted`."""
        slots = [slot for slot in part.periods if slot.name in self._profiler.movable]
        entries = [(slot, i) for slot in slots for i in np.ndindex(self._space.shapes[slot.name])]
        if not entries:
            return [{}]
        profile, options = Profile(self._profiler, around, part.variances), []
        for number, (slot, index) in enumerate(entries):
            extent, own = float(np.asarray(self._space.ranges[slot.name].high)[index]), []
            if fitted:
                own += periods.related(float(around.values[slot.name][index]), extent)
            if not fitted or len(self.parts) > 1 or len(entries) > 1:
                own += [*self._peaks(profile, slot, index), 1.5 * extent]  # Or there is no cycle.
            options.append(own := periods.distinct(own, extent))
            # Like terms that start equal would stay equal.
            like = sum(other.labels == slot.labels for other, i in entries[:number] if i == index)
            around = _with(around, slot, index, own[0 if fitted else like % len(own)])
        found: list[Candidate] = []
        for shape in starts.few(starts.shapes(self._space, part.slots))[:2]:
            leading = [around.changed(shape)]
            for (slot, index), own in zip(entries, options, strict=True):
                with suppress(InputError):
                    tried = (_with(leading[0], slot, index, period) for period in own)
                    leading = [top.candidate for top in self.sized(profile, part, tried)]
                    found += leading[:1]
            found += leading[1:_PERIODS]
        cycles = (values_of(own, slots) for own in found or [around])
        return [*{b"".join(map(np.ndarray.tobytes, own.values())): own for own in cycles}.values()]

    def _peaks(self, profile: Profile, slot: Slot, index: tuple[int, ...]) -> list[float]:
        data, axes, d = self._data, self._space.axes(slot), len(self._prior.coordinates)
        whole, found = self._profiler.blocks[0] is data, []
        for axis in [axes[index[0]]] if index else axes:
            for blocks in [None] if whole else [periods.stretches(data, axis), None]:
                with suppress(*FAILURES):
                    X, residuals = map(np.vstack, zip(*profile.residuals(blocks), strict=True))
                    found += periods.candidates(X[:, :d], residuals, axis, len(data))
        return found

    def sized(self, profile: Profile, part: Part, candidates: Iterable[Candidate]) -> list[Optimum]:
        """Each with the part at its best size, the highest first."""

        def sizes() -> Iterator[Candidate]:
            for candidate in candidates:
                with suppress(InputError):  # A growing solution overflows at this length scale.
                    own = starts.matched(self._prior, self._space, candidate, part.variances)
                    if self._prior.manifest.finite and part is self.whole:
                        yield from starts.for_finite(self._prior, self._space, own)
                    with suppress(*FAILURES), np.errstate(all="ignore"):
                        own = profile.best(own)
                    yield own

        return self._optimiser.ranked(sizes())

    def chosen(
        self, ranked: list[Optimum], part: Part, top: Optimum | None = None
    ) -> list[Optimum]:
        """The starts that are worth a climb: those with no higher one beside them."""
        known = [top] if top else []
        apart = [
            own
            for i, own in enumerate(ranked)
            if not any(self._covers(other, own) for other in ranked[:i] + known)
        ]
        if not part.periods:
            least = ranked[0].evaluation.value - 10 - self._optimiser.likelihood.count / 4
            near = [own for own in apart if own.evaluation.value > least]
            return near[: CLIMBS if part is self.whole else CLIMBS - 1]
        # A period that is slightly off is far behind, however high its peak.
        chosen = apart[:CLIMBS]
        # Short lengths hide the period of a product, so the best with long ones gets a climb too.
        smoothest = starts.few(starts.shapes(self._space, part.slots))[0]
        if lengths := [s.name for s in part.slots if s.unit == "length" and s.name in smoothest]:
            for own in ranked:
                if all((own.candidate.values[name] == smoothest[name]).all() for name in lengths):
                    if not any(self._covers(other, own) for other in chosen + known):
                        chosen.append(own)
                    break
        return chosen

    def _covers(self, higher: Optimum, lower: Optimum) -> bool:
        """Whether a climb from `lower` would likely end where one from `higher` does. With much
        less noise, it explains something that the other does not."""
        a, b, space = higher.candidate.values, lower.candidate.values, self._space
        if NOISE in a and (b[NOISE] < a[NOISE] / 4).all():
            return False
        for slot in (
            slot for slot in space.spec.free if not slot.is_scale and slot.unit != "number"
        ):
            own, x, y = space.ranges[slot.name], a[slot.name], b[slot.name]
            if slot.unit == "period":
                near = np.abs(own.high / x - own.high / y) < 0.1
            else:
                near = np.abs(np.log(x / y)) <= max(0.2 * np.log(own.high / own.low).max(), 0.5)
            if not near.all():
                return False
        return True


def _parts(prior: Prior, space: ParameterSpace) -> list[Part]:
    """Those with periods come last, since cycles show best in what the others leave."""
    manifest, free, found = prior.manifest, space.spec.free, []
    for slot in (slot for slot in manifest.slots if slot.is_scale):
        terms = [t for t in manifest.terms if any(f.name == slot.factor for f in t.factors)]
        names = {slot.factor, *(factor.name for term in terms for factor in term.factors)}
        kind = str([([(f.kind, f.axes) for f in term.factors], term.latents) for term in terms])
        found.append(
            Part(
                [slot.name],
                [own for own in free if own.factor in names],
                kind,
                slot.unit != "variance",
            )
        )
    return sorted((part for part in found if part.slots), key=lambda part: bool(part.periods))


def values_of(candidate: Candidate, slots: Iterable[Slot]) -> Settings:
    return {slot.name: np.asarray(candidate.values[slot.name]) for slot in slots}


def _with(candidate: Candidate, slot: Slot, index: tuple[int, ...], value: float) -> Candidate:
    values: Array = np.array(candidate.values[slot.name])
    values[index] = value
    return candidate.changed({slot.name: values})
