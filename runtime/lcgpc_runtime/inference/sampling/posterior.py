"""`sample_settings`: what is sampled, under which priors, and how far the draws can be trusted."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.errors import InputError, NotConditionedError
from lcgpc_runtime.host import threads
from lcgpc_runtime.inference import relevance
from lcgpc_runtime.inference.blocks import sample
from lcgpc_runtime.inference.sampling import likelihoods, nuts, priors
from lcgpc_runtime.inference.sampling.callbacks import library
from lcgpc_runtime.inference.sampling.compiled import Compiled
from lcgpc_runtime.inference.sampling.unknowns import Density, Unknowns
from lcgpc_runtime.inference.scales import Scales
from lcgpc_runtime.inference.space import ParameterSpace
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.model import Model
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.hyper import Given
from lcgpc_runtime.state import Draws, Estimates, State

_LEAST = 4  # draws, for R-hat
_R_HAT, _EFFECTIVE = 1.01, 400  # as Vehtari et al. (2021) advise
_SCALED = 1500  # values that set the scales of the default priors


class Posterior:
    """Of the settings that `spec` leaves free. `exact` asks for the likelihood of all the data."""

    def __init__(
        self, model: Model, found: Estimates, spec: Specification, given: object, exact: bool
    ) -> None:
        manifest, self.remarks = model.prior.manifest, list[str]()
        if model.data is None:
            raise InputError("the rows stayed on the cluster.\nFit a sample of them in memory.")
        data, random = model.gaussian_data, np.random.default_rng(model.options.seed)
        spec = replace(spec, settings=model.settings)
        if model.sites:
            terms = [use.name for use in manifest.scatter]
            free = [slot for slot in spec.free if slot.factor not in terms]
            spec = replace(spec, free=free, noise=data.noise.variance)
            self.remarks.append(
                f"the likelihood is approximate: the settings of {' and '.join(terms)}, "
                "noise_variance and the weights of the values stay as `fit` found them."
            )
        data = relevance.without_drowned(spec.data(data.X, data.Y))
        scales = Scales.of(model.kernel, [sample(data, _SCALED, random)], spec.mean is None)
        space = ParameterSpace(manifest, spec, scales)
        self.unknowns = Unknowns(model, space, found.noise if spec.noise is None else None)
        if not self.unknowns.listed:
            raise InputError(
                "`fit` estimated nothing that can be sampled.\n"
                "Leave a setting out of the constructor, or name a parameter in `estimate`."
            )
        self.priors = priors.Priors(
            self.unknowns, priors.defaults(model, space, self.unknowns), given
        )
        self.start = self.priors.start(self.unknowns.fitted)
        self.units = self.priors.units(self.start)
        self._likelihood = likelihoods.choose(model, space, data, exact, random)
        self.values, self.blocks = sum(map(Data.count, own := self._likelihood.blocks)), len(own)
        if own[0] is not data:
            self.remarks.append(
                f"the likelihood is approximate: it takes {self.values:,} of {data.count():,} "
                f"values in {self.blocks} independent blocks, so the draws are wider than all the "
                'data would make them. solver="exact" takes them all.'
            )

    @classmethod
    def of(cls, state: State, given: Given, priors: object) -> "Posterior":
        """`given` is what the process's constructor was given."""
        model, found, manifest = state.model, state.estimates, state.model.prior.manifest
        if not (found and model.noise):
            raise NotConditionedError("the process has not been fitted.\nCall `fit` first.")
        noise, mean = model.noise.variance, model.constant
        # A later `condition` may have brought its own noise, or mean.
        free = found.noise is not None and noise.ndim < 2
        free = free and bool(np.all((noise == found.noise) | (manifest.white == 0)))
        fixed = found.mean is None or state.arguments.get("mean") is not None
        each, estimate = found.noise is not None and found.noise.ndim > 0, [*found.standard_errors]
        spec = Specification.of(
            manifest, given, None if free else noise, each, mean if fixed else None, estimate, None
        )
        return cls(model, found, spec, priors, state.arguments.get("solver") == "exact")

    def density(self, u: Array) -> tuple[float, Array]:
        """Up to a constant, with its gradient."""
        x, stretch = self.priors.values(u)
        try:
            value, slope = self.unknowns.log_likelihood(self._likelihood.evaluate, x)
        except (InputError, FloatingPointError, np.linalg.LinAlgError):
            return -np.inf, np.zeros(len(u))
        prior, by_prior = self.priors.log_density(u, self.units)
        value, slope = value + prior, slope * stretch + by_prior
        return (value, slope) if abs(value + slope.sum()) < np.inf else (-np.inf, np.zeros(len(u)))

    def whitened(self, mode: Array, root: Array) -> Density:
        """That of z, for u = mode + root z."""
        own, normal = self._likelihood.evaluate, self.priors.normal()
        if isinstance(own, Compiled) and normal and (products := self.unknowns.products()):
            return own.posterior({"mode": mode, "root": root} | normal | products)

        def density(z: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):  # Each of the sampler's threads has its own.
                value, slope = self.density(mode + root @ z)
            return float(value), slope @ root

        return density

    @threads.within_quota()
    def draws(self, count: int, random: Random) -> Draws:
        cores, order = min(self._likelihood.threads, nuts.CHAINS), self.values // self.blocks
        with threads.suited_to(order), np.errstate(all="ignore"):
            chains = nuts.run(self, count, random, cores)
        x, arviz = self.priors.values(chains.draws)[0], library("arviz")
        report: dict[str, Any] = {"r_hat": {}, "effective_size": {}}
        for own in self.unknowns.listed:
            entries = np.moveaxis(x[..., own.part], 2, 0)
            with np.errstate(all="ignore"):
                r_hat = np.nan_to_num([*map(arviz.rhat, entries)], nan=np.inf).max()
                size = min(arviz.ess(entry, method="bulk") for entry in entries)
            report["r_hat"][own.name] = float(r_hat)
            report["effective_size"][own.name] = float(size)
        report |= {"divergences": chains.divergences, "values": self.values, "blocks": self.blocks}
        report["warnings"] = self.remarks + _doubts(report, x.shape[0] * count)
        return Draws(self.unknowns.named(x), report)


def check_count(count: object) -> None:
    if not isinstance(count, Integral) or isinstance(count, bool) or int(count) < _LEAST:
        raise InputError(
            f"the number of draws is {count!r}.\nGive a whole number from {_LEAST} up: try 1000."
        )
    library("nutpie")


def _doubts(report: dict[str, Any], total: int) -> list[str]:
    found, remedy = [], "Draw more, or give narrower priors."
    if apart := [f"{n} ({own:.3g})" for n, own in report["r_hat"].items() if own > _R_HAT]:
        found.append(
            f"the chains disagree: R-hat exceeds {_R_HAT} for {', '.join(apart)}. {remedy}"
        )
    sizes = report["effective_size"].items()
    if few := [f"{name} ({own:.0f})" for name, own in sizes if own < _EFFECTIVE]:
        found.append(f"the effective size is below {_EFFECTIVE} for {', '.join(few)}. {remedy}")
    if report["divergences"] > total / 100:
        found.append(
            f"{report['divergences']:,} of {total:,} draws diverged, so a part of the posterior "
            "may be missing. Give narrower priors, or fix what the data do not determine."
        )
    return found
