"""Calls into kernel.c, which is built for each size of state when it is first needed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.errors import InputError, SingularError
from lcgpc_runtime.native.build import own_extension
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.solvers.states.dynamics import Dynamics


def build(dynamics: Dynamics) -> Any:
    (order, states, _), outputs = dynamics.series.shape, len(dynamics.readout)
    return own_extension(__file__, f"enum {{ D = {states}, L = {outputs}, ORDER = {order} }};\n")


@dataclass
class Chain:
    """Rows in the order of time; kernel.h gives the shapes."""

    dynamics: Dynamics
    t: Array
    Y: Array
    noise: Array
    rows: Indices
    """The caller's number for each."""
    shift: Array
    checkpoints: Array = field(init=False)

    @classmethod
    def of(cls, kernel: Kernel, data: Data) -> "Chain":
        t, Y, noise = data.X[:, 0], data.residuals(kernel), data.noise.variance
        rows = np.arange(len(t))
        if (t[1:] < t[:-1]).any():
            rows = np.argsort(t, kind="stable")
            t, Y, noise = t[rows], Y[rows], data.noise[rows].variance
        noise = noise if noise.ndim else np.full(kernel.outputs, noise)
        t, Y, noise = map(np.ascontiguousarray, (t, Y, noise))
        return cls(Dynamics.of(kernel), t, Y, noise, rows, np.zeros(kernel.outputs))

    def __post_init__(self) -> None:
        size, stride = len(self.dynamics.rate), build(self.dynamics).lib.lcgpc_stride()
        self.checkpoints = np.empty((2, -(-len(self.t) // stride), size + size**2))

    def filter(self, kernel: Kernel, constants: bool = False) -> tuple[float, Array]:
        """The log determinant, and the sums of squares."""
        size = 1 + constants * kernel.outputs
        sums = np.zeros(1 + size**2)
        if (failed := self._call("filter", constants, sums)) >= 0:
            row, output = divmod(failed, kernel.outputs)
            name, largest = kernel.manifest.outputs[output], kernel.diagonal(self.t[:1, None]).max()
            raise SingularError.at(name, self.rows[row], 1e-12 * largest)
        if not np.isfinite(sums).all():
            raise InputError.overflow()
        return float(sums[0]), sums[1:].reshape(size, size)

    def smooth(self, slopes: Array | None = None) -> Array:
        """After `filter`. Returns the weights."""
        weights = np.empty(self.Y.shape)
        if self._call("smooth", weights, slopes):
            raise MemoryError
        return weights

    def look(self, smoother: bool, rows: Indices, z: Array) -> tuple[Array, Array]:
        """The filter's m and P, or the smoother's r and N."""
        size = len(self.dynamics.rate)
        out = np.empty((len(z), size + 1, size))
        if self._call("look", smoother, rows, z, len(z), out):
            raise MemoryError
        return out[:, 0], out[:, 1:] if smoother else self.dynamics.prior - out[:, 1:]

    def carry(self, rows: Indices) -> Array:
        out = np.empty((len(rows), *self.dynamics.prior.shape))
        self._call("carry", rows, len(rows), out)
        return out

    def draw(self, random: np.random.Generator) -> Array:
        out = np.empty(self.Y.shape)
        self._call("draw", random.standard_normal((len(out), len(self.dynamics.rate))), out)
        return out

    def _call(self, name: str, *arguments: Any) -> Any:
        extension, own = build(self.dynamics), self.dynamics
        ffi = extension.ffi

        def passed(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return ffi.from_buffer("double[]" if value.dtype == float else "int64_t[]", value)
            return ffi.NULL if value is None else value

        stride = self.Y.shape[1] * (self.noise.ndim == 2)
        members = [own.rate, own.series, own.prior, own.readout, self.t, self.Y, self.shift]
        members = [*map(passed, (*members, self.noise, len(self.t), stride, *self.checkpoints))]
        function = getattr(extension.lib, f"lcgpc_{name}")
        return function(ffi.new("chain *", members), *map(passed, arguments))
