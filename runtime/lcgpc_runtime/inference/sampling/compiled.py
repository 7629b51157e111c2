"""The likelihood of one dense block, and the posterior that it gives, through kernel.c."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import isnan
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.sampling.unknowns import Density, Slopes
from lcgpc_runtime.linalg import dense
from lcgpc_runtime.model import Model
from lcgpc_runtime.native.build import own_extension
from lcgpc_runtime.observations.data import Data, Observations

_FUNCTIONS = ("constants", "gram", "gram_gradient", "mean", "mean_gradient", "chain")


class Compiled:
    """Several threads may call it at once."""

    def __init__(self, model: Model, data: Data) -> None:
        own, library = own_extension(__file__), model.prior.library
        self.ffi, self.lib, self._kept = own.ffi, own.lib, list[Any]()
        self._doubles = partial(own.ffi.from_buffer, own.ffi.typeof("double[]"))
        observed = Observations.of(model.kernel, data)
        values, self._settings = observed.values, len(model.settings.packed(model.prior.manifest))
        members: dict[str, Any] = {name: library.address(f"lcgpc_{name}") for name in _FUNCTIONS}
        members |= {name: dense.address(name) for name in ("dpotrf", "dpotri", "dtrsv")}
        members |= {"setting_count": self._settings, "constant_count": library.constants}
        members |= {"adjoint_count": library.adjoints, "outputs": values.outputs}
        members |= {"points": len(values.points), "count": len(values), "X": values.points}
        members |= {"values": values.indices, "y": data.Y[~np.isnan(data.Y)]}
        self.problem = self._struct("problem", members | {"noise": observed.noise.variances})

    def __call__(self, h: Array, noise: Array | None, mean: Array) -> Slopes:
        at = np.concatenate([h, 0 * mean if noise is None else noise, mean])
        out, middle = np.empty(len(at) + 1), self._settings + len(mean)
        if failed := self.lib.lcgpc_likelihood(self.problem, *map(self._doubles, (at, out))):
            raise MemoryError if failed == 1 else FloatingPointError
        return out[-1], out[: self._settings], out[self._settings : middle], out[middle:-1]

    def posterior(self, arrays: Mapping[str, Any]) -> Density:
        """`arrays` are those of a `parametrisation` in kernel.h."""
        sizes = {"size": len(arrays["mode"]), "product_count": len(arrays["factors"])}
        parametrisation = self._struct("parametrisation", {**arrays, **sizes})
        return CompiledDensity(self, parametrisation)

    def _struct(self, name: str, members: Mapping[str, Any]) -> Any:
        """From arrays, numbers and addresses."""
        found = self.ffi.new(f"{name} *")
        for key, field in self.ffi.typeof(name).fields:
            if isinstance(value := members[key], np.ndarray):
                kind = np.float64 if field.type.item.cname == "double" else np.int64
                self._kept.append(value := self.ffi.from_buffer(np.array(value, kind, order="C")))
            setattr(found, key, self.ffi.cast(field.type, value))
        return found


@dataclass(frozen=True)
class CompiledDensity:
    likelihood: Compiled
    """It keeps the arrays that the parametrisation points to."""
    parametrisation: Any

    def __call__(self, z: Array) -> tuple[float, Array]:
        own, slope = self.likelihood, np.empty(len(z))
        pointers = (own.ffi.from_buffer("double[]", array) for array in (z, slope))
        if isnan(value := own.lib.lcgpc_posterior(own.problem, self.parametrisation, *pointers)):
            raise MemoryError
        return value, slope

    def callbacks(self) -> tuple[Any, Array, list[int]]:
        """A new `sampling` of kernel.h, its memory, and the addresses of its two functions."""
        own = self.likelihood
        state = own.ffi.new("sampling *", (own.problem, self.parametrisation))
        functions = own.lib.lcgpc_step, own.lib.lcgpc_keep
        addresses = [int(own.ffi.cast("uintptr_t", function)) for function in functions]
        return state, np.frombuffer(own.ffi.buffer(state)), addresses
