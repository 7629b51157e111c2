"""Non-uniform FFTs: of kind 1 from points to wave numbers, and of kind 2 back."""

from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import progress


def plan(kind: int, shape: list[int], count: int, precision: float) -> Any:
    """For `count` transforms at once. It has one thread, so that sums keep their order."""
    import finufft

    if len(shape) > 3:
        return _Stacked(kind, shape, count, precision)
    precision = max(precision, 2e-14, 5e-16 * max(shape))  # Angles have no more digits.
    finer = 1.25 if precision >= 1e-9 else 2.0
    return finufft.Plan(kind, shape, count, precision, isign=1, nthreads=1, upsampfac=finer)


class TwoWay:
    """From waves to the points with these `angles` (d, n), and its adjoint, in their precision."""

    def __init__(self, shape: list[int], angles: Array, precision: float) -> None:
        import finufft

        def planned(kind: int, sign: int) -> Any:
            dtype = np.result_type(angles, np.complex64)
            own = finufft.Plan(kind, shape, 1, precision, sign, dtype, nthreads=1, upsampfac=1.25)
            own.setpts(*angles)
            return own

        forward = planned(2, 1)
        self.to_points = forward.execute
        # The wheels for macOS before 14 have no adjoint, and so take a second plan.
        self.to_waves = getattr(forward, "execute_adjoint", None) or planned(1, -1).execute


class _Stacked:
    """FINUFFT has three coordinates. Along a fourth, each wave number takes a transform."""

    def __init__(self, kind: int, shape: list[int], count: int, precision: float) -> None:
        self._kind, self._axis = kind, int(np.argmin(shape))
        self._k = np.arange(shape[self._axis]) - shape[self._axis] // 2
        self._plan = plan(kind, np.delete(shape, self._axis).tolist(), count, precision)

    def setpts(self, *angles: Array) -> None:
        others = list(angles)
        self._angles = others.pop(self._axis)
        self._plan.setpts(*others)

    def execute(self, given: Any) -> Any:
        phases = (
            np.exp(1j * k * self._angles) for k in progress.each(self._k, "Fourier transform")
        )
        run = self._plan.execute
        if self._kind == 1:
            return np.stack([run(given * phase) for phase in phases], axis=1 + self._axis)
        return sum(run(given.take(i, 1 + self._axis)) * phase for i, phase in enumerate(phases))
