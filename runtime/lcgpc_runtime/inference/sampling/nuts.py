"""Chains from nutpie's No-U-Turn sampler, in coordinates in which the posterior is near to a
standard normal one."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.optimize import minimize

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.host import progress
from lcgpc_runtime.inference.sampling.callbacks import Callbacks, callbacks_for, library
from lcgpc_runtime.inference.sampling.unknowns import Density

CHAINS = 4
_TUNE = 100  # draws of each chain that only tune the sampler
_DEPTH = 7  # the most times that a trajectory doubles
# Long steps suit a posterior that is nearly normal. If they diverge, shorter ones begin again.
_ACCEPTANCES, _ACCEPTANCES_IF_LONG = (0.65, 0.9), (0.8,)
_GRADIENTS = 5  # about as many as a draw takes
_LONG = 120  # seconds


class Target(Protocol):
    start: Array
    units: Array
    """Sizes of a modest change in each entry."""

    def density(self, u: Array) -> tuple[float, Array]: ...

    def whitened(self, mode: Array, root: Array) -> Density:
        """That of z, for u = mode + root z."""


@dataclass(frozen=True)
class Chains:
    draws: Array
    """(chains, draws, size)."""
    divergences: int


def run(target: Target, count: int, random: Random, cores: int) -> Chains:
    density, start = target.density, target.start
    began = time.perf_counter()
    if not np.isfinite(density(start)[0]):
        raise InputError(
            "the posterior has no density where it starts: at the fit, or at a prior's median if "
            "the prior excludes the fit.\nChoose priors that allow the fitted values."
        )
    seconds = (time.perf_counter() - began) * CHAINS * (_TUNE + count) * _GRADIENTS / cores
    if seconds > _LONG:
        warn(f"sampling the settings will take about {seconds / 60:.0f} minutes.")
    mode, root = _laplace(density, start, target.units)
    whitened = target.whitened(mode, root)
    for acceptance in _ACCEPTANCES if seconds < _LONG / 4 else _ACCEPTANCES_IF_LONG:
        options = {"draws": count, "cores": cores, "seed": int(random.integers(2**31))}
        chains = _sampled(whitened, len(mode), options | {"target_accept": acceptance})
        if chains.divergences <= CHAINS * count / 1000:
            break
    return replace(chains, draws=mode + chains.draws @ root.T)


def _sampled(density: Density, size: int, options: dict[str, Any]) -> Chains:
    callbacks = callbacks_for(density, size)
    fixed = {"tune": _TUNE, "chains": CHAINS, "maxdepth": _DEPTH}
    quiet = {"progress_bar": False, "blocking": False, "save_warmup": False}
    sampler = library("nutpie").sample(callbacks.model, **options, **fixed, **quiet)
    try:
        trace = _awaited(sampler, callbacks, CHAINS * (_TUNE + options["draws"]))
    except BaseException:  # Ctrl-C too
        callbacks.stop()
        sampler.cancel()
        raise
    z = np.asarray(trace.posterior["z"])
    return Chains(z, int(trace.sample_stats["diverging"].sum()))


def _awaited(sampler: Any, callbacks: Callbacks, total: int) -> Any:
    with progress.task("Sampling the settings") as report, warnings.catch_warnings(action="ignore"):
        while True:
            try:
                trace = sampler.wait(timeout=0.2)
            except TimeoutError:
                trace = None
            except RuntimeError:  # A chain could not start.
                if not callbacks.failures:
                    raise
            if callbacks.failures:
                raise callbacks.failures[0]
            if trace is not None:
                return trace
            report(callbacks.draws() / total)


def _laplace(density: Density, start: Array, units: Array) -> tuple[Array, Array]:
    """The mode, and a root of the inverse curvature there."""
    height = density(start)[0]
    best: list[Any] = [height, start]

    def objective(v: Array) -> tuple[float, Array]:
        value, slope = density(u := start + units * v)
        if value > best[0]:
            best[:] = value, u
        return (-value, -slope * units) if np.isfinite(value) else (10 - height, 0 * v)

    minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options={"maxiter": 60})
    mode, root = np.asarray(best[1]), np.diag(1e-3 * units)
    # First with small steps; then across a part of the peak, where rounding does not matter.
    for share in (1.0, 0.3):
        pairs = [(density(mode + share * own), density(mode - share * own)) for own in root.T]
        if not all(np.isfinite(a[0] + b[0]) for a, b in pairs):
            break
        H = np.array([b[1] - a[1] for a, b in pairs]) @ root / (2 * share)
        sizes, directions = np.linalg.eigh((H + H.T) / 2)
        root = root @ directions / np.sqrt(np.maximum(np.abs(sizes), 1e-8 if share == 1 else 0.1))
    return mode, root
