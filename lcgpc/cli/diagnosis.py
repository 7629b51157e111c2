"""How well a fitted model predicts its own data, and whether the data obey the equations."""

import warnings
from dataclasses import dataclass

import numpy as np

from lcgpc.cache import compile
from lcgpc_runtime.arrays import Array, rms
from lcgpc_runtime.inference.checks import advice, repeats
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.process import GaussianProcess
from lcgpc_runtime.sites import SPURIOUS

_ROWS = 300  # in each sample
_FAR = 2.5  # times the error without the equations


@dataclass(frozen=True)
class Diagnosis:
    residuals: Array
    """From leaving out each of some rows, with NaN for what was not observed."""
    coverage: float
    warnings: list[str]


def diagnose(gp: GaussianProcess) -> Diagnosis:
    """A fit takes a contradiction for noise. So the measure of the noise is how well each output
    is predicted with no equations, in a sample of all rows and in one small region."""
    random, data = np.random.default_rng(0), gp.get_state().model.data
    assert data
    X, Y = data.places, data.Y
    samples = [np.sort(random.permutation(len(X))[:_ROWS])]
    if len(X) > 4 * _ROWS:
        scaled = (X - X[samples[0][_ROWS // 2]]) / (np.ptp(X, axis=0) + 1e-300)
        distances = np.square(scaled).sum(axis=1)
        samples.append(np.sort(np.argpartition(distances, _ROWS)[:_ROWS]))
    rows = np.arange(len(X)) if gp.solver_ == "exact" else np.union1d(samples[0], samples[-1])
    residuals, std = gp.leave_one_out(rows.tolist())
    typical = np.arange(len(X)) if len(rows) == len(X) else np.searchsorted(rows, samples[0])
    scores, errors, found = np.abs(residuals / std)[typical], residuals[typical], []
    coverage = float(np.mean(scores[~np.isnan(scores)] < 1.96))
    if hasattr(gp, "outliers_"):  # The model has its own account of those.
        Y = np.where(gp.outliers_ < SPURIOUS, np.nan, Y)
        residuals = np.where(np.isnan(Y[rows]), np.nan, residuals)
    # A copy of a row would predict it without any error.
    samples = [own[~repeats.copies(X[own], Y[own])] for own in samples]
    ratio, name, number = max(
        (*_worst(gp, X[own], Y[own], residuals[np.searchsorted(rows, own)]), number)
        for number, own in enumerate(samples)
    )
    if ratio > _FAR and _each_helps(gp, data[samples[number]]):
        found.append(
            f"{name} is predicted far better with a noise variance of its own. Give "
            "--noise-variance each."
        )
    elif ratio > _FAR:
        found.append(
            f"the data contradict the equations far beyond their noise: {name} is predicted "
            f"{ratio:.1f} times as well without them. {_remedy(gp)}"
        )
    if (size := _rms((residuals / std)[typical])) > 3:
        found.append(
            f"the errors are {size:.1f} times what the model expects: the data contradict the "
            "equations or the given settings, or have outliers."
        )
    return Diagnosis(errors, coverage, found)


def _remedy(gp: GaussianProcess) -> str:
    """The likeliest cause comes first."""
    check = "the columns, their signs and their units; or the kernel and the settings that you gave"
    if fixed := ",".join(name for name in gp.parameters_ if name not in gp.parameters_std_):
        return f"If the parameters are guesses, add --estimate {fixed}. Otherwise check {check}."
    if any(map(advice.names_a_term, gp.report_["fit"]["warnings"])):
        return f"First follow the advice on the noise. If this warning stays, check {check}."
    return f"Check {check}."


def _worst(gp: GaussianProcess, X: Array, Y: Array, residuals: Array) -> tuple[float, str]:
    """How many times as well an output is predicted without the equations, and its name."""
    # The comparison gets no more freedom than the model had, or that alone could make it win.
    each = None if isinstance(gp.lengthscale_, float) and gp.get_prior().latents else "each"
    columns = zip(Y.T, residuals.T, gp.get_prior().outputs, strict=True)
    return max((_ratio(X, y, own, each), name) for y, own, name in columns)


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


def _each_helps(gp: GaussianProcess, data: Data) -> bool:
    """Whether the contradiction goes once each output has its own noise variance."""
    if gp.noise_variance is not None or data.noise.variance.ndim or data.Y.shape[1] < 2:
        return False
    X = dict(zip(gp.get_prior().manifest.columns.names, data.X.T, strict=False))
    other = type(gp)(**gp.get_params()).set_params(noise_variance="each", client=None)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        residuals = other.fit(X, data.Y, [*gp.parameters_std_]).leave_one_out()[0]
    return _worst(other, data.places, data.Y, residuals)[0] <= _FAR


def _rms(values: Array) -> float:
    values = values[~np.isnan(values)]
    return rms(values) if len(values) else 0.0
