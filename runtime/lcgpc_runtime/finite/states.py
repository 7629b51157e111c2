"""The autonomous solutions of an ordinary differential or difference system, from its state at 0.

The exponential of the companion matrix holds real, complex and repeated roots alike, and is smooth
in the parameters where roots meet.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, expm, matrix_balance

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.manifest import value_of

_TERMS = 19  # of Taylor's series, for a matrix whose norm is at most 1


class States:
    def __init__(self, spec: Mapping[str, Any], parameters: Sequence[float], length: float) -> None:
        """Derivative k of a block's function starts with the standard deviation length^-k."""
        companions, readouts, spreads = [], [], []
        for block in spec["blocks"]:
            C = np.eye(len(block["last"]), k=1)
            C[-1] = [value_of(c, parameters) for c in block["last"]]
            H = np.array([[value_of(c, parameters) for c in row] for row in block["H"]])
            companions.append(C)
            readouts.append(H / np.linalg.norm(H, 2))
            spreads.append(length ** -np.arange(len(C), dtype=float))
        self._C, (scale, _) = matrix_balance(block_diag(*companions), permute=False, separate=True)
        self._H, self._start = np.hstack(readouts) * scale, np.concatenate(spreads) / scale
        self.step = value_of(spec["step"], parameters) if spec["step"] else None
        self.count = len(self._C)

    def off_lattice(self, X: Array) -> NDArray[np.bool_]:
        steps = X[:, 0] / self.step if self.step else np.zeros(len(X))
        return np.asarray(np.abs(steps - np.rint(steps)) > 1e-9 + 1e-14 * np.abs(steps))

    def at(self, X: Array, powers: Sequence[int]) -> Array:
        """A derivative of the unknowns, (n, unknowns, count)."""
        step = self.step or 1 / max(float(np.linalg.norm(self._C, 1)), 1e-30)
        whole, which = np.unique(np.rint(X[:, 0] / step), return_inverse=True)
        forward = np.eye(self.count) + step * self._C if self.step else expm(step * self._C)
        states = _powers(forward, whole) * self._start
        H = self._H @ np.linalg.matrix_power(self._C, powers[0])
        if self.step:
            return np.asarray((H @ states)[which])
        rest, out = (X[:, 0] / step - whole[which])[:, None, None], 0.0
        for k in range(_TERMS, -1, -1):
            out = (H @ np.linalg.matrix_power(step * self._C, k) @ states)[which] + out * rest / (
                k + 1
            )
        return np.asarray(out)


def _powers(M: Array, exponents: Array) -> Array:
    """By repeated squaring."""
    out = np.tile(np.eye(len(M)), (len(exponents), 1, 1))
    for sign in (1, -1):
        left = np.maximum(sign * exponents, 0).clip(max=2.0**1000)
        if sign < 0 and left.any():
            try:
                M = np.asarray(np.linalg.inv(M), float)
            except np.linalg.LinAlgError:
                raise InputError(
                    "with these parameters the recurrence cannot be run backwards.\n"
                    "Keep to points from 0 on."
                ) from None
        square = M
        while left.any():
            odd = left % 2 == 1
            out[odd] = out[odd] @ square
            left, square = left // 2, square @ square
    return out
