"""What a fit shows while it runs, and what it says afterwards."""

from collections.abc import Callable
from math import isinf, tanh
from typing import Any

from lcgpc_runtime.host import progress


class Clock:
    """Counts evaluations, and shows them against the number that each stage usually takes."""

    def __init__(self, report: progress.Report) -> None:
        self._report, self._done, self.evaluations = report, 0.0, 0

    def stage(self, share: float, usual: int) -> Callable[[], None]:
        start, first, self._done = self._done, self.evaluations, self._done + share

        def tick() -> None:
            self._report(start + share * tanh((self.evaluations - first) / usual))
            self.evaluations += 1

        return tick


def warnings_for(report: dict[str, Any], blocked: bool, errors: dict[str, float]) -> list[str]:
    found = []
    if report["at_bounds"]:
        found.append(
            f"the fit ended on a bound of {', '.join(report['at_bounds'])}: the data do not "
            "determine that, or are free of noise. Give the value if you know it."
        )
    if blocked:
        found.append(
            "the fit ended near settings at which the covariance is singular, as it does for data "
            f"without noise{'' if report['converged'] else ', and did not converge'}. "
            "Give a small noise_variance, or use a Matérn kernel."
        )
    elif not report["converged"]:
        found.append("the fit did not converge. Fix some settings, or give others in `start`.")
    if vague := [name for name, error in errors.items() if isinf(error)]:
        names = ", ".join(vague)
        found.append(f"the data do not determine {names}: the standard error is infinite.")
    return found
