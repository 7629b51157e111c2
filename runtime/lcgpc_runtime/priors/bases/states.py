"""The autonomous solutions of an ordinary differential or difference system, from its state.

The exponential of the companion matrix holds real, complex and repeated roots alike, and is smooth
in the parameters where roots meet. The state is that at 0. In a frame or a domain, solutions that
grow much are taken from its upper end, those that decay much from its lower, and the rest from its
middle, so that none hides another.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas, block_diag, expm, matrix_balance, schur

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native.manifest import value_of
from lcgpc_runtime.priors.bases.basis import Basis

_TERMS = 19  # of Taylor's series, for a matrix whose norm is at most 1
_STEEP = 3  # in the logarithm: the growth across a box from which a solution is taken from an end


@dataclass(frozen=True)
class _Group:
    """f = H s with s' = C s, where s is `start` times the weights at `anchor`."""

    anchor: float
    C: Array
    H: Array
    start: Array

    def at(self, t: Array, power: int, lattice: float | None) -> Array:
        """A derivative, (n, unknowns, states). On a lattice, s' is the forward difference."""
        C, t = self.C, t - self.anchor
        step = lattice or 1 / max(float(np.linalg.norm(C, 1)), 1e-30)
        whole, which = np.unique(np.rint(t / step), return_inverse=True)
        forward = np.eye(len(C)) + step * C if lattice else expm(step * C)
        states = _powers(forward, whole) @ self.start
        H = self.H @ np.linalg.matrix_power(C, power)
        if lattice:
            return np.asarray((H @ states)[which])
        rest, out = (t / step - whole[which])[:, None, None], 0.0
        for k in range(_TERMS, -1, -1):
            term = H @ np.linalg.matrix_power(step * C, k) @ states
            out = term[which] + out * rest / (k + 1)
        return np.asarray(out)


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
        H, box = np.hstack(readouts) * scale, self._box()[:, 0]
        self.step = value_of(spec["step"], parameters) if spec["step"] else None
        self._groups = []
        for anchor, C, Z in self._split(box):
            anchor = self.step * np.rint(anchor / self.step) if self.step else anchor
            self._groups.append(_Group(anchor, C, H @ Z, _start(H @ Z, self._lengths[0] * C)))
        return sum(len(own.C) for own in self._groups) or 1

    @property
    def remedy(self) -> str:
        return "On a half line it has only the bounded solutions: give the domain two ends" * (
            "half" in self._spec
        )

    def _split(self, box: Array) -> Iterator[tuple[float, Array, Array]]:
        """For each group its anchor, its matrix, and its states in terms of all."""
        if not (np.ptp(box) or "half" in self._spec):
            yield box[0], self._C, np.eye(len(self._C))
            return

        def side(real: float, imaginary: float) -> int | None:
            root = np.array([[complex(real, imaginary)]])
            rate = self._growth(root)
            tiny = abs(root) < 1e-4 * np.linalg.norm(self._C, 2) * (np.linalg.cond(self._C) > 1e14)
            if self._grows(rate + 1j * root.imag).any() and not tiny:
                return None
            return int(np.sign(rate.item()) * (abs(rate.item()) * np.ptp(box) > _STEEP))

        def group(own: int) -> Any:
            return schur(self._C, sort=lambda real, imaginary: side(real, imaginary) == own)

        for own, anchor in ((-1, box[0]), (0, box.mean()), (1, box[1])):
            T, Z, count = group(own)
            if count:
                yield anchor, T[:count, :count], Z[:, :count]

    def _growth(self, roots: Any) -> Array:
        if self.step:
            return np.asarray(np.log(np.abs(1 + self.step * roots) + 1e-300) / self.step)
        return np.asarray(roots.real)

    def _rates(self) -> Array:
        return np.asarray(np.abs(self._growth(np.linalg.eigvals(self._C))).max(keepdims=True))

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
        parts = [own.at(X[:, 0], powers[0], self.step) for own in self._groups]
        return np.concatenate(parts or [np.zeros((len(X), self._manifest.unknowns, 1))], axis=2)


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
