"""Climbing the likelihood with L-BFGS-B, and its curvature at the top."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.progress import Report
from lcgpc_runtime.inference.likelihood import Evaluation, Likelihood
from lcgpc_runtime.inference.space import Space, Trial

_FLAT = 1e-6  # a slope, for each value, at which a climb ends
_WORTHLESS = 1e-2  # a gain in log likelihood that is not worth another climb


@dataclass(frozen=True)
class Summit:
    trial: Trial
    evaluation: Evaluation
    converged: bool = False
    at_bounds: tuple[int, ...] = ()
    blocked: bool = False
    """Whether the climb ran into settings at which the covariance is singular."""


class Search:
    def __init__(self, space: Space, likelihood: Likelihood, report: Report) -> None:
        self._space, self.likelihood = space, likelihood
        self.failure: InputError | None = None
        self._report = report

    def at(self, trial: Trial, gradient: bool = False) -> Evaluation | None:
        """None where the likelihood has no value in floating point."""
        self._report(None)
        try:
            with np.errstate(all="ignore"):
                found = self.likelihood(*self._space.settings(trial), gradient)
        except InputError as error:
            self.failure = error
            return None
        except (FloatingPointError, np.linalg.LinAlgError):
            return None
        numbers = [found.value, *found.by_setting, *found.by_noise]
        return found if np.isfinite(numbers).all() else None

    def climb(self, start: Summit, steps: int, gain: float, attempts: int = 1) -> Summit:
        """A climb that stalls is begun again, which clears the optimiser's memory."""
        space, count = self._space, max(1, self.likelihood.count)
        low, high = space.bounds(start.trial)
        best, blocked, converged = start, False, not len(low)

        def objective(u: Array) -> tuple[float, Array]:
            nonlocal best, blocked
            trial = space.trial(u)
            if (found := self.at(trial, gradient=True)) is None:
                blocked = True  # A modest penalty makes the line search step back, not give up.
                return (before - best.evaluation.value) / count + 1, np.zeros(len(u))
            if found.value >= best.evaluation.value:
                best = Summit(trial, found)
            return (before - found.value) / count, -space.gradient(trial, found) / count

        for _ in range(attempts * (not converged)):
            before, blocked = best.evaluation.value, False
            options = {"maxiter": steps, "gtol": _FLAT, "ftol": gain, "maxls": 12, "maxcor": 20}
            u = space.vector(best.trial)
            result = minimize(
                objective, u, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options
            )
            slope = np.abs(np.clip(result.x - result.jac, low, high) - result.x).max()
            stalled = best.evaluation.value - before < _WORTHLESS
            converged = (result.status == 0 and slope < 1e-3) or (stalled and result.status != 1)
            if converged:
                break
        u = space.vector(best.trial)
        ends = np.flatnonzero((u < low + 1e-3) | (u > high - 1e-3))
        return Summit(best.trial, best.evaluation, bool(converged), tuple(ends.tolist()), blocked)

    def standard_errors(self, summit: Summit) -> dict[str, float]:
        """From the observed information, in which the other settings are free to compensate. It is
        infinite for a parameter that the data do not determine."""
        space, u = self._space, self._space.vector(summit.trial)
        own = len(space.request.estimate)
        if not own:
            return {}
        moving = [i for i in range(len(u)) if i not in summit.at_bounds or i >= len(u) - own]
        steps = np.where(np.arange(len(u)) < len(u) - own, 1e-3, 1e-5)
        H = np.array([self._curvature(u, np.eye(len(u))[i] * steps[i])[moving] for i in moving])
        scale = 1 / np.sqrt(np.where(H.diagonal() > 1e-6, H.diagonal(), np.inf))
        H = (H + H.T) / 2 * scale * scale[:, None]
        sizes, directions = np.linalg.eigh(H)
        sound, parts = sizes > 1e-7, np.square(directions[-own:])
        errors = np.sqrt(parts[:, sound] @ (1 / sizes[sound])) * scale[-own:]
        return space.in_units(np.where(parts[:, ~sound].sum(axis=1) > 1e-4, np.inf, errors))

    def _curvature(self, u: Array, step: Array) -> Array:
        """Differences of the exact gradient, on the sides where it has a value."""
        slopes: dict[int, Array] = {}
        for side in (1, -1, 0):
            trial = self._space.trial(u + side * step)
            if len(slopes) < 2 and (found := self.at(trial, gradient=True)):
                slopes[side] = self._space.gradient(trial, found)
        if len(slopes) < 2:
            return np.zeros(len(u))
        (a, first), (b, second) = slopes.items()
        return np.asarray((second - first) / ((a - b) * step.max()))
