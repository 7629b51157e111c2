"""The search among the maxima of the likelihood, on little data.

A term is placed by trying many shapes for it, each at its best size, and climbing from the best
that differ. A sum is built up a term at a time, in several orders. Then each term is placed anew
against the others, for as long as that helps.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle, islice
from math import inf

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.inference import periods, starts
from lcgpc_runtime.inference.optimiser import Optimiser, Optimum
from lcgpc_runtime.inference.profiles import Profile, Profiler
from lcgpc_runtime.inference.space import Candidate, ParameterSpace, Settings
from lcgpc_runtime.inference.specification import NOISE
from lcgpc_runtime.native.manifest import FINITE, Slot
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.prior import Prior

_CLIMBS = 3  # from the starts of one placing
_ORDERS, _ROUNDS, _PLACINGS = 3, 3, 16  # at most, for a sum
_PERIODS = 3  # that are kept for each of two shapes
_SMOOTHER = 6  # a factor on lengths
_SILENT = 1e-14  # the share of the variance for a term that is yet to be placed
_QUIET = 0.01  # given noise, as a share of the variance, below which peaks are narrow
_WORTH = 0.5  # a gain in log likelihood for which the terms are placed once more
_SCORINGS, _ENOUGH = 25, 0.1  # the steps of a climb, and the gain at which it ends
_STEPS, _ROUGH = 40, 1e-6  # the same for L-BFGS-B, with the gain for each value
_FAILURES = (InputError, FloatingPointError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class _Part:
    """What is placed at once: the terms that one variance scales, or all."""

    variances: list[str]
    slots: list[Slot]
    """The free ones."""
    kind: str = ""
    """The same for parts that could trade places."""

    @property
    def periods(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.unit == "period"]


class Restarts:
    def __init__(
        self,
        prior: Prior,
        space: ParameterSpace,
        optimiser: Optimiser,
        profiler: Profiler,
        data: Data,
    ) -> None:
        """`data` holds all the rows, where `optimiser` and `profiler` may have blocks of them."""
        self._prior, self._space, self._data = prior, space, data
        self._optimiser, self._profiler = optimiser, profiler
        self._whole = _Part(profiler.variances, space.spec.free)
        self._parts = _parts(prior, space)

    def best(self, random: Random) -> Optimum:
        start = starts.central(self._space)
        several = sum(part.slots[0].factor != FINITE for part in self._parts) > 1
        cycles = self._cycles(start, self._whole, False)
        try:
            ranked = self._starts(start, self._whole, cycles)
        except InputError:  # Without noise, only short lengths tell close points apart.
            shorter = (starts.central(self._space, place) for place in (0, -0.2, -0.5))
            profile = Profile(self._profiler, start, self._whole.variances)
            ranked = self._sized(profile, self._whole, (own.changed(cycles[0]) for own in shorter))
        chosen = self._chosen(ranked, self._whole)[: 1 if several and self._scoring else None]
        chosen += self._other_parameters(ranked, random) + self._with_free_noise(random)
        best = self._climbed(chosen)
        if several:
            with suppress(InputError):
                best = self._built(best, replace(start, parameters=best.candidate.parameters))
        return self._improved(best) if several or self._whole.periods else best

    @property
    def _scoring(self) -> bool:
        """A finite part has no information."""
        return not self._prior.manifest.finite

    def _with_free_noise(self, random: Random) -> list[Optimum]:
        """A start from a search that may choose the noise. Small given noise leaves no room for the
        error in a first guess of a period, which then looks no better than any other."""
        spec, scales = self._space.spec, self._space.scales
        block, guessed = (
            self._profiler.blocks[0],
            {s.name for s in self._whole.periods} - {*spec.start},
        )
        shares = np.broadcast_to(block.noise.variance / scales.power, block.Y.shape)
        if (
            spec.noise is None
            or not guessed
            or np.quantile(shares[~np.isnan(block.Y)], 0.25) > _QUIET
        ):
            return []
        free = ParameterSpace(
            self._prior.manifest, replace(spec, noise=None, each_noise=True), scales
        )
        other = Restarts(
            self._prior, free, self._optimiser.over(free), self._profiler.over(free), self._data
        )
        with suppress(InputError):
            found = other.best(random).candidate
            return self._optimiser.ranked([replace(found, values=_values(found, spec.free))])
        return []

    def _built(self, best: Optimum, start: Candidate) -> Optimum:
        """The sum, with each kind of part as the first."""
        start = self._silenced(starts.matched(self._prior, self._space, start), self._whole)
        kinds, alone = [part.kind for part in self._parts], []
        for first in [p for i, p in enumerate(self._parts) if p.kind not in kinds[:i]][:_ORDERS]:
            own = start
            for part in sorted(self._parts, key=lambda part: part is not first):
                if top := self._placed(own, part):
                    own, best = top.candidate, _highest([best, top])
                    alone += [(part, _values(own, part.slots))] * (part is first)
        # One term may have taken over the work of another, which then gains nothing by returning.
        for part, values in alone:
            without = self._optimiser.at(self._silenced(best.candidate, part))
            if without and without.value > best.evaluation.value - 3:
                with suppress(InputError):
                    best = self._climbed(
                        self._optimiser.ranked([best.candidate.changed(values)]), best
                    )
        return best

    def _improved(self, best: Optimum) -> Optimum:
        settled, parts = 0, self._parts
        for turn, part in enumerate(islice(cycle(parts), min(_ROUNDS * len(parts), _PLACINGS))):
            before, best = best, self._placed(best.candidate, part, best) or best
            if (
                turn < len(parts)
                and part.periods
                and (smooth := self._smoothed(best.candidate, part))
            ):
                best = self._placed(smooth, part, best) or best
            gained = best.evaluation.value > before.evaluation.value + _WORTH
            if (settled := 0 if gained else settled + 1) == len(parts):
                break
        return best

    def _silenced(self, around: Candidate, part: _Part) -> Candidate:
        names = self._profiler.movable & {*part.variances}
        return around.changed({name: around.values[name] * _SILENT for name in names})

    def _smoothed(self, around: Candidate, part: _Part) -> Candidate | None:
        """With other terms that are too smooth to follow the cycles of a part, if they have
        lengths. The cycles then count as noise."""
        movable, values = self._profiler.movable, around.values
        others = (slot for slot in self._space.spec.free if slot not in part.slots)
        if not (names := movable & {slot.name for slot in others if slot.unit == "length"}):
            return None
        longer = {name: values[name] * _SMOOTHER for name in names}
        with suppress(*_FAILURES), np.errstate(all="ignore"):
            around = self._silenced(around.changed(longer), part)
            return Profile(self._profiler, around, self._whole.variances).best(around)
        return None

    def _placed(self, around: Candidate, part: _Part, top: Optimum | None = None) -> Optimum | None:
        """The best end of the climbs from new shapes for a part, or a known `top` if higher."""
        try:
            ranked = self._starts(around, part, self._cycles(around, part, bool(top)))
            # A profile shrinks the other terms with the noise. So they start again at their size.
            first, noise = ranked[0].candidate, around.values.get(NOISE)
            quieter = noise is not None and (first.values[NOISE] < noise / 10).all()
            if quieter and self._others_sound(around, part):
                around = around.changed({NOISE: first.values[NOISE]})
                cycles = [_values(first, part.periods)]
                ranked = _ordered(ranked + self._starts(around, part, cycles))
        except InputError:
            return top
        return self._climbed(map(self._resized, self._chosen(ranked, part, top)), top)

    def _others_sound(self, around: Candidate, part: _Part) -> bool:
        """Whether any other term has a variance that counts."""
        names = [name for name in self._profiler.variances if name not in part.variances]
        scales = self._space.scales
        variances = self._profiler.kernel(around, names).whole_diagonal(scales.X)
        return bool((variances > 1e-9 * scales.power).any())

    def _resized(self, start: Optimum) -> Optimum:
        """A new term may explain much of what was noise."""
        if len(self._parts) == 1:
            return start
        profile = Profile(self._profiler, start.candidate, self._whole.variances)
        with suppress(*_FAILURES), np.errstate(all="ignore"):
            return _highest([start, *self._optimiser.ranked([profile.best(start.candidate)])])
        return start

    def _starts(self, around: Candidate, part: _Part, cycles: list[Settings]) -> list[Optimum]:
        """Every shape with each of these periods, the highest first."""
        shapes = starts.shapes(self._space, part.slots)
        profile = Profile(self._profiler, around, part.variances)
        return self._sized(profile, part, (around.changed(a | b) for a in cycles for b in shapes))

    def _cycles(self, around: Candidate, part: _Part, fitted: bool) -> list[Settings]:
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
            if not fitted or len(self._parts) > 1 or len(entries) > 1:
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
                    leading = [top.candidate for top in self._sized(profile, part, tried)]
                    found += leading[:1]
            found += leading[1:_PERIODS]
        cycles = (_values(own, slots) for own in found or [around])
        return [*{b"".join(map(np.ndarray.tobytes, own.values())): own for own in cycles}.values()]

    def _peaks(self, profile: Profile, slot: Slot, index: tuple[int, ...]) -> list[float]:
        data, axes, d = self._data, self._space.axes(slot), len(self._prior.coordinates)
        whole, found = self._profiler.blocks[0] is data, []
        for axis in [axes[index[0]]] if index else axes:
            for blocks in [None] if whole else [periods.stretches(data, axis), None]:
                with suppress(*_FAILURES):
                    X, residuals = map(np.vstack, zip(*profile.residuals(blocks), strict=True))
                    found += periods.candidates(X[:, :d], residuals, axis, len(data))
        return found

    def _sized(
        self, profile: Profile, part: _Part, candidates: Iterable[Candidate]
    ) -> list[Optimum]:
        def sizes() -> Iterator[Candidate]:
            for candidate in candidates:
                with suppress(InputError):  # A growing solution overflows at this length scale.
                    own = starts.matched(self._prior, self._space, candidate, part.variances)
                    if self._prior.manifest.finite and part is self._whole:
                        yield from starts.for_finite(self._prior, self._space, own)
                    with suppress(*_FAILURES), np.errstate(all="ignore"):
                        own = profile.best(own)
                    yield own

        return self._optimiser.ranked(sizes())

    def _chosen(
        self, ranked: list[Optimum], part: _Part, top: Optimum | None = None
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
            return near[: _CLIMBS if part is self._whole else _CLIMBS - 1]
        # A period that is slightly off is far behind, however high its peak.
        chosen = apart[:_CLIMBS]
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
        for slot in (slot for slot in space.spec.free if slot.unit not in ("variance", "number")):
            own, x, y = space.ranges[slot.name], a[slot.name], b[slot.name]
            if slot.unit == "period":
                near = np.abs(own.high / x - own.high / y) < 0.1
            else:
                near = np.abs(np.log(x / y)) <= max(0.2 * np.log(own.high / own.low).max(), 0.5)
            if not near.all():
                return False
        return True

    def _other_parameters(self, ranked: Sequence[Optimum], random: Random) -> list[Optimum]:
        """The best starts at other values of the estimated parameters."""
        space, spec, found = self._space, self._space.spec, []
        if not spec.estimate:
            return []
        first = starts.central(space).changed(_values(ranked[0].candidate, self._whole.periods))
        shapes = starts.few(starts.shapes(space, spec.free))
        shapes.append({name: ranked[0].candidate.values[name] for name in shapes[0]})
        for parameters in starts.other_parameters(spec, random):
            around = replace(first, parameters=parameters)
            profile = Profile(self._profiler, around, self._whole.variances)
            with suppress(InputError):  # B has a pole there; the user's own start has none.
                found += self._sized(profile, self._whole, map(around.changed, shapes))[:1]
        chosen = _ordered(found)[:_CLIMBS]
        if self._prior.manifest.finite and not self._prior.kernel(spec.settings).basis.truncated:
            best = _highest([ranked[0], *chosen])
            for name in spec.estimate * 2:
                with suppress(InputError):
                    best = self._optimiser.ranked(starts.scan(space, best.candidate, name))[0]
            chosen.append(best)
        return chosen

    def _climbed(self, chosen: Iterable[Optimum], best: Optimum | None = None) -> Optimum:
        """The highest end of the climbs from these starts, or `best`."""
        optimiser, tops = self._optimiser, [best] if best else []
        for start in chosen:
            rival, top = _highest(tops).evaluation.value if tops else -inf, None
            if self._scoring:
                top = optimiser.score(start.candidate, _SCORINGS, _ENOUGH, rival)
            tops.append(top or optimiser.maximise(start, _STEPS, _ROUGH))
        return _highest(tops)


def _parts(prior: Prior, space: ParameterSpace) -> list[_Part]:
    """Those with periods come last, since cycles show best in what the others leave."""
    manifest, free, found = prior.manifest, space.spec.free, []
    for slot in (slot for slot in manifest.slots if slot.unit == "variance"):
        terms = [t for t in manifest.terms if any(f.name == slot.factor for f in t.factors)]
        names = {slot.factor, *(factor.name for term in terms for factor in term.factors)}
        kind = str([([(f.kind, f.axes) for f in term.factors], term.latents) for term in terms])
        found.append(_Part([slot.name], [own for own in free if own.factor in names], kind))
    # A slot that belongs to no term is placed with the others of its factor.
    rest = [slot for slot in free if not any(slot in part.slots for part in found)]
    for factor in dict.fromkeys(slot.factor for slot in rest):
        found.append(_Part([], [slot for slot in rest if slot.factor == factor], factor))
    return sorted((part for part in found if part.slots), key=lambda part: bool(part.periods))


def _values(candidate: Candidate, slots: Iterable[Slot]) -> Settings:
    return {slot.name: np.asarray(candidate.values[slot.name]) for slot in slots}


def _with(candidate: Candidate, slot: Slot, index: tuple[int, ...], value: float) -> Candidate:
    values: Array = np.array(candidate.values[slot.name])
    values[index] = value
    return candidate.changed({slot.name: values})


def _ordered(found: Iterable[Optimum]) -> list[Optimum]:
    return sorted(found, key=lambda optimum: -optimum.evaluation.value)


def _highest(found: Iterable[Optimum]) -> Optimum:
    return max(found, key=lambda optimum: optimum.evaluation.value)
