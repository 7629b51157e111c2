"""What a model predicts at users' points, some of which may lie outside its domain."""

from collections.abc import Callable, Sequence

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Random, Table
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.host import memory
from lcgpc_runtime.model import Model, Predictive


def check_request(return_std: bool, return_cov: bool, noise: object, as_dataset: object) -> None:
    if return_std and return_cov:
        raise InputError(
            "return_std and return_cov exclude each other.\n"
            "Ask for the covariance; its diagonal holds the variances."
        )
    for name, flag in (("noise", noise), ("as_dataset", as_dataset)):
        if flag is not False and not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} is {flag!r:.40}.\nGive True or False.")
    if return_cov and as_dataset:
        raise InputError(
            "as_dataset has no place for a covariance, which belongs to pairs of points.\n"
            "Use return_std=True, or leave as_dataset out."
        )


def predictions(
    model: Model, Z: Table, outputs: Sequence[str] | None, white: Array | None = None
) -> "Predictive | Partial":
    """Of readings if `white`, their `noise_variance`, is given."""
    chosen, like = model.prior.select(outputs), model.data.X[0] if model.data else None
    Z = model.prior.points(Z, "Z", chosen, white is not None, like)
    white = None if white is None else model.white_at(Z, white)
    if not model.prior.manifest.domain:
        return model.predictive(Z, chosen, white=white)
    model = model.reaching(Z)
    if not model.posterior and model.prior.manifest.has_offset:
        basis = model.kernel.basis  # Without data, nothing else has checked the prior mean.
        for warning in basis.doubt(basis.residual(np.zeros(basis.count))):
            warn(warning)
    if (inside := model.prior.inside(Z, model.kernel)).all():
        return model.predictive(Z, chosen, white=white)
    ended = (~inside & model.kernel.domain.contains(Z)).any()
    why = " Along an open side, it ends a tenth of the data's span beyond them." * bool(ended)
    count = len(Z) - int(inside.sum())
    warn(f"{count:,} of {len(Z):,} points lie outside the domain, so their results are NaN.{why}")
    return Partial(model, Z, inside, chosen, white)


class Partial:
    """As `Predictive`, with NaN for the points outside."""

    def __init__(
        self, model: Model, Z: Array, inside: arrays.Mask, chosen: list[int], white: Array | None
    ) -> None:
        self._inside, self._width, self._field = inside, len(chosen), None
        if inside.any():
            # An error is to name the caller's row.
            model.prior.check_points(np.where(inside[:, None], Z, Z[inside][0]), "Z", model.kernel)
            white = None if white is None else white[inside]
            self._field = model.predictive(Z[inside], chosen, white=white)

    def mean(self) -> Array:
        return self._filled(Predictive.mean)

    def variance(self) -> Array:
        return self._filled(Predictive.variance)

    def sample(self, count: int, random: Random) -> Array:
        return self._filled(lambda field: field.sample(count, random), count)

    def covariance(self) -> Array:
        kept = np.repeat(self._inside, self._width)
        memory.require(
            2 * len(kept) ** 2, f"the covariance of {len(kept):,} values", "Use fewer points."
        )
        out = np.full((len(kept), len(kept)), np.nan)
        if self._field:
            out[np.ix_(kept, kept)] = self._field.covariance()
        return out

    def _filled(self, result: Callable[[Predictive], Array], *shape: int) -> Array:
        out = np.full((*shape, len(self._inside), self._width), np.nan)
        if self._field:
            out[..., self._inside, :] = result(self._field)
        return out
