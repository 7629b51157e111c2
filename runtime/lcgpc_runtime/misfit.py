"""Whether a posterior leaves more in the data than noise."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lcgpc_runtime.arrays import Array, rms
from lcgpc_runtime.host.threads import within_quota
from lcgpc_runtime.model import Model

_ROWS = 20_000  # the most rows whose residuals are tested for a pattern
_FEW = 400  # the most rows for which a process without the equations is tried
_NEIGHBOURS = 4
_SMALL = 3e-4  # of the data's spread: a residual that is no misfit, whatever its pattern
# The log likelihood for each value by which a process without the equations may win. Above the
# first, another basis is tried. Above the second, errors are twice as large, and the user is told.
_WORSE = (0.1, 0.7)
_NOISY = 0.01  # of the data's variance: so much noise may be a signal that is too fine


@dataclass(frozen=True)
class Misfit:
    evidence: str
    """Empty if it is only enough to try another basis."""


def misfit(model: Model, free_noise: bool, compare: bool) -> Misfit | None:
    """`free_noise` says that the noise was estimated, and `compare` that
    the likelihood was maximised, so that another model's may be held against it."""
    assert model.data
    data = model.gaussian_data[:: -(-len(model.data) // _ROWS)]
    left = data.Y - model.predictive(data.X).mean()
    X = data.places / (np.ptp(data.places, axis=0) + 1e-300)
    noise = np.broadcast_to(data.noise.variance, left.shape)
    for name, y, residuals, own in zip(model.prior.outputs, data.Y.T, left.T, noise.T, strict=True):
        if (seen := ~np.isnan(y)).sum() > 4 * _NEIGHBOURS:
            size, scaled = rms(residuals[seen]), residuals[seen] / np.sqrt(own[seen] + 1e-300)
            large = size > _SMALL * y[seen].std() and rms(scaled) > (0.5 if free_noise else 2)
            if large and _is_patterned(X[seen], scaled):
                return Misfit(
                    f"the residuals of {name} are {size:.2g} in size, and alike at nearby points"
                )
    if compare and len(model.data) <= _FEW and np.nanstd(data.Y) > 0:
        residuals = data.residuals(model.kernel)
        gain = _without_equations(
            X, residuals, noise, free_noise
        ) - model.distribution.log_likelihood(model.kernel)
        if gain > 10 + _WORSE[0] * data.count():
            text = f"a process without the equations has a log likelihood that is {gain:.0f} higher"
            return Misfit(text * (gain > 10 + _WORSE[1] * data.count()))
    seen = ~np.isnan(left).all(axis=0)
    noisy = (
        np.nanmean(np.square(left[:, seen]), axis=0).sum()
        > _NOISY * np.nanvar(data.Y[:, seen], axis=0).sum()
    )
    return Misfit("") if noisy and model.kernel.basis.truncated and free_noise else None


def doubts(model: Model, evidence: str) -> list[str]:
    """The warnings for a conditioned model, given the `evidence` of a misfit."""
    found, remedy = [], model.kernel.basis.remedy
    if evidence and remedy:
        found.append(
            f"the basis does not hold the data: {evidence}. {remedy}; or check that the data obey "
            "the equations with these parameters."
        )
    return found + model.kernel.basis.doubt(model.distribution.report.get("residual", 0.0))


@within_quota()
def after_condition(model: Model) -> list[str]:
    """Here the settings are the user's, and may be the cause."""
    found = misfit(model, False, False) if model.kernel.basis.remedy else None
    return doubts(model, f"{found.evidence}. Let `fit` choose the settings" if found else "")


def _is_patterned(X: Array, residuals: Array) -> bool:
    """By their correlation with their neighbours' mean (Moran's I), against that of pure noise."""
    near = KDTree(X).query(X, _NEIGHBOURS + 1)[1]
    others = (residuals[near] * (near != np.arange(len(X))[:, None])).sum(axis=1) / _NEIGHBOURS
    correlation = residuals @ others / (residuals @ residuals)
    return bool(correlation > max(0.15, 4 * np.sqrt(2 / (_NEIGHBOURS * len(X)))))


def _without_equations(X: Array, Y: Array, noise: Array, free_noise: bool) -> float:
    """The best log likelihood on a grid, with the kernel `se` for each output. The noise is the
    model's, times one factor if it was estimated."""
    factors = np.geomspace(1e-8, 1, 33) if free_noise else np.ones(1)
    total, squares = np.zeros(len(factors)), cdist(X, X, "sqeuclidean")
    for y, own in zip(Y.T, noise.T, strict=True):
        if (seen := ~np.isnan(y)).any():
            spread, best = np.sqrt(own[seen]), np.full(len(factors), -np.inf)
            scaled = (y[seen] - y[seen].mean()) / spread
            variances = np.geomspace(1e-2, 1e3, 11) * y[seen].var()
            # It must not win by errors that are too small to matter.
            levels = np.maximum(factors, min(1, _SMALL**2 * np.mean(np.square(scaled))))
            for length in (0.1, 0.2, 0.4, 0.8):
                K = np.exp(-squares[np.ix_(seen, seen)] / (2 * length**2)) / np.outer(
                    spread, spread
                )
                sizes, directions = linalg.eigh(K, driver="evd")
                C = levels[:, None, None] + np.outer(variances, np.maximum(sizes, 0))
                values = (
                    -(np.square(scaled @ directions) / C + np.log(2 * np.pi * C)).sum(axis=2) / 2
                )
                best = np.maximum(best, values.max(axis=1))
            total += best - np.log(spread).sum()
    return float(total.max())
