"""The autonomous solutions of an ordinary differential or difference system, from its state at 0.

The exponential of the companion matrix holds real, complex and repeated roots alike, and is smooth
in the parameters where roots meet.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, block_diag, expm, matrix_balance

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native.manifest import value_of
from lcgpc_runtime.priors.bases.basis import Basis

_TERMS = 19  # of Taylor's series, for a matrix whose norm is at most 1


class States(Basis):
    def _prepare(self, n_basis: int | None) -> int:
        spec, parameters, companions, readouts = self._spec, self._parameters, [], []
        for block in spec["blocks"]:
            C = np.eye(len(block["last"]), k=1)
            C[-1] = [value_of(c, parameters) for c in block["last"]]
            H = np.array([[value_of(c, parameters) for c in row] for row in block["H"]])
            companions.append(C)
            readouts.append(H / np.abs(H).max())
        self._C, (scale, _) = matrix_balance(block_diag(*companions), permute=False, separate=True)
        self._H = np.hstack(readouts) * scale
        self._start = _start(self._H, self._lengths[0] * self._C)
        self.step = value_of(spec["step"], parameters) if spec["step"] else None
        return len(self._C)

    def _rates(self) -> Array:
        roots = np.linalg.eigvals(self._C).astype(complex)
        if self.step:
            roots = np.log(np.abs(1 + self.step * roots) + 1e-300) / self.step
        return np.asarray(np.abs(roots.real).max(keepdims=True))

    def check(self, X: Array, name: str) -> None:
        steps = X[:, 0] / self.step if self.step else np.zeros(len(X))
        if (off := np.abs(steps - np.rint(steps)) > 1e-9 + 1e-14 * np.abs(steps)).any():
            raise InputError(
                f"{self._manifest.describe(X, name, int(off.argmax()))}, "
                f"which is not a whole multiple of the step {self.step:g}: "
                "the autonomous solutions of a difference system have no value there.\n"
                "Keep to those points."
            )

    def _unknowns(self, X: Array, powers: Sequence[int]) -> Array:
        step = self.step or 1 / max(float(np.linalg.norm(self._C, 1)), 1e-30)
        whole, which = np.unique(np.rint(X[:, 0] / step), return_inverse=True)
        forward = np.eye(self.count) + step * self._C if self.step else expm(step * self._C)
        states = _powers(forward, whole) @ self._start
        H = self._H @ np.linalg.matrix_power(self._C, powers[0])
        if self.step:
            return np.asarray((H @ states)[which])
        rest, out = (X[:, 0] / step - whole[which])[:, None, None], 0.0
        for k in range(_TERMS, -1, -1):
            term = H @ np.linalg.matrix_power(step * self._C, k) @ states
            out = term[which] + out * rest / (k + 1)
        return np.asarray(out)


def _start(H: Array, C: Array) -> Array:
    """The states that the weights stand for. The unknowns at 0, with as many derivatives as it
    takes to fix the state, are standard normal but for the equations. So where B is zero, the
    prior does not depend on how the compiler eliminated unknowns."""
    jets = level = H
    for _ in range(len(C) - 1):
        unit = jets / (np.abs(jets).max(axis=1, keepdims=True) + 1e-300)
        unit /= np.abs(unit).max(axis=0) + 1e-300
        if np.isfinite(unit).all() and np.linalg.matrix_rank(unit, 1e-12) == len(C):
            break
        jets = np.vstack([jets, level := level @ C])
    R = np.asarray(np.linalg.qr(jets, "r"))
    return np.asarray(blas.dtrsm(1.0, R, np.diag(np.sign(R.diagonal()))))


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
