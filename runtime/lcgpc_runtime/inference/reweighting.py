"""`fit` for noise that is heavy-tailed or follows the field. Two steps take turns: the settings of
that noise climb the likelihood of each value given the others, and the rest climb that of the
Gaussian sites. At a fixed point, both slopes are those of the whole likelihood."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import progress
from lcgpc_runtime.inference import fitting
from lcgpc_runtime.inference.blocks import block_rows
from lcgpc_runtime.inference.finite import frames
from lcgpc_runtime.inference.report import warnings_for
from lcgpc_runtime.inference.scatter_search import ScatterSearch
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.noise.uses import Use
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.sites import Sites
from lcgpc_runtime.solvers.protocol import Options
from lcgpc_runtime.state import Estimates

_MOST = (8, 4000)  # blocks, and the values in each, that stand in for more data
_LEARNT = 6000  # values whose cavities set the noise
_ROUNDS, _SWEEPS = 12, 8  # the most rounds, and the most sweeps in each
_WILD = 50  # times the spread of an output, from which a value is left out of the first fit
_CLEARER = 10  # by which the noise must fall for new starts to be tried
# The rounds end once the log likelihood changes by less than the first number, plus the second for
# each value. They also end once no logarithm of a setting moves further than _STILL.
_GAIN = (0.1, 3e-4)
_STILL = 0.03


def fit(prior: Prior, data: Data, spec: Specification, options: Options) -> Estimates:
    prior.check_inside(data.X, "X", prior.kernel(spec.settings), covered=False)
    data = _affordable(data, options)
    spec = spec if spec.noise is None else replace(spec, noise=data.noise.variance)
    rounds = _Rounds(prior, data, spec, options)
    with progress.task("Weighing the values") as report:
        for number in range(_ROUNDS):
            report(number / _ROUNDS)
            if converged := rounds.advance():
                break
    if fitting.is_rough(data):
        rounds.refit(afresh=False, rough=False)
    return rounds.estimates(converged)


class _Rounds:
    def __init__(self, prior: Prior, data: Data, spec: Specification, options: Options) -> None:
        self._prior, self._data, self._spec, self._options = prior, data, spec, options
        own = {use.name for use in prior.manifest.scatter}
        free = [slot for slot in spec.free if slot.factor not in own]
        start = {slot.name: spec.start[slot.name] for slot in free if slot.name in spec.start}
        self._inner = first = replace(spec, free=free, start=start, rough=True)
        # The first fit takes these terms for white noise, even where the file names none.
        first = replace(first, white=np.maximum(spec.white, _has(prior, lambda _: True)))
        if (first.white > spec.white).any():
            first = replace(first, noise=None)
        tamed = _tamed(prior, data)
        self._found = found = frames.fit(prior, first.data(tamed.X, tamed.Y), first, options)
        self._evaluations, self._doubts = found.report["evaluations"], found.doubts
        self.noise = ScatterSearch(prior.manifest, spec, found.noise, _spreads(tamed.Y)[1])
        kernel, centred = prior.kernel(found.settings), replace(data, mean=self._mean)
        self._sites = Sites(kernel, centred, self.noise.scattering(), pooled=True)
        self._value, self._searched = self._weigh(), np.inf

    @property
    def _mean(self) -> Array:
        return self._data.mean if self._found.mean is None else self._found.mean

    @property
    def _least_gain(self) -> float:
        """A smaller change of the log likelihood counts as none."""
        return _GAIN[0] + _GAIN[1] * min(self._data.count(), _LEARNT)

    def advance(self) -> bool:
        """One round. Returns whether it changed next to nothing."""
        before, value = self._vector(), self._value
        level = float(np.mean(np.log(self._sites.noise[self._sites.noise > 0])))
        # With much less noise, finer features may have come to light.
        if afresh := level < self._searched - np.log(_CLEARER):
            self._searched = level
        self.refit(afresh, rough=True)
        self._value = self._weigh()
        still = abs(self._value - value) < self._least_gain
        return bool(still or np.abs(self._vector() - before).max(initial=0) < _STILL)

    def refit(self, afresh: bool, rough: bool) -> None:
        """The Gaussian settings: from new starts, or by a climb from those that were found."""
        sites, last = self._sites.data, self._found.settings
        spec = replace(self._inner, noise=sites.noise.variance, rough=rough)
        data = spec.data(sites.X, sites.Y)
        if afresh:
            self._found = frames.fit(self._prior, data, spec, self._options)
            self._doubts = self._found.doubts
        else:
            spec = replace(
                spec,
                start={slot.name: last.values[slot.name] for slot in spec.free},
                started=frozenset(spec.estimate),
                settings=replace(spec.settings, parameters=last.parameters),
            )
            self._found = frames.within(self._prior, data, spec, self._options, last.frame, last)
        self._evaluations += self._found.report["evaluations"]

    def _weigh(self) -> float:
        """Sweeps, with the noise following. Returns the log likelihood of each value given the
        others."""
        kernel, value = self._prior.kernel(self._found.settings), -np.inf
        sites, rows = self._sites, self._sites.sample(_LEARNT)
        for _ in range(_SWEEPS):
            sites.sweep(kernel, self._mean, rows)
            before, value = value, self.noise.learn(sites.errors, rows)
            sites.match(self.noise.scattering())
            if abs(value - before) < self._least_gain:
                break
        if not sites.whole and self._data.count() >= _LEARNT:
            for _ in range(1 + any(use.term.heavy for use in kernel.manifest.scatter)):
                sites.sweep(kernel, self._mean, np.arange(len(self._data)))
                sites.match(self.noise.scattering())
        return value

    def _vector(self) -> Array:
        values = (self._found.settings.values[slot.name] for slot in self._inner.free)
        return np.concatenate([self.noise.u, *(np.log(np.ravel(own)) for own in values)])

    def estimates(self, converged: bool) -> Estimates:
        found, (values, white) = self._found, self.noise.settings(self.noise.u)
        said = [*dict.fromkeys([*found.report["warnings"], *self._doubts])]
        if not converged and found.report["converged"]:
            said += warnings_for({"at_bounds": [], "converged": False}, False, {})
        report = {"converged": converged and found.report["converged"], "warnings": said}
        report = found.report | report | {"evaluations": self._evaluations}
        settings = replace(found.settings, values=found.settings.values | values)
        noise = white if self._spec.noise is None else None
        return replace(found, settings=settings, noise=noise, report=report)


def _affordable(data: Data, options: Options) -> Data:
    """Whole neighbourhoods, and thinner samples of wider ones."""
    if data.count() <= 1.5 * _MOST[0] * _MOST[1]:
        return data
    random = np.random.default_rng(options.seed)
    return data[np.sort(np.concatenate(block_rows(data, *_MOST, random)))]


def _spreads(Y: Array) -> tuple[Array, Array]:
    """The median of each output, and the distance from it that three in five are within."""
    columns = [own[~np.isnan(own)] if not np.isnan(own).all() else np.zeros(1) for own in Y.T]
    middles = np.array([np.median(own) for own in columns])
    return middles, np.array(
        [np.quantile(np.abs(c - m), 0.6) for c, m in zip(columns, middles, strict=True)]
    )


def _has(prior: Prior, wanted: Callable[[Use], bool]) -> Array:
    """1 for each output that has such a term."""
    outputs = [a for use in prior.manifest.scatter if wanted(use) for a in use.outputs]
    return np.isin(np.arange(len(prior.outputs)), outputs).astype(float)


def _tamed(prior: Prior, data: Data) -> Data:
    """Without the values of heavy-tailed outputs that would set the scales alone."""
    middles, spreads = _spreads(data.Y)
    limits = _WILD * spreads * _has(prior, lambda use: use.term.heavy)
    return replace(
        data, Y=np.where((np.abs(data.Y - middles) > limits) & (limits > 0), np.nan, data.Y)
    )
