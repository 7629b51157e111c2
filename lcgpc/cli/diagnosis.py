"""How well a fitted model predicts its own data, and whether the data obey the equations."""

import warnings
from dataclasses import dataclass

import numpy as np

from lcgpc.cache import compile
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.process import GaussianProcess

_ROWS = 300  # in each sample
_FAR = 2.5  # times the error without the equations


@dataclass(frozen=True)
class Diagnosis:
    rows: int
    rmse: float
    """Of leave-one-out residuals at that many rows."""
    coverage: float
    warnings: list[str]


def diagnose(gp: GaussianProcess, X: Array, Y: Array) -> Diagnosis:
    """A fit takes a contradiction for noise. So the measure of the noise is how well each output
    is predicted with no equations, in a sample of all rows and in one small region."""
    random, names = np.random.default_rng(0), gp.get_prior().outputs
    samples = [np.sort(random.permutation(len(X))[:_ROWS])]
    if len(X) > 4 * _ROWS:
        scaled = (X - X[samples[0][_ROWS // 2]]) / (np.ptp(X, axis=0) + 1e-300)
        distances = np.square(scaled).sum(axis=1)
        samples.append(np.sort(np.argpartition(distances, _ROWS)[:_ROWS]))
    rows = np.arange(len(X)) if gp.solver_ == "exact" else np.union1d(samples[0], samples[-1])
    residuals, std = gp.leave_one_out(rows.tolist())
    # The comparison gets no more freedom than the model had, or that alone could make it win.
    each = None if isinstance(gp.lengthscale_, float) and gp.get_prior().latents else "each"
    ratios = [
        (_ratio(X[sample], Y[sample, a], residuals[np.searchsorted(rows, sample), a], each), name)
        for sample in samples
        for a, name in enumerate(names)
    ]
    typical = np.arange(len(X)) if len(rows) == len(X) else np.searchsorted(rows, samples[0])
    scores, found = np.abs(residuals / std)[typical], []
    if (worst := max(ratios))[0] > _FAR:
        found.append(
            f"the data contradict the equations far beyond their noise: {worst[1]} is predicted "
            f"{worst[0]:.1f} times as well without them. Check the columns, their signs and their "
            "units; or the kernel and the settings that you gave."
        )
    if (size := _rms(scores)) > 3:
        found.append(
            f"the errors are {size:.1f} times what the model expects: the data contradict the "
            "equations or the given settings, or have outliers."
        )
    coverage = float(np.mean(scores[~np.isnan(scores)] < 1.96))
    return Diagnosis(len(scores), _rms(residuals[typical]), coverage, found)


def _ratio(X: Array, y: Array, residuals: Array, lengthscale: str | None) -> float:
    """Errors below a hundredth of the values' spread are no contradiction."""
    seen = ~np.isnan(y)
    if seen.sum() < 20 or not _rms(residuals) > 0.01 * y[seen].std() > 0:
        return 0.0
    coordinates = ", ".join(f"x{axis}" for axis in range(X.shape[1]))
    text = f"coordinates: {coordinates}\nunknowns: f\nequations: none\nkernel: matern52\n"
    module = compile(text)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        free = module.GaussianProcess(lengthscale=lengthscale).fit(X, y)
    return _rms(residuals) / max(_rms(free.leave_one_out()[0]), 1e-3 * float(y[seen].std()))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))
