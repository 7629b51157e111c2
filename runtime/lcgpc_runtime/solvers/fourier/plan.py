"""How many modes the Fourier solver takes, how it solves for them, and how long that will be."""

from dataclasses import dataclass
from math import prod, sqrt

import numpy as np

from lcgpc_runtime.errors import AccuracyError
from lcgpc_runtime.host import memory
from lcgpc_runtime.linalg import cholesky
from lcgpc_runtime.observations.data import require_values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.modes import Lattice
from lcgpc_runtime.solvers.fourier.resolution import Resolution
from lcgpc_runtime.solvers.fourier.statistics import Design
from lcgpc_runtime.solvers.protocol import DEFAULT_TOL, Options

DENSE = 9000  # the most modes that are factored
DENSE_WITHOUT_DATA = 16_000  # where nothing else would give variances
LOWEST = 1e-17  # a level below which rounding decides
OTHERS = 'Use solver="iterative" or "exact"'
_WIDE = 3000  # modes up to which a period that serves every point is the first choice
_FEW = 60_000  # modes that are accepted however few the data
_CAUTION = 0.03
_UNSEEN = 1 / 300  # of the posterior variance, which factored modes may leave out
_COPIES = 1e-3  # with tol="noise", the correlation with a periodic copy of a Matérn kernel
_POINT = (3e-8, 1e-7, 1e-6)  # seconds a value in the pass, by the number of coordinates
_SETUP = 1.5e-7  # seconds for each value of the grid, once
_GRID = 1e-8  # the same for each step, in double precision
_ENTRY, _READ = 2e-8, 1e-9  # seconds for each entry of a factor: to assemble it, and in each step


def lattice_for(
    kernel: Kernel, design: Design, options: Options, dense: int, caution: float = 1.0
) -> Lattice:
    """`dense` is the most modes that are factored."""
    require_values(design.count)
    if not np.isfinite(design.weight).all():
        raise AccuracyError(f'solver="fourier" needs a positive noise_variance.\n{OTHERS}.')
    information, rough = design.weight * kernel.diagonal(design.low[None])[0], 0.0

    def at(level: float, wide: bool = False) -> Lattice:
        level, wide = max(LOWEST, min(1e-4, caution * level)), wide or not options.fallback
        return Lattice.of(kernel, design.low, design.high, level, wide, rough)

    # The error of the mean is about the level, times the root of the data's weight.
    level = _CAUTION * options.tol / sqrt(1 + information.max())
    if options.to_noise:
        resolution = Resolution.of(kernel, design.low, design.high, design.weight)
        level = resolution.level(float(information.sum()) / design.count + 1e-300)
        if at(level).count(kernel) > dense:
            rough = _COPIES
        else:  # The modes give the variances too.
            level = min(level, resolution.left * _UNSEEN)
    elif options.tol > DEFAULT_TOL:
        least = Resolution.of(kernel, design.low, design.high, design.weight).left * _UNSEEN
        while level > max(least, LOWEST) and at(level).count(kernel) <= dense:
            level /= 2
    if (lattice := at(level, wide=True)).count(kernel) > min(_WIDE, dense):
        lattice = at(level)
    if (count := lattice.count(kernel)) > max(_FEW, design.count * (1 + 9 * options.to_noise)):
        raise AccuracyError(
            f'solver="fourier" would need {count:.2g} modes for tol={options.asked!r}, more than '
            f"the data are worth: the kernel is rough, or short against their extent.\n{OTHERS}"
            + ("." if options.to_noise else ', or tol="noise".')
        )
    doubles = int(_grid(kernel, lattice) * (12 + 2 ** (1 + len(lattice.half))))
    memory.require(doubles, f"a grid for {count:,} modes", f"{OTHERS}.")
    return lattice


def is_dense(count: int, most: int) -> bool:
    return count <= most and (count <= 6000 or 16 * cholesky.doubles(count) < memory.available())


@dataclass(frozen=True)
class Steps:
    """For conjugate gradients."""

    factored: int
    """How many of the strongest unknowns are eliminated first."""
    single: bool
    """Whether single precision will do for the steps."""
    seconds: float

    @classmethod
    def of(cls, kernel: Kernel, lattice: Lattice, own: Resolution, options: Options) -> "Steps":
        def with_factored(count: int) -> "Steps":
            condition = own.condition(lattice, count)
            single = options.to_noise and condition * sqrt(own.condition(lattice, 0)) < 3e7
            each = _grid(kernel, lattice) * _GRID / (1 + single) + count**2 * _READ
            steps = sqrt(condition) * (3.5 if options.to_noise else 8)
            return cls(count, single, _factoring(count) + steps * each)

        counts = (min(n, lattice.count(kernel) // 8 * 2) for n in (500, 1500, 3000, 5000, 8000))
        return min((with_factored(max(2, n)) for n in counts), key=lambda steps: steps.seconds)


def seconds(kernel: Kernel, design: Design, options: Options, dense: int) -> float:
    lattice = lattice_for(kernel, design, options, dense)
    passing = _passing(kernel, lattice, design.count)
    if is_dense(count := lattice.count(kernel), dense):
        return passing + _factoring(count)
    resolution = Resolution.of(kernel, design.low, design.high, design.weight)
    return passing + Steps.of(kernel, lattice, resolution, options).seconds


def variance_seconds(kernel: Kernel, lattice: Lattice, values: float, targets: int) -> float:
    """From so many values, by a factor."""
    count = lattice.count(kernel)
    return _passing(kernel, lattice, values) + _factoring(count) * (1 + 2 * min(targets / count, 1))


def _passing(kernel: Kernel, lattice: Lattice, values: float) -> float:
    d = len(lattice.half)
    point = _POINT[d - 1] if d <= 3 else _POINT[-1] * float(4 * lattice.half.min() + 1)
    return values * point + _grid(kernel, lattice) * _SETUP


def _factoring(count: int) -> float:
    return cholesky.seconds(count) + count**2 * _ENTRY


def _grid(kernel: Kernel, lattice: Lattice) -> float:
    return prod(float(4 * m + 1) for m in lattice.half) * kernel.outputs
