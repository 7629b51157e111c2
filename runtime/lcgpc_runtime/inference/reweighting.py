"""`fit` for noise that is heavy-tailed or follows the field. Two steps take turns: the settings of
that noise climb the likelihood of each value given the others, and the rest climb that of the
Gaussian sites. At a fixed point, both slopes are those of the whole likelihood."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.host import progress
from lcgpc_runtime.inference.blocks import block_rows
from lcgpc_runtime.inference.finite import frames
from lcgpc_runtime.inference.report import warnings_for
from lcgpc_runtime.inference.specification import NOISE, Specification
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.scatter import Errors, Scattering
from lcgpc_runtime.noise.term import Search
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.sites import Sites
from lcgpc_runtime.solvers.protocol import Options
from lcgpc_runtime.state import Estimates

_MOST = (8, 4000)  # blocks, and the values in each, that stand in for more data
_LEARNT = 6000  # values whose cavities set the noise
_ROUNDS, _SWEEPS = 12, 8
_WILD = 30  # median deviations from which a value is left out of the first fit
_STILL = 0.1, 0.03  # a gain in log likelihood, or a change of each setting's logarithm
_OTHER_TOP = 2.0  # the gain from which fresh starts have found another top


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
    return rounds.estimates(converged)


class _Rounds:
    def __init__(self, prior: Prior, data: Data, spec: Specification, options: Options) -> None:
        self._prior, self._data, self._spec, self._options = prior, data, spec, options
        own = {use.name for use in prior.manifest.scatter}
        free = [slot for slot in spec.free if slot.factor not in own]
        names = {slot.name for slot in free}
        self._inner = replace(
            spec, free=free, start={n: v for n, v in spec.start.items() if n in names}
        )
        # The first fit needs some noise of its own, whatever the terms are.
        plain = spec.noise is None or not prior.manifest.white.all()
        first = replace(self._inner, noise=None) if plain else self._inner
        tamed = _tamed(prior, data)
        self._found = found = frames.fit(prior, first.data(tamed.X, tamed.Y), first, options)
        self._evaluations = found.report["evaluations"]
        self._noise = _Noise(prior, tamed, spec, found)
        self._data = replace(data, mean=self._mean)
        self._sites = Sites(
            prior.kernel(found.settings), self._data, self._noise.scattering(), pooled=True
        )
        self._fresh = False
        """Whether the starts have been tried on the sites."""
        self._value = self._weigh()

    @property
    def _mean(self) -> Array:
        return self._data.mean if self._found.mean is None else self._found.mean

    def advance(self) -> bool:
        """One round. Returns whether it changed next to nothing."""
        before, value = self._vector(), self._value
        self._refit(afresh=not self._fresh)
        self._fresh, self._value = True, self._weigh()
        return bool(
            np.abs(self._vector() - before).max(initial=0) < _STILL[1]
            or abs(self._value - value) < _STILL[0]
        )

    def _refit(self, afresh: bool) -> None:
        sites, found = self._sites.data, self._found
        spec = replace(self._inner, noise=sites.noise.variance)
        data = spec.data(sites.X, sites.Y)
        if afresh:
            self._found = frames.fit(self._prior, data, spec, self._options)
        else:
            start = {slot.name: found.settings.values[slot.name] for slot in spec.free}
            spec = replace(
                spec,
                start=start,
                settings=replace(spec.settings, parameters=found.settings.parameters),
            )
            self._found = frames.within(
                self._prior, data, spec, self._options, found.settings.frame, found.settings
            )
        self._evaluations += self._found.report["evaluations"]

    def _weigh(self) -> float:
        """Sweeps, with the noise following. Returns the log likelihood of each value given the
        others."""
        kernel, value = self._prior.kernel(self._found.settings), -np.inf
        sites, rows = self._sites, self._sites.sample(_LEARNT)
        for _ in range(_SWEEPS):
            sites.sweep(kernel, self._mean, rows)
            before, value = value, self._noise.learn(sites.errors, rows)
            sites.match(self._noise.scattering())
            if abs(value - before) < _STILL[0] + 2e-4 * len(rows):
                break
        if not sites.whole and self._data.count() >= _LEARNT:
            for _ in range(1 + any(use.term.heavy for use in kernel.manifest.scatter)):
                sites.sweep(kernel, self._mean, np.arange(len(self._data)))
                sites.match(self._noise.scattering())
        return value

    def _vector(self) -> Array:
        values = (self._found.settings.values[slot.name] for slot in self._inner.free)
        return np.concatenate([self._noise.u, *(np.log(np.ravel(own)) for own in values)])

    def estimates(self, converged: bool) -> Estimates:
        found, (values, white) = self._found, self._noise.settings(self._noise.u)
        report = found.report | {"evaluations": self._evaluations}
        if not converged and report["converged"]:
            report["converged"] = False
            report["warnings"] += warnings_for({"at_bounds": [], "converged": False}, False, {})
        settings = replace(found.settings, values=found.settings.values | values)
        noise = white if self._spec.noise is None else None
        return replace(found, settings=settings, noise=noise, report=report)


class _Noise:
    """The settings of the noise that is independent between values. `u` has the logarithms of the
    free ones."""

    def __init__(self, prior: Prior, data: Data, spec: Specification, first: Estimates) -> None:
        self._uses, self._spec, self._white = prior.manifest.scatter, spec, prior.manifest.white
        free = {slot.name for slot in spec.free}
        named = {f"{u.name}.{key}": s for u in self._uses for key, s in u.term.searches.items()}
        self._fixed = {name: spec.settings.values[name] for name in named}
        self._names = [name for name in named if name in free]
        searches = [named[name] for name in self._names]
        starts = [
            float(spec.start.get(n, s.starts[0]))
            for n, s in zip(self._names, searches, strict=True)
        ]
        self._shape = (0,) if spec.noise is not None or first.noise is None else first.noise.shape
        if first.noise is not None and spec.noise is None:
            spreads = _spreads(data.Y)[1]
            power = np.square(np.where(spreads > 0, spreads, spreads.max() or 1.0))
            for own, size in zip(
                np.ravel(first.noise), power if self._shape else [power.min()], strict=True
            ):
                searches.append(Search((own,), min(own, 1e-10 * size), 1e4 * max(own, size)))
            starts += (
                np.broadcast_to(spec.start.get(NOISE, first.noise), self._shape).ravel().tolist()
            )
        self.u = np.log(starts)
        self._low = np.minimum(np.log([s.low for s in searches]), self.u)
        self._high = np.maximum(np.log([s.high for s in searches]), self.u)

    def settings(self, u: Array) -> tuple[dict[str, Array], Array]:
        """With `noise_variance`."""
        own, white = np.split(np.exp(u), [len(self._names)])
        values = self._fixed | dict(zip(self._names, map(np.array, own), strict=True))
        return values, white.reshape(self._shape) if self._spec.noise is None else self._spec.noise

    def scattering(self, u: Array | None = None, rows: Indices | slice = slice(None)) -> Scattering:
        values, white = self.settings(self.u if u is None else u)
        return Scattering(self._uses, values, NoiseModel(white)[rows].variance * self._white)

    def learn(self, errors: Errors, rows: Indices) -> float:
        """Climbs the log likelihood of the errors in those rows, and returns it."""
        errors = Errors(errors.error[rows], errors.variance[rows], errors.square[rows])
        seen = ~np.isnan(errors.error)

        def loss(u: Array) -> float:
            return -float(self.scattering(u, rows).moments(errors).log_density[seen].mean())

        if not len(self.u):
            return -loss(self.u) * int(seen.sum())
        # The cavities hold for the present noise, so it moves only so far at a time.
        box = Bounds(np.maximum(self._low, self.u - 2), np.minimum(self._high, self.u + 2))
        options = {"maxiter": 8, "gtol": 1e-5, "ftol": 1e-3 / seen.sum(), "eps": 1e-6}
        start = loss(self.u)
        result = minimize(
            lambda u: loss(u) - start, self.u, method="L-BFGS-B", bounds=box, options=options
        )
        self.u = result.x
        return float(-(result.fun + start) * seen.sum())


def _affordable(data: Data, options: Options) -> Data:
    """Whole neighbourhoods, and thinner samples of wider ones."""
    if data.count() <= 1.5 * _MOST[0] * _MOST[1]:
        return data
    random = np.random.default_rng(options.seed)
    return data[np.sort(np.concatenate(block_rows(data, *_MOST, random)))]


def _spreads(Y: Array) -> tuple[Array, Array]:
    """The median of each output, and the distance from it that three quarters are within."""
    columns = [own[~np.isnan(own)] if not np.isnan(own).all() else np.zeros(1) for own in Y.T]
    middles = np.array([np.median(own) for own in columns])
    return middles, np.array(
        [np.quantile(np.abs(c - m), 0.75) for c, m in zip(columns, middles, strict=True)]
    )


def _tamed(prior: Prior, data: Data) -> Data:
    """Without the values of heavy-tailed outputs that would set the scales alone."""
    heavy = {a for use in prior.manifest.scatter if use.term.heavy for a in use.outputs}
    middles, spreads = _spreads(data.Y)
    limits = np.where(
        [a in heavy for a in range(len(spreads))] & (spreads > 0), _WILD * spreads, np.inf
    )
    return replace(data, Y=np.where(np.abs(data.Y - middles) > limits, np.nan, data.Y))
