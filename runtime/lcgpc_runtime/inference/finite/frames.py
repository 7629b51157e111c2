"""`fit` moves and grows a basis for as long as that helps, and says so if it was not enough."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lcgpc_runtime.errors import InputError, TooLargeError
from lcgpc_runtime.inference import fitting, relevance
from lcgpc_runtime.inference.blocks import sample
from lcgpc_runtime.inference.finite import search
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.misfit import Misfit, doubts, misfit
from lcgpc_runtime.model import Model
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.bases.basis import LARGE_RESIDUAL
from lcgpc_runtime.priors.bases.registry import kind_of
from lcgpc_runtime.priors.frame import Frame, Need
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.solvers.protocol import Options
from lcgpc_runtime.state import Estimates

_WORTH = 3.0  # the gain in log likelihood for which another frame is taken
# Three sizes of the residual that a numerical basis leaves in the equations:
_FINE = 1e-7  # Above this, a frame that halves the residual wins unless its likelihood is worse.
_ROUGH = 1e-6  # From this on, the length scales that were found may not suit a larger basis.
_COARSE = 1e-5  # Above this, a frame that halves the residual wins whatever its likelihood.
_COSTLY = 1300  # functions, from which a trial keeps the length scales: a search takes minutes
_JUDGED = (20_000, 3000)  # values on which frames are compared, without and with latents


@dataclass(frozen=True)
class _Trial:
    found: Estimates
    model: Model
    """Conditioned on the values that judge it."""
    spec: Specification

    @cached_property
    def value(self) -> float:
        return self.model.distribution.log_likelihood(self.model.kernel)

    @property
    def residual(self) -> float:
        return float(self.model.distribution.report.get("residual", 0.0))

    @cached_property
    def misfit(self) -> Misfit | None:
        compare = bool(self.model.kernel.basis.remedy) and not self.spec.given.values
        return misfit(self.model, self.spec.noise is None, compare)

    @property
    def is_sound(self) -> bool:
        """Whether its length scales will suit a larger basis too. A residual that the right sides
        leave does not depend on them."""
        given = self.model.prior.manifest.has_offset
        return not self.misfit and (self.residual < _ROUGH or given)

    @property
    def need(self) -> Need:
        if self.misfit and self.misfit.evidence:
            return Need.MISFIT
        return Need.RESIDUAL if self.residual > LARGE_RESIDUAL else Need(bool(self.misfit))

    def beats(self, other: "_Trial") -> bool:
        gain, finer = self.value - other.value, other.residual > max(_FINE, 2 * self.residual)
        return gain > _WORTH or (finer and (gain > -_WORTH or other.residual > _COARSE))


def within(
    prior: Prior,
    data: Data,
    spec: Specification,
    options: Options,
    frame: Frame | None,
    near: Hyper | None = None,
) -> Estimates:
    """In one frame. `near` is as in `search.fit`."""
    spec, manifest = replace(spec, settings=replace(spec.settings, frame=frame)), prior.manifest
    if (
        manifest.latents
        or not search.applies(manifest, spec)
        or not (frame or kind_of(manifest).truncated or manifest.version > 1)
    ):
        return fitting.fit(prior, data, spec, options)
    return search.fit(prior, data, spec, options, near)


def fit(prior: Prior, data: Data, spec: Specification, options: Options) -> Estimates:
    """For any prior."""
    data = relevance.without_drowned(data)
    if not prior.manifest.finite:
        return fitting.fit(prior, data, spec, options)
    prior.check_inside(data.X, "X", prior.kernel(spec.settings), covered=False)
    prior.manifest.check_poles(data.X, "X", [*spec.settings.parameters.values()])
    judged = sample(data, _JUDGED[prior.manifest.is_dense], np.random.default_rng(options.seed))
    kind = kind_of(prior.manifest)

    def trial(frame: Frame | None, near: Hyper | None) -> _Trial:
        found = within(prior, data, spec, options, frame, near)
        noise = judged.noise if found.noise is None else NoiseModel(spec.applied(found.noise))
        mean = judged.mean if found.mean is None else found.mean
        model = Model(prior, found.settings, mean, replace(options, solver="exact", client=None))
        return _Trial(found, model.tried(replace(judged, noise=noise)), spec)

    first = kind.first_frame(prior.manifest, data.places)
    try:
        best = trial(first, None)
    except InputError:  # Solutions may outgrow each other on their way from the origin.
        if first or not kind.is_movable(prior.manifest):
            raise
        best = trial(first := Frame.around(data.places), None)
    tried = {first}
    while True:
        frames = best.model.kernel.basis.successors(data.places, best.need)
        if not (frame := next((own for own in frames if own not in tried), None)):
            break
        tried.add(frame)
        try:
            costly = frame.size > _COSTLY
            near = best.found.settings if kind.numerical and (best.is_sound or costly) else None
            other = trial(frame, near)
            # After so large a gain, other length scales may suit the new frame better still.
            if near and not costly and other.value > best.value + 3 * _WORTH:
                other = max(other, trial(frame, None), key=lambda own: own.value)
        except (InputError, TooLargeError):
            continue
        slow = costly and other.value - best.value < judged.count() / 2  # as at a singularity
        if better := other.beats(best):
            best = other
        if kind.numerical and (slow or not (better or best.misfit)):
            break
    own = doubts(best.model, best.misfit.evidence if best.misfit else "")
    report = best.found.report | {"warnings": best.found.report["warnings"] + own}
    return replace(best.found, report=report, doubts=tuple(own))
