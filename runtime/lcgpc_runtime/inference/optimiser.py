"""Climbing the likelihood by scoring and by L-BFGS-B, and its curvature at the top."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy.optimize import Bounds, minimize

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.inference.likelihood import Likelihood
from lcgpc_runtime.inference.space import Candidate, ParameterSpace
from lcgpc_runtime.solvers.protocol import Evaluation

_FLAT = 1e-6  # a slope, for each value, at which a climb ends
_MOVE = 1e-4  # along which the curvature is taken, as a share of the width
_REACH = 1.5  # the longest step of a logarithm
_SURPRISE = 50  # how many times the expected gain a climb may yet bring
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
        self._failure: InputError | None = None
        self._report = report

    def over(self, space: ParameterSpace) -> "Optimiser":
        return Optimiser(space, self.likelihood, self._report)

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
            self._failure = error
            return None
        except (FloatingPointError, np.linalg.LinAlgError):
            return None
        numbers = [found.value, *found.by_setting, *found.by_noise]
        return found if np.isfinite(numbers).all() else None

    def ranked(self, candidates: Iterable[Candidate], first: bool = False) -> list[Optimum]:
        """Those at which the likelihood has a value, the highest first; or the first of them."""
        found = []
        for candidate in candidates:
            if evaluation := self.at(candidate):
                found.append(Optimum(candidate, evaluation))
                if first:
                    break
        if not found:
            raise self._failure or InputError(
                "the likelihood overflows at every starting value.\nChoose units nearer to 1."
            )
        return sorted(found, key=lambda optimum: -optimum.evaluation.value)

    def score(
        self, start: Candidate, steps: int, gain: float, rival: float = -inf
    ) -> Optimum | None:
        """Newton's method with the average information, until it expects less than `gain`. That
        takes a quarter of the evaluations of L-BFGS-B. It gives up once the value of a `rival` is
        out of reach. None if the start has no likelihood."""
        space, u, radius = self._space, self._space.vector(start), inf
        low, high = space.bounds(start)
        if not (here := self._scored(u)):
            return None
        found, slope, H = here
        secants: list[tuple[Array, Array]] = []
        for _ in range(steps):
            step = _newton(H, slope, low - u, high - u, np.full(len(u), _REACH))
            expected = slope @ step - step @ H @ step / 2
            if abs(expected) < (gain if radius == inf else max(gain, _WORTHLESS / 10)):
                return self._ended(Optimum(space.candidate(u), found, converged=True), low, high)
            if found.value + _SURPRISE * abs(expected) < rival - 1:
                break
            # The last step needs no gradient. A long one may follow a ridge, and not be the last.
            if 0 < expected < 20 * gain and radius == inf and np.abs(step).max() < _REACH / 5:
                last = self.at(space.candidate(u + step))
                if last and abs(last.value - found.value - expected) < expected / 4:
                    return self._ended(Optimum(space.candidate(u + step), last, True), low, high)
            # A failed step shortens the next, and most along the entries with narrow peaks.
            widths = 1 / np.sqrt(1 + H.diagonal().clip(0) / self.likelihood.count)
            if radius < inf:
                step = _newton(H, slope, low - u, high - u, np.minimum(radius * widths, _REACH))
            if not (there := self._scored(u + step)) or there[0].value <= found.value:
                if (radius := float(np.abs(step / widths).max()) / 4) < 1e-4:
                    break
                continue
            # Where the model is wrong, so is its information. The last steps correct that (BFGS).
            secants = [
                *secants[-3:] * (there[0].value < found.value + 0.5),
                (step, slope - there[1]),
            ]
            u, radius = u + step, 3 * radius if radius < _REACH else inf
            found, slope, H = there
            for step, change in secants:
                if (curvature := change @ step) > 0.1 * (modelled := step @ H @ step) > 0:
                    H += np.outer(change, change) / curvature - np.outer(*[H @ step] * 2) / modelled
        return Optimum(space.candidate(u), found)

    def _scored(self, u: Array) -> tuple[Evaluation, Array, Array] | None:
        candidate = self._space.candidate(u)
        moves = _MOVE * self._space.widths(candidate)
        found = self.at(candidate, True, u + np.diag(moves))
        if not found or found.information is None or not np.isfinite(found.information).all():
            return None
        H = found.information / np.outer(moves, moves)
        return found, self._space.gradient(candidate, found), H

    def _ended(self, optimum: Optimum, low: Array, high: Array) -> Optimum:
        u = self._space.vector(optimum.candidate)
        ends = np.flatnonzero((u < low + 1e-3) | (u > high - 1e-3))
        return replace(optimum, at_bounds=tuple(ends.tolist()))

    def maximise(self, start: Optimum, steps: int, gain: float, attempts: int = 1) -> Optimum:
        """By L-BFGS-B. If that ends on a slope, the curvature there says whether it is the top. If
        not, the next attempt measures each entry by the width of its peak."""
        space, count = self._space, max(1, self.likelihood.count)
        low, high = space.bounds(start.candidate)
        best, blocked, converged = start, False, not len(low)
        widths = space.widths(start.candidate)

        def objective(v: Array) -> tuple[float, Array]:
            nonlocal best, blocked
            candidate = space.candidate(u + widths * v)
            if (found := self.at(candidate, gradient=True)) is None:
                blocked = True  # A modest penalty makes the line search step back, not give up.
                return (before - best.evaluation.value) / count + 1, np.zeros(len(v))
            if found.value >= best.evaluation.value:
                best = Optimum(candidate, found)
            slope = space.gradient(candidate, found) * widths
            return (before - found.value) / count, -slope / count

        for attempt in range(attempts * (not converged)):
            before, blocked, u = best.evaluation.value, False, space.vector(best.candidate)
            options = {"maxiter": steps, "gtol": _FLAT, "ftol": gain, "maxls": 12, "maxcor": 20}
            box = Bounds(np.minimum(low - u, 0) / widths, np.maximum(high - u, 0) / widths)
            result = minimize(
                objective, 0 * u, jac=True, method="L-BFGS-B", bounds=box, options=options
            )
            slope = np.abs(np.clip(result.x - result.jac, box.lb, box.ub) - result.x).max()
            converged = result.status == 0 and slope < min(
                1e-3, max(_WORTHLESS / count, 10 * _FLAT)
            )
            if converged or attempts == 1:
                break
            if result.status != 1:  # It did not merely run out of steps.
                converged, widths = self._examined(best, widths, low, high)
                if converged or (attempt and best.evaluation.value - before < _WORTHLESS):
                    break
        return self._ended(replace(best, converged=bool(converged), blocked=blocked), low, high)

    def _examined(self, end: Optimum, widths: Array, low: Array, high: Array) -> tuple[bool, Array]:
        """Whether nothing is left to gain but rounding error, and the width of the peak along each
        entry."""
        space, u, value = self._space, self._space.vector(end.candidate), end.evaluation.value
        if not (found := self.at(end.candidate, gradient=True)):
            return False, widths
        slope, moves = space.gradient(end.candidate, found), _MOVE * widths
        H = np.array([self._curvature(u, move) for move in np.diag(moves)])
        H = (H + H.T) / 2
        step = _newton(H, slope, low - u, high - u, widths / 2)
        widths = 1 / np.sqrt(1 + np.abs(H.diagonal()) / self.likelihood.count)
        if slope @ step / 2 < 5 * _WORTHLESS:
            return True, widths
        # Near a singular covariance the slopes are rounding error too, and promise too much.
        near = (self.at(space.candidate(u + side * 1e-9 * widths)) for side in (-1, 1))
        rounding = abs(sum(own.value - value for own in near if own))
        return rounding > _WORTHLESS / 10, widths

    def standard_errors(self, optimum: Optimum) -> dict[str, float]:
        """From the observed information, in which the other settings are free to compensate. It is
        infinite for a parameter that the data do not determine."""
        space, u = self._space, self._space.vector(optimum.candidate)
        own = len(space.spec.estimate)
        if not own:
            return {}
        moving = [i for i in range(len(u)) if i not in optimum.at_bounds or i >= len(u) - own]
        steps = np.where(np.arange(len(u)) < len(u) - own, 1e-3, 1e-5)
        steps *= space.widths(optimum.candidate)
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


def _newton(H: Array, slope: Array, down: Array, up: Array, reach: Array) -> Array:
    """The step from `down` to `up`, with the least damping that keeps each entry within `reach`.
    An entry that would pass its bound stops there, and the others adapt."""
    step, free = np.zeros(len(slope)), ~(((down >= 0) & (slope < 0)) | ((up <= 0) & (slope > 0)))
    while free.any():
        scale, rest = reach[free], (slope - H @ np.where(free, 0, step))[free]
        step[free] = scale * _damped(H[np.ix_(free, free)] * np.outer(scale, scale), rest * scale)
        if not (beyond := free & ((step < down) | (step > up))).any():
            break
        step, free = np.clip(step, down, up), free & ~beyond
    return step


def _damped(H: Array, slope: Array) -> Array:
    sizes, directions = np.linalg.eigh(H)
    along, damping = slope @ directions, 1e-6
    while True:
        step = directions @ (along / (np.maximum(sizes, 0) + damping))
        if not np.abs(step).max() > 1:
            return np.asarray(step)
        damping *= 2
