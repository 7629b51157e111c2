"""The search among the maxima of the likelihood, on little data.

A term is placed by trying many shapes for it, each at its best size, and climbing from the best
that differ. A sum is built up a term at a time, in several orders. Then each term is placed anew
against the others, for as long as that helps.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from math import inf

import numpy as np

from lcgpc_runtime.arrays import Random
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.inference import starts
from lcgpc_runtime.inference.optimiser import Optimiser, Optimum
from lcgpc_runtime.inference.profiles import Profile, Profiler
from lcgpc_runtime.inference.proposals import CLIMBS, FAILURES, Part, Proposals, values_of
from lcgpc_runtime.inference.space import Candidate, ParameterSpace
from lcgpc_runtime.native.manifest import FINITE
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.observations.data import Data

# Limits on the search for a sum of terms:
_ORDERS = 3  # orders in which the terms are first placed
_ROUNDS = 3  # times that each term is then placed again
_PLACINGS = 16  # such placings in all
_SMOOTHER = 6  # a factor on lengths
_SILENT = 1e-14  # the share of the variance for a term that is yet to be placed
_QUIET = 0.01  # given noise, as a share of the variance, below which peaks are narrow
_WORTH = 0.5  # a gain in log likelihood for which the terms are placed once more
_SCORINGS, _ENOUGH = 25, 0.1  # the steps of a climb, and the gain at which it ends
_STEPS, _ROUGH = 40, 1e-6  # the same for L-BFGS-B, with the gain for each value


class Restarts:
    def __init__(self, optimiser: Optimiser, profiler: Profiler, data: Data) -> None:
        """`data` holds all the rows, where `optimiser` and `profiler` may have blocks of them."""
        self._prior, self._space, self._data = profiler.prior, profiler.space, data
        self._optimiser, self._profiler = optimiser, profiler
        self._propose = Proposals(optimiser, profiler, data)
        self._whole, self._parts = self._propose.whole, self._propose.parts

    def best(self, random: Random) -> Optimum:
        start = starts.central(self._space)
        several = sum(part.slots[0].factor != FINITE for part in self._parts) > 1
        ranked = self._propose.first(start)
        chosen = self._propose.chosen(ranked, self._whole)[
            : 1 if several and self._scoring else None
        ]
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
        prior, spec, scales = self._prior, self._space.spec, self._space.scales
        if spec.noise is None or {slot.name for slot in self._whole.periods} <= {*spec.start}:
            return []
        block = self._profiler.blocks[0]
        shares = np.broadcast_to(block.noise.variance / scales.power, block.Y.shape)
        if np.quantile(shares[~np.isnan(block.Y)], 0.25) > _QUIET:
            return []
        free = ParameterSpace(prior.manifest, replace(spec, noise=None, each_noise=True), scales)
        other = Restarts(self._optimiser.over(free), self._profiler.over(free), self._data)
        with suppress(InputError):
            found = other.best(random).candidate
            return self._optimiser.ranked([replace(found, values=values_of(found, spec.free))])
        return []

    def _built(self, best: Optimum, start: Candidate) -> Optimum:
        """The sum, with each kind of part as the first. The field comes before the noise."""
        start = self._silenced(starts.matched(self._prior, self._space, start), self._whole)
        kinds, alone = [part.kind for part in self._parts], []
        firsts = [
            p for i, p in enumerate(self._parts) if p.kind not in kinds[:i] and not p.is_noise
        ]
        for first in firsts[:_ORDERS]:
            own = start
            for part in sorted(self._parts, key=lambda part: part is not first):
                if top := self._placed(own, part):
                    own, best = top.candidate, _highest([best, top])
                    alone += [(part, values_of(own, part.slots))] * (part is first)
        # One term may have taken over the work of another, which then gains nothing by returning.
        for part, values in alone:
            without = self._optimiser.at(self._silenced(best.candidate, part))
            if without and without.value > best.evaluation.value - 3:
                with suppress(InputError):
                    revived = self._optimiser.ranked([best.candidate.changed(values)])
                    best = self._climbed(revived, best)
        return best

    def _improved(self, best: Optimum) -> Optimum:
        settled, parts = 0, self._parts
        for turn, part in enumerate(islice(cycle(parts), min(_ROUNDS * len(parts), _PLACINGS))):
            before, best = best, self._placed(best.candidate, part, best) or best
            once = part.periods and turn < len(parts)
            if once and (smooth := self._smoothed(best.candidate, part)):
                best = self._placed(smooth, part, best) or best
            gained = best.evaluation.value > before.evaluation.value + _WORTH
            if (settled := 0 if gained else settled + 1) == len(parts):
                break
        return best

    def _silenced(self, around: Candidate, part: Part) -> Candidate:
        names = self._profiler.movable & {*part.variances}
        return around.changed({name: around.values[name] * _SILENT for name in names})

    def _smoothed(self, around: Candidate, part: Part) -> Candidate | None:
        """With other terms that are too smooth to follow the cycles of a part, if they have
        lengths. The cycles then count as noise."""
        movable, values = self._profiler.movable, around.values
        others = (slot for slot in self._space.spec.free if slot not in part.slots)
        if not (names := movable & {slot.name for slot in others if slot.unit == "length"}):
            return None
        longer = {name: values[name] * _SMOOTHER for name in names}
        with suppress(*FAILURES), np.errstate(all="ignore"):
            around = self._silenced(around.changed(longer), part)
            return Profile(self._profiler, around, self._whole.variances).best(around)
        return None

    def _placed(self, around: Candidate, part: Part, top: Optimum | None = None) -> Optimum | None:
        """The best end of the climbs from new shapes for a part, or a known `top` if higher."""
        try:
            ranked = self._propose.ranked(
                around, part, self._propose.cycles(around, part, bool(top))
            )
            # A profile shrinks the other terms with the noise. So they start again at their size.
            first, noise = ranked[0].candidate, around.values.get(NOISE)
            quieter = noise is not None and (first.values[NOISE] < noise / 10).all()
            if quieter and self._others_count(around, part):
                around = around.changed({NOISE: first.values[NOISE]})
                cycles = [values_of(first, part.periods)]
                ranked = _ordered(ranked + self._propose.ranked(around, part, cycles))
        except InputError:
            return top
        return self._climbed(map(self._resized, self._propose.chosen(ranked, part, top)), top)

    def _others_count(self, around: Candidate, part: Part) -> bool:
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
        with suppress(*FAILURES), np.errstate(all="ignore"):
            return _highest([start, *self._optimiser.ranked([profile.best(start.candidate)])])
        return start

    def _other_parameters(self, ranked: Sequence[Optimum], random: Random) -> list[Optimum]:
        """The best starts at other values of the estimated parameters."""
        space, spec, found = self._space, self._space.spec, []
        if not spec.estimate:
            return []
        first = starts.central(space).changed(values_of(ranked[0].candidate, self._whole.periods))
        shapes = starts.few(starts.shapes(space, spec.free))
        shapes.append({name: ranked[0].candidate.values[name] for name in shapes[0]})
        for parameters in starts.other_parameters(spec, random):
            around = replace(first, parameters=parameters)
            profile = Profile(self._profiler, around, self._whole.variances)
            with suppress(InputError):  # B has a pole there; the user's own start has none.
                found += self._propose.sized(profile, self._whole, map(around.changed, shapes))[:1]
        chosen = _ordered(found)[:CLIMBS]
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


def _ordered(found: Iterable[Optimum]) -> list[Optimum]:
    return sorted(found, key=lambda optimum: -optimum.evaluation.value)


def _highest(found: Iterable[Optimum]) -> Optimum:
    return max(found, key=lambda optimum: optimum.evaluation.value)
