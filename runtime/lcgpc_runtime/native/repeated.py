"""The covariance of one small set of values, at one setting after another."""

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.native.kernel import Library
from lcgpc_runtime.observations.values import Values


class RepeatedGram:
    """It keeps its arrays and their pointers, which would take longer to make than to fill."""

    def __init__(self, library: Library, values: Values, settings: int) -> None:
        self._lib, size, shape = library.lib, len(values), (len(values.points), values.outputs)
        self.matrix = np.empty((size, size), order="F")
        self.table = np.empty(shape)
        self._h, self._inner, self._out = (
            np.empty(settings),
            np.empty(library.adjoints),
            np.empty(settings),
        )
        owned = (
            self.matrix.T,
            self.table,
            self._h,
            self._inner,
            self._out,
            np.empty(library.constants),
            values.points,
        )
        self._pointers = [library.ffi.from_buffer("double[]", own) for own in owned]
        indices = library.ffi.from_buffer("int64_t[]", values.indices)
        self._pair = (self._pointers[-1], indices, size) * 2

    def fill(self, h: Array) -> None:
        """`matrix` gets the covariance, and `table` the mean in the system file."""
        self._h[:] = h
        matrix, table, settings, _, _, c, points = self._pointers
        self._lib.lcgpc_constants(settings, c)
        self._lib.lcgpc_mean(c, points, len(self.table), table)
        if self._lib.lcgpc_gram(c, *self._pair, matrix, 1):
            raise MemoryError

    def gradient(self) -> Array:
        """Along h, of the sum of what `fill` gave times the weights that now stand in its place."""
        matrix, table, settings, inner, out, c, points = self._pointers
        self._inner[:] = 0
        if self._lib.lcgpc_gram_gradient(c, *self._pair, matrix, inner, 1):
            raise MemoryError
        self._lib.lcgpc_mean_gradient(c, points, len(self.table), table, inner)
        self._lib.lcgpc_chain(settings, inner, out)
        return self._out
