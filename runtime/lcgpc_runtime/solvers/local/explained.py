"""What some cells explain of the prior covariance at some points."""

from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.errors import BuildError
from lcgpc_runtime.linalg import dense
from lcgpc_runtime.native.build import own_extension
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.local.cells import Cells

SMALL = 1800  # values up to which kernel.c is faster than LAPACK
ROUNDING = 5e-7  # of the prior variance, in single precision
_SIZES = "typedef double real;\n#define FLOOR 1e-14\n", "typedef float real;\n#define FLOOR 1e-5\n"
_CHUNK = 2**22  # doubles of cross-covariance


@cache
def _compiled(single: bool) -> Any:
    """kernel.c; None without a C compiler, where LAPACK gives the same more slowly."""
    with suppress(BuildError):
        return own_extension(__file__, _SIZES[single])
    return None


def blocks(
    kernel: Kernel,
    cells: Cells,
    chosen: Indices,
    Z: Array,
    sizes: Indices,
    outputs: Indices,
    single: bool = False,
) -> Array:
    """(len(Z), k, k) for k `outputs`. Each row of `chosen` serves the next `sizes` points of Z."""
    out, own = np.full((len(Z), len(outputs), len(outputs)), np.nan), _compiled(single)
    starts = np.append(0, sizes.cumsum())
    if (
        own
        and not kernel.manifest.correlated
        and chosen.shape[1] * cells.outputs <= SMALL * (1 + single)
        and len(outputs) <= own.lib.lcgpc_panel()
    ):
        doubles, whole = (partial(own.ffi.from_buffer, t) for t in ("double[]", "int64_t[]"))
        gram, constants = kernel.addresses()
        members = [own.ffi.cast("gram_function", gram), own.ffi.cast("double *", constants)]
        members += [Z.shape[1], kernel.outputs, doubles(cells.X), doubles(cells.precision)]
        members += [doubles(1 / np.sqrt(np.where(cells.typical > 0, cells.typical, 1.0)))]
        problem = own.ffi.new("problem *", [*members, whole(outputs), len(outputs)])
        arguments = whole(chosen), *chosen.shape, doubles(Z), whole(starts), doubles(out)
        if own.lib.lcgpc_explain(problem, *arguments):
            raise MemoryError
    for group in np.flatnonzero(np.isnan(out[starts[:-1], 0, 0])):
        local, start = Local(kernel, cells, chosen[group]), starts[group]
        for run in runs(sizes[group], 1 + _CHUNK // (len(outputs) * chosen.shape[1])):
            V = local.whitened(Values.at(Z[start:][run], kernel.outputs, outputs.tolist()))
            V = np.ascontiguousarray(V).reshape(run.stop - run.start, len(outputs), V.shape[1])
            out[start:][run] = V @ V.transpose(0, 2, 1)
    return out


class Local:
    """The posterior given some cells."""

    def __init__(self, kernel: Kernel, cells: Cells, chosen: Indices) -> None:
        precision, self.kernel = cells.precision[chosen], kernel
        self._values = Values.where(cells.X[chosen], precision > 0)
        noise = 1 / precision[precision > 0]
        # Many rows together can have less noise than rounding has.
        for floor in 1e-14 * 100.0 ** np.arange(8):
            self._factor = kernel.gram(self._values, self._values).T
            diagonal = np.einsum("ii->i", self._factor)
            mild = 2 * np.count_nonzero(noise > 1e-9 * diagonal) > len(noise)
            diagonal += np.maximum(noise, floor * diagonal)
            if not (dense.factor_quickly if mild and floor < 1e-13 else dense.factor)(self._factor):
                break

    def whitened(self, targets: Values) -> Array:
        V = self.kernel.gram(self._values, targets).T
        dense.divide(self._factor, V, transposed=True)
        return V
