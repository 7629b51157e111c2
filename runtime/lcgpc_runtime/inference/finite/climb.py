"""Climbing a function of a few variables without its gradient, until the gain is small.

SciPy's searches end by the length of a step, which takes several times the evaluations here: a
length scale needs one digit, and an equation's parameter may need six.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from lcgpc_runtime.arrays import Array

_LONGEST = 1.0  # step
_ROUNDS = 12


class Climb:
    def __init__(
        self, function: Callable[[Array], float], start: Array, steps: Array, box: Array
    ) -> None:
        """`function` is -inf where it has no value. `box` (2, variables) bounds the search."""
        self._function, self._box, self.steps = function, box, steps.copy()
        self.u, self.value = start, function(start)

    def along_axes(self, gain: float, rounds: int = _ROUNDS) -> bool:
        """Along each axis in turn, then along the sum of those moves. Says whether it converged."""
        for _ in range(rounds):
            start, before = self.u, self.value
            for axis, unit in enumerate(np.eye(len(self.u))):
                self.steps[axis] *= self._along(unit * self.steps[axis], gain)
            self.steps = np.minimum(self.steps, _LONGEST)
            if len(self.u) < 2 or self.value - before < 3 * gain * len(self.u):
                return True
            self._along((self.u - start) / 2, gain)
        return False

    def newton(self, gain: float) -> tuple[bool, Array]:
        """Whether it converged, and the negative Hessian there."""
        for _ in range(_ROUNDS):
            slope, H = self._quadratic()
            for _ in range(4):  # Steps that leave the peak say nothing of its curvature.
                if H.diagonal().max() < 10:
                    break
                self.steps /= np.sqrt(np.maximum(H.diagonal(), 1))
                slope, H = self._quadratic()
            sizes, directions = np.linalg.eigh(H)
            step = directions @ (slope @ directions / np.maximum(np.abs(sizes), 1e-3))
            before, H = self.value, H / np.outer(self.steps, self.steps)
            if slope @ step > 2 * gain:
                step *= self.steps
                self._along(step / max(1, np.abs(step).max() / _LONGEST), gain)
            if self.value - before < 5 * gain:
                return True, H
            self.along_axes(gain, 1)
        return False, H

    def _quadratic(self) -> tuple[Array, Array]:
        """The gradient and the negative Hessian in units of the steps, by central differences."""

        def sides(move: Array) -> Array:
            found = np.array([self._function(self.u + sign * move / 2) for sign in (1, -1)])
            return np.asarray(found - self.value if np.isfinite(found).all() else np.zeros(2))

        moves = np.diag(self.steps)
        found = np.array([*map(sides, moves)])
        H = np.diag(-found.sum(axis=1))
        for i, j in combinations(range(len(H)), 2):
            H[i, j] = H[j, i] = (-sides(moves[i] + moves[j]).sum() - H[i, i] - H[j, j]) / 2
        return found[:, 0] - found[:, 1], 4 * H

    def _along(self, move: Array, gain: float) -> float:
        """By parabolas through the best point and its neighbours. Returns the multiple of `move`
        over which the value falls by about a half."""
        if not move.any():
            return 1.0
        ends = (self._box - self.u)[:, move != 0] / move[move != 0]
        low, high = min(0.0, ends.min(axis=0).max()), max(0.0, ends.max(axis=0).min())
        known, width = {0.0: self.value}, 1.0
        for _ in range(25):
            places = sorted(known)
            at = places.index(best := max(known, key=known.__getitem__))
            reach = max(1.0, abs(best))
            if at == len(places) - 1 and best < high:
                new = min(best + reach, high)
            elif at == 0 and best > low:
                new = max(best - reach, low)
            elif at in (0, len(places) - 1):
                break
            else:
                a, b = places[at - 1] - best, places[at + 1] - best
                fall_a, fall_b = (
                    min(known[best] - known[places[i]], 1e12) for i in (at - 1, at + 1)
                )
                curvature = (fall_b / b - fall_a / a) / (b - a)
                if not curvature > 0:
                    break
                top, width = (b - fall_b / b / curvature) / 2, float(np.sqrt(0.5 / curvature))
                # A parabola is believed only over a range in which the value falls little.
                if curvature * top**2 < gain and max(fall_a, fall_b) < 400 * gain:
                    break
                far = a if fall_a > fall_b else b
                new = best + (
                    top
                    if abs(top) > 0.1 * min(-a, b)
                    else np.sign(far) * min(abs(far) / 3, 2 * width)
                )
            known[float(new)] = self._function(self.u + new * move)
            if len(known) > 3 and np.ptp(sorted(known.values())[-3:]) < gain / 5:
                break
        best = max(known, key=known.__getitem__)
        self.u, self.value = self.u + best * move, known[best]
        return width
