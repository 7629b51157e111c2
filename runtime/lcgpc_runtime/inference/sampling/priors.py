"""The priors of the unknowns, and a map from all vectors u onto the values x that they allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.inference import starts
from lcgpc_runtime.inference.sampling.unknowns import Unknown, Unknowns
from lcgpc_runtime.inference.space import Candidate, ParameterSpace
from lcgpc_runtime.model import Model
from lcgpc_runtime.named import mapping
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.priors.draws import MEAN

# Standard deviations of the default priors:
_SHAPES = 2.0  # of the logarithm of a length scale or another shape, at least
_VARIANCES = 5.0  # of the logarithm of a variance
_SIZES = 10.0  # of a mean or an equation parameter, in multiples of its size
_NOISE = 0.01  # of the data's variance
_STEP = 1e-5  # in u, for the slope of a log density


def defaults(model: Model, space: ParameterSpace, unknowns: Unknowns) -> dict[str, Any]:
    """Log-normal about the data's own scales, and normal for what may have either sign."""
    power, settings = space.scales.power, model.settings
    fitted = {own.name: unknowns.fitted[own.part].reshape(own.shape) for own in unknowns.listed}
    candidate = Candidate({name: fitted[name] for name in space.shapes}, settings.parameters)
    matched = starts.matched(model.prior, space, candidate).values
    slots = {s.name: s for s in space.spec.free}
    found = {}
    for name, value in fitted.items():
        if name == NOISE:
            size = power if value.ndim else power[space.scales.observed > 0].min()
            found[name] = stats.lognorm(_VARIANCES, scale=_NOISE * size)
        elif name == MEAN and unknowns.mean:
            found[name] = stats.norm(value, _SIZES * np.sqrt(power[unknowns.mean.free]))
        elif name not in slots:
            start = model.prior.manifest.parameters[name.removeprefix("parameters.")]
            found[name] = stats.norm(value, _SIZES * (max(abs(float(value)), abs(start)) or 1))
        elif slots[name].is_scale:
            found[name] = stats.lognorm(_VARIANCES, scale=matched[name])
        else:
            own = space.ranges[name]
            width = np.maximum(_SHAPES, np.log(np.divide(own.high, own.low)) / 2)
            found[name] = stats.lognorm(width, scale=own.at(np.array(0.5)))
    return found


class Priors:
    """An entry that is bounded on one side is an exponential of u, and on both a logistic curve.
    Normal and log-normal priors are then normal in u. SciPy evaluates the others, slowly."""

    def __init__(self, unknowns: Unknowns, otherwise: Mapping[str, Any], given: object) -> None:
        chosen = {**otherwise, **mapping(given, "priors", [*otherwise])}
        size = len(unknowns.fitted)
        self._low, self._high, self._centre, self._precision, self._typical = np.zeros((5, size))
        self._others: list[tuple[slice, Any]] = []
        for unknown in unknowns.listed:
            self._add(unknown, chosen[unknown.name])
        below, above = np.isfinite(self._low), np.isfinite(self._high)
        self._one, self._both = np.flatnonzero(below != above), np.flatnonzero(below & above)
        self._edge = np.where(below, self._low, self._high)[self._one]
        self._sign = np.where(below, 1.0, -1.0)[self._one]

    def _add(self, unknown: Unknown, prior: Any) -> None:
        name, part = f"priors[{unknown.name!r}]", unknown.part
        count = part.stop - part.start
        if not (isinstance(getattr(prior, "dist", None), stats.rv_continuous)):
            raise InputError(
                f"{name} is {prior!r:.60}.\nGive a frozen continuous distribution of SciPy, "
                "such as scipy.stats.lognorm(1, scale=2)."
            )
        low, high = (np.asarray(own, float) for own in prior.support())
        if (shape := np.shape(prior.median())) not in ((), (1,), (count,)):
            raise InputError(
                f"{name} has shape {shape}, and {count} of its values are sampled.\n"
                "Give one distribution, with single parameters or one for each value."
            )
        if not (np.maximum(low, unknown.least) < high).all():
            raise InputError(
                f"{name} has invalid parameters, or allows no value above {unknown.least:g}.\n"
                "Give another distribution."
            )
        self._low[part], self._high[part] = np.maximum(low, unknown.least), high
        self._typical[part] = prior.ppf((1 + prior.cdf(unknown.least)) / 2)
        if prior.dist.name == "norm" and unknown.least == -np.inf:
            self._centre[part], self._precision[part] = prior.median(), prior.std() ** -2.0
        elif prior.dist.name == "lognorm" and (low >= unknown.least).all():
            middle, upper = (np.log(prior.ppf(q) - low) for q in (0.5, stats.norm.cdf(1)))
            self._centre[part], self._precision[part] = middle, (upper - middle) ** -2.0
        else:
            self._others.append((part, prior))

    def start(self, x: Array) -> Array:
        """The u of x. Where a prior excludes that, its median takes the place."""
        u = np.where((self._low < x) & (x < self._high), x, self._typical)
        one, both = self._one, self._both
        u[one] = np.log(self._sign * (u[one] - self._edge))
        u[both] = logit((u[both] - self._low[both]) / (self._high - self._low)[both])
        return u

    def values(self, u: Array) -> tuple[Array, Array]:
        """x, and its derivative, for u of shape (..., size)."""
        x, slope = u.copy(), np.ones(u.shape)
        slope[..., self._one] = grown = self._sign * np.exp(u[..., self._one])
        x[..., self._one] = self._edge + grown
        if len(both := self._both):
            share, span = expit(u[..., both]), self._high[both] - self._low[both]
            x[..., both] = self._low[both] + span * share
            slope[..., both] = span * share * expit(-u[..., both])
        return x, slope

    def log_density(self, u: Array, units: Array) -> tuple[float, Array]:
        """Of u, up to a constant, with its gradient. `units` are sizes of a change in u."""
        away = u - self._centre
        slope = -self._precision * away
        value = float(away @ slope) / 2
        if self._others:
            step = _STEP * units
            x, stretch = self.values(np.array([u, u + step, u - step]))
            for part, prior in self._others:
                own = prior.logpdf(x[:, part]) + np.log(np.abs(stretch[:, part]))
                value, slope[part] = value + own[0].sum(), (own[1] - own[2]) / (2 * step[part])
        return value, slope

    def normal(self) -> dict[str, Array] | None:
        """For kernel.c, if every prior is normal in u."""
        edge, sign = np.zeros((2, len(self._low)))
        edge[self._one], sign[self._one] = self._edge, self._sign
        found = {"edge": edge, "sign": sign, "centre": self._centre, "precision": self._precision}
        return None if self._others else found

    def units(self, u: Array) -> Array:
        """A logarithm has none. The others have that of their value, or of their prior."""
        plain = np.isinf(self._low) & np.isinf(self._high)
        with np.errstate(divide="ignore"):
            widths = np.where(self._precision > 0, self._precision**-0.5 / _SIZES, np.abs(u))
        return np.where(plain & (widths > 0), widths, 1.0)
