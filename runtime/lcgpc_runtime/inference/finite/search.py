"""Maximum likelihood where B is zero. `profile` settles the variance, the noise and the mean, so
the search is only over length scales, equation parameters and the ratios of the outputs' noises."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, inf, log
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.inference import starts
from lcgpc_runtime.inference.blocks import sample
from lcgpc_runtime.inference.finite.climb import Climb
from lcgpc_runtime.inference.finite.profile import Profile, Ranges, profile
from lcgpc_runtime.inference.finite.ties import Ties, whitened
from lcgpc_runtime.inference.optimiser import marginal_errors
from lcgpc_runtime.inference.report import Clock, warnings_for
from lcgpc_runtime.inference.scales import Scales, spacing_and_extent
from lcgpc_runtime.inference.space import LEAST_NOISE, MOST_NOISE
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.observations.data import Data, Observations
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.bases.registry import kind_of
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.mean import allowed_constants
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.protocol import Options
from lcgpc_runtime.state import Estimates

_FIRST = 900  # values on which the starts are compared
_WHOLE = 6000  # the most values for the climb, unless the solver is "exact"
_TIED = 2000  # in place of _WHOLE, if each step must factor correlated noise
_ROUGH, _FINE = 0.3, 0.005  # gains in the log likelihood at which a climb ends


def applies(manifest: Manifest, spec: Specification) -> bool:
    """A free noise scales the correlated terms too, so none of them may be given."""
    given = any(f"{use.name}.variance" in spec.given.values for use in manifest.correlated)
    return spec.noise is not None or not given


def fit(
    prior: Prior, data: Data, spec: Specification, options: Options, near: Hyper | None
) -> Estimates:
    """`near` holds length scales to keep, and parameters from which to climb."""
    random = np.random.default_rng(options.seed)
    few = sample(data, _FIRST, random)
    most = _TIED if prior.manifest.correlated else _WHOLE
    whole = data if options.solver == "exact" else sample(data, most, random)
    with progress.task("Fit") as shown:
        clock = Clock(shown)
        search = _Search(prior, few, spec, clock.stage(1.0, 30))
        with threads.suited_to(few.count() // 2):
            firsts = [search.vector(near, found=True)] if near else search.starts(random)
            climbs = [Climb(search.value, u, search.steps(u), search.box) for u in firsts]
            done = [
                bool(near and not prior.manifest.correlated) or own.along_axes(_ROUGH)
                for own in climbs
            ]
        climb, converged = max(zip(climbs, done, strict=True), key=lambda own: own[0].value)
        with threads.suited_to(whole.count() // 2):
            if whole.count() > few.count():
                search.use(whole)
                climb = Climb(search.value, climb.u, climb.steps / 2, search.box)
                converged = climb.along_axes(_ROUGH * (1 if spec.estimate else 5))
            errors = {}
            if spec.estimate:
                converged, H = climb.newton(_FINE)
                errors = search.errors(H)
    if climb.value == -inf:
        raise search.failure
    settings, noise, mean, quiet = search.settled(climb.u)
    report: dict[str, Any] = {
        "converged": converged,
        "at_bounds": [NOISE] * quiet,
        "evaluations": clock.evaluations,
        "values": whole.count(),
        "blocks": 1,
        "left_out": 0,
    }
    report["warnings"] = warnings_for(report, False, errors)
    return spec.estimates(settings, noise, mean, errors, report)


class _Search:
    """The variables are logarithms of lengths, of ratios of noise and of its `Ties`; and parameters
    by their size."""

    def __init__(self, prior: Prior, data: Data, spec: Specification, tick: Any) -> None:
        self._prior, self._spec, self._tick, manifest = prior, spec, tick, prior.manifest
        kind = kind_of(manifest)
        self._slot = next((slot for slot in spec.free if slot.unit == "length"), None)
        labels = self._slot.labels or () if self._slot else ()
        each = "lengthscale" in spec.given.each
        axes = [*map(manifest.coordinates.index, labels)]
        extent = spacing_and_extent(data.X, axes, each)[1] if axes else np.zeros(0)
        self._extent, self._shape = np.ravel(extent), np.shape(extent)
        spacing, whole = spacing_and_extent(data.X, range(spec.d), each=True)
        self._finest = min(float(spacing[0] / whole[0]), 0.1)
        if axes:  # Fewer free axes than coordinates let the same points resolve more.
            spacing, whole = spacing_and_extent(data.X, axes, each=True)
            self._finest = min(self._finest, 5 * float(spacing[0] / whole[0]))
        start = spec.settings.parameters
        self._sizes = np.array([abs(start[name]) or 1.0 for name in spec.estimate])
        lengths = {"lengthscale": np.reshape(self._extent / 4, self._shape)} if self._slot else {}
        kernel = prior.kernel(replace(spec.settings, values=spec.settings.values | lengths))
        self._scales = scales = Scales.of(kernel, [data], spec.mean is None)
        seen = np.flatnonzero(scales.observed)
        self._ratios = seen[1:] if spec.each_noise and spec.noise is None else seen[:0]
        self._ties = Ties(manifest, spec, scales)
        counts = len(self._extent), len(self._ratios) + self._ties.box.shape[1], len(self._sizes)
        self._splits, self._truncated = np.cumsum(counts[:2]), kind.truncated
        self.box = np.repeat(
            [[log(self._finest / 100), -25, -1e6], [log(10 if kind.numerical else 100), 25, 1e6]],
            counts,
            axis=1,
        )
        self.box[:, counts[0] + len(self._ratios) : self._splits[1]] = self._ties.box
        self.failure = InputError(
            "the likelihood overflows at every start.\nChoose units nearer to 1."
        )
        self.use(data)

    def use(self, data: Data) -> None:
        self._data = data
        self._last: tuple[bytes, Array] | None = None
        self._known: dict[bytes, tuple[Profile, Array, float] | None] = {}

    def vector(self, settings: Hyper, lengths: float | None = None, found: bool = False) -> Array:
        """`lengths` is a share of the data's extent, in place of those in the settings. `found`
        says that they come from a fit."""
        shares = np.full(len(self._extent), lengths or 1.0)
        if self._slot and not lengths:
            shares = np.ravel(settings.values["lengthscale"]) / self._extent
        parameters = [settings.parameters[name] for name in self._spec.estimate] / self._sizes
        tied = self._ties.vector(settings if found else None)
        return np.concatenate([np.log(shares), np.zeros(len(self._ratios)), tied, parameters])

    def steps(self, u: Array) -> Array:
        return np.where(np.arange(len(u)) < self._splits[1], 0.5, 0.03)

    def starts(self, random: np.random.Generator) -> list[Array]:
        """The best on a grid of lengths; with parameters, the best few of several such grids."""
        spec = self._spec

        def grid(parameters: dict[str, float], ratio: float) -> Iterator[Array]:
            own = replace(
                spec.settings, values=spec.settings.values | spec.start, parameters=parameters
            )
            count = 1 + ceil(log(1.5 / self._finest) / log(ratio))
            given = not self._slot or "lengthscale" in spec.start
            for share in [None] if given else np.geomspace(self._finest, 1.5, count).tolist():
                yield self.vector(own, share)

        first = max(grid(spec.settings.parameters, 3), key=self.value)
        others = [
            max(grid(own, 8), key=self.value) for own in starts.other_parameters(spec, random)
        ]
        found = sorted([first, *others], key=self.value, reverse=True)[:2]
        passes = 0 if self._truncated else min(2, len(self._sizes))
        for axis in [*range(self._splits[1], len(first))] * passes:
            values = starts.SCAN * (first[axis] or 1.0)
            found[0] = max(
                [found[0], *(np.where(np.arange(len(first)) == axis, v, found[0]) for v in values)],
                key=self.value,
            )
        return found if any(own is first for own in found) or self._truncated else [*found, first]

    def value(self, u: Array) -> float:
        if u.tobytes() not in self._known:
            self._tick()
            self._known[u.tobytes()] = None
            try:
                with np.errstate(all="ignore"):
                    self._known[u.tobytes()] = self._evaluated(u)
            except InputError as error:
                self.failure = error
            except (FloatingPointError, OverflowError, np.linalg.LinAlgError):
                pass
        found = self._known[u.tobytes()]
        return found[0].value if found and np.isfinite(found[0].value) else -inf

    def _settings(self, u: Array) -> tuple[Hyper, Array]:
        """With the variance 1, and the noise of each output up to a common factor."""
        (lengths, ratios, parameters), spec = np.split(u, self._splits), self._spec
        ratios, tied = np.split(ratios, [len(self._ratios)])
        values = {"variance": np.array(1.0)} | self._ties.values(tied)
        if self._slot:
            values["lengthscale"] = np.reshape(np.exp(lengths) * self._extent, self._shape)
        estimated = dict(zip(spec.estimate, (parameters * self._sizes).tolist(), strict=True))
        noise = self._scales.power.copy() if spec.each_noise else np.ones(len(self._scales.power))
        noise[self._ratios] *= np.exp(ratios)
        own = spec.settings
        return replace(
            own, values=own.values | values, parameters=own.parameters | estimated
        ), noise

    def _evaluated(self, u: Array) -> tuple[Profile, Array, float]:
        """With the constant mean, and the least noise that was allowed."""
        (settings, noise), spec, manifest = self._settings(u), self._spec, self._prior.manifest
        parameters, power = [*settings.parameters.values()], self._scales.power
        manifest.check_parameters(parameters)
        kernel = self._prior.kernel(settings)
        self._prior.check_inside(self._data.X, "X", kernel)
        seen, basis = Observations.of(kernel, self._data), kernel.basis
        output = seen.values.output
        white = spec.applied(noise)[output] if spec.noise is None else seen.noise.variances
        constants = np.zeros((len(power), 0))
        if spec.mean is None:
            constants = allowed_constants(manifest, parameters, np.sqrt(power))
        F = self._features(kernel, seen.values)
        reach = np.bincount(output, np.einsum("nj,nj->n", F, F), len(power)) / np.maximum(
            np.bincount(output, minlength=len(power)), 1
        )
        least, usual, most = basis.variances_to_fit(power * self._scales.observed, reach)
        variance = least, most
        if "variance" in spec.given.values:
            variance = (max(float(spec.given.values["variance"]), 1e-200),) * 2
        shares = (power / noise)[self._scales.observed > 0]
        levels = 1.0, 1.0
        if spec.noise is None:
            levels = LEAST_NOISE * shares.min(), MOST_NOISE * shares.max()
        columns = np.column_stack([F, kernel.constants(seen.values, constants), seen.residuals])
        columns, log_determinant = whitened(kernel, seen.values, white, columns)
        F, C, y = columns[:, : F.shape[1]], columns[:, F.shape[1] : -1], columns[:, -1]
        found = profile(F, C, y, Ranges(levels, variance, usual))
        found = replace(found, value=found.value - log_determinant)
        return found, constants @ found.shares, levels[0]

    def _features(self, kernel: Kernel, values: Values) -> Array:
        """The last ones serve again while only the noise moves."""
        own = kernel.settings
        key = np.append(own.values.get("lengthscale", 0), [*own.parameters.values()]).tobytes()
        if not self._last or self._last[0] != key:
            self._last = key, kernel.basis.sized_features(values)
        return self._last[1]

    def settled(self, u: Array) -> tuple[Hyper, Array | None, Array, bool]:
        """The settings, the noise and the mean; and whether the noise is at its least."""
        (settings, noise), spec, known = self._settings(u), self._spec, self._known[u.tobytes()]
        assert known
        found, mean, least = known
        variance = spec.given.values.get("variance", np.array(found.variance))
        settings = replace(settings, values=settings.values | {"variance": variance})
        if spec.noise is not None:
            return settings, None, mean, False
        scaled = {name: settings.values[name] * found.noise for name in self._ties.variances}
        settings = replace(settings, values=settings.values | scaled)
        noise = found.noise * (noise if spec.each_noise else np.array(1.0))
        return settings, np.asarray(noise), mean, bool(found.noise < 1.001 * least)

    def errors(self, H: Array) -> dict[str, float]:
        """The other variables compensate, unless the likelihood is flat or convex along them."""
        own = len(self._sizes)
        moving = (H.diagonal() > 1) | (np.arange(len(H)) >= len(H) - own)
        found = marginal_errors(H[np.ix_(moving, moving)], own, 1e-5) * self._sizes
        return dict(zip(self._spec.estimate, found.tolist(), strict=True))
