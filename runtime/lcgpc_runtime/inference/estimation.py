"""`fit` for any prior and noise, and its last look at the result."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import threads
from lcgpc_runtime.inference import relevance, reweighting
from lcgpc_runtime.inference.checks import clusters, repeats
from lcgpc_runtime.inference.checks.advice import advice
from lcgpc_runtime.inference.finite import frames
from lcgpc_runtime.inference.report import warnings_for
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.model import Model
from lcgpc_runtime.noise.white import NOISE
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.protocol import Options
from lcgpc_runtime.state import Estimates

_REPEATED = 0.1  # the share of rows from which copies spoil an estimate of the noise


@threads.within_quota()
def fit(prior: Prior, data: Data, spec: Specification, options: Options) -> Estimates:
    method = reweighting.fit if prior.manifest.scatter else frames.fit
    return method(prior, data, spec, options)


def reviewed(
    found: Estimates, model: Model, data: Data, spec: Specification, spare: Mapping[str, Array]
) -> Estimates:
    """With warnings of what the noise lacks. `model` has been conditioned after the fit to `data`,
    and `spare` holds the covariates that it does not use."""
    assert model.noise
    said, ends = list(found.report["warnings"]), found.report["at_bounds"]
    silent = warnings_for(found.report, True, {})  # as if without noise
    quiet = any(name.startswith(NOISE) for name in ends) or silent[-1] in said
    share = repeats.share(data, quiet) if spec.noise is None else 0.0
    if share > (0 if quiet else _REPEATED):
        said = [text for text in said if text not in silent]
        said.append(
            f"{share * 100:.2g}% of the rows repeat another exactly, which makes the noise look "
            "smaller than it is. Remove the copies, or give noise_variance."
        )
    else:
        data = (
            model.gaussian_data
            if model.sites
            else replace(data, noise=model.noise, mean=model.constant)
        )
        shared = spec.noise is None and not spec.each_noise
        with threads.suited_to(0), np.errstate(all="ignore"):
            said += clusters.warnings(model)
            said += advice(
                model.kernel, relevance.without_drowned(data), spare, shared, model.options.seed
            )
    return replace(found, report=found.report | {"warnings": said})
