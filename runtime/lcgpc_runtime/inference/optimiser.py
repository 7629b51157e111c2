"""Climbing the likelihood by scoring and by L-BFGS-B, and its curvature at the top."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, minimize

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.inference.space import Candidate, ParameterSpace
from lcgpc_runtime.solvers.protocol import Evaluation

_FLAT = 1e-6  # a slope, for each value, at which a climb ends
_MOVE = 1e-5  # along which the information is taken
_REACH = 1.5  # the longest step of a logarithm
_WORTHLESS = 1e-2  # a gain in log likelihood that is not worth another climb


@dataclass(frozen=True)
class Optimum:
    candidate: Candidate
    evaluation: Evaluation
    converged: bool = False
    at_bounds: tuple[int, ...] = ()
    blocked: bool = False
    """Whether the climb ran into settings at which the covariance is singular."""


class Optimiser:
    def __init__(
        self, space: ParameterSpace, likelihood: Likelihood, report: Callable[[], object]
    ) -> None:
        self._space, self.likelihood = space, likelihood
        self.failure: InputError | None = None
        self._report = report

    def at(
        self, candidate: Candidate, gradient: bool = False, moves: Iterable[Array] = ()
    ) -> Evaluation | None:
        """None where the likelihood has no value in floating point."""
        self._report()
        near = [self._space.settings(self._space.candidate(u)) for u in moves]
        try:
            with np.errstate(all="ignore"):
                found = self.likelihood(*self._space.settings(candidate), gradient, near)
        except InputError as error:
            self.failure = error
            return None
        except (FloatingPointError, np.linalg.LinAlgError):
            return None
        numbers = [found.value, *found.by_setting, *found.by_noise]
        return found if np.isfinite(numbers).all() else None

    def score(self, start: Candidate, steps: int, gain: float) -> Optimum | None:
        """Newton's method with the average information, until it expects less than `gain`. That
        takes a quarter of the evaluations of L-BFGS-B. None if the start has no likelihood."""
        space, u, reach = self._space, self._space.vector(start), _REACH
        low, high = space.bounds(start)
        if not (here := self._scored(u)):
            return None
        found, slope, H = here
        for _ in range(steps):
            free = ~(((u <= low) & (slope < 0)) | ((u >= high) & (slope > 0)))
            step = np.zeros(len(u))
            step[free] = _damped(H[np.ix_(free, free)], slope[free], reach)
            step = np.clip(u + step, low, high) - u
            expected = slope @ step - step @ H @ step / 2
            if 0 <= expected < gain and reach == _REACH:
                return self._ended(Optimum(space.candidate(u), found, converged=True), low, high)
            if expected < 20 * gain and reach == _REACH:  # The last step needs no gradient.
                last = self.at(space.candidate(u + step))
                if last and abs(last.value - found.value - expected) < expected / 4:
                    return self._ended(Optimum(space.candidate(u + step), last, True), low, high)
            if not (there := self._scored(u + step)) or there[0].value <= found.value:
                if (reach := float(np.abs(step).max()) / 3) < 1e-3:
                    break
                continue
            u, reach, change = u + step, min(_REACH, 3 * reach), slope - there[1]
            found, slope, H = there
            # Where the model is wrong, so is its information. The last step corrects that (BFGS).
            if (curvature := change @ step) > 0.1 * (modelled := step @ H @ step) > 0:
                H += np.outer(change, change) / curvature - np.outer(H @ step, H @ step) / modelled
        return Optimum(space.candidate(u), found)

    def _scored(self, u: Array) -> tuple[Evaluation, Array, Array] | None:
        candidate = self._space.candidate(u)
        found = self.at(candidate, True, u + _MOVE * np.eye(len(u)))
        if not found or found.information is None or not np.isfinite(found.information).all():
            return None
        return found, self._space.gradient(candidate, found), found.information / _MOVE**2

    def _ended(self, optimum: Optimum, low: Array, high: Array) -> Optimum:
        u = self._space.vector(optimum.candidate)
        ends = np.flatnonzero((u < low + 1e-3) | (u > high - 1e-3))
        return replace(optimum, at_bounds=tuple(ends.tolist()))

    def maximise(self, start: Optimum, steps: int, gain: float, attempts: int = 1) -> Optimum:
        """A climb that stalls is begun again, which clears the optimiser's memory."""
        space, count = self._space, max(1, self.likelihood.count)
        low, high = space.bounds(start.candidate)
        best, blocked, converged = start, False, not len(low)

        def objective(u: Array) -> tuple[float, Array]:
            nonlocal best, blocked
            candidate = space.candidate(u)
            if (found := self.at(candidate, gradient=True)) is None:
                blocked = True  # A modest penalty makes the line search step back, not give up.
                return (before - best.evaluation.value) / count + 1, np.zeros(len(u))
            if found.value >= best.evaluation.value:
                best = Optimum(candidate, found)
            return (before - found.value) / count, -space.gradient(candidate, found) / count

        for _ in range(attempts * (not converged)):
            before, blocked = best.evaluation.value, False
            options = {"maxiter": steps, "gtol": _FLAT, "ftol": gain, "maxls": 12, "maxcor": 20}
            u = space.vector(best.candidate)
            result = minimize(
                objective, u, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options
            )
            slope = np.abs(np.clip(result.x - result.jac, low, high) - result.x).max()
            stalled = best.evaluation.value - before < _WORTHLESS
            converged = (result.status == 0 and slope < 1e-3) or (stalled and result.status != 1)
            if converged:
                break
        return self._ended(replace(best, converged=bool(converged), blocked=blocked), low, high)

    def standard_errors(self, optimum: Optimum) -> dict[str, float]:
        """From the observed information, in which the other settings are free to compensate. It is
        infinite for a parameter that the data do not determine."""
        space, u = self._space, self._space.vector(optimum.candidate)
        own = len(space.spec.estimate)
        if not own:
            return {}
        moving = [i for i in range(len(u)) if i not in optimum.at_bounds or i >= len(u) - own]
        steps = np.where(np.arange(len(u)) < len(u) - own, 1e-3, 1e-5)
        H = np.array([self._curvature(u, np.eye(len(u))[i] * steps[i])[moving] for i in moving])
        return space.in_units(marginal_errors(H, own, 1e-7))

    def _curvature(self, u: Array, step: Array) -> Array:
        """Differences of the exact gradient, on the sides where it has a value."""
        slopes: dict[int, Array] = {}
        for side in (1, -1, 0):
            candidate = self._space.candidate(u + side * step)
            if len(slopes) < 2 and (found := self.at(candidate, gradient=True)):
                slopes[side] = self._space.gradient(candidate, found)
        if len(slopes) < 2:
            return np.zeros(len(u))
        (a, first), (b, second) = slopes.items()
        return np.asarray((second - first) / ((a - b) * step.max()))


def marginal_errors(H: Array, own: int, least: float) -> Array:
    """Of the last `own` variables, from the negative Hessian. A direction is not determined if its
    eigenvalue is below `least` once the diagonal is 1."""
    scale = 1 / np.sqrt(np.where(H.diagonal() > 1e-6, H.diagonal(), np.inf))
    sizes, directions = np.linalg.eigh((H + H.T) / 2 * scale * scale[:, None])
    sound, parts = sizes > least, np.square(directions[-own:])
    errors = np.sqrt(parts[:, sound] @ (1 / sizes[sound])) * scale[-own:]
    return np.where(parts[:, ~sound].sum(axis=1) > 1e-4, np.inf, errors)


def _damped(H: Array, slope: Array, reach: float) -> Array:
    """The Newton step, with the least damping that keeps each entry within `reach`."""
    sizes, directions = np.linalg.eigh(H)
    along, damping = slope @ directions, 1e-6
    while True:
        step = directions @ (along / (np.maximum(sizes, 0) + damping))
        if np.abs(step).max(initial=0) <= reach:
            return np.asarray(step)
        damping *= 2
